"""Becoming a backlight's one owner: claiming its buses, real or fake, and opening its live record."""

import re
import time
from collections.abc import Callable

from backlight import lazy_log
from backlight.board import Entry
from backlight.bus import Buses
from backlight.bus.clock import SystemClock
from backlight.bus.linux import Keeper, LinuxBuses, access, sysfs
from backlight.core.controller import Controller
from backlight.core.i2c_watch import Stalls
from backlight.errors import BusyError
from backlight.fields import Fields
from backlight.state import State, Wish, live, runtime, saved
from backlight.state.live import LiveRecord
from backlight.wiring import wires

log = lazy_log.Logger(__name__)

WAIT_S = 5  # for one owner to finish
QUEUE_WAIT_S = 60  # for a queue of them
_RETRY_S = 0.02


class Opener(Fields):
    """Opens backlights in one particular way."""

    def __init__(
        self,
        fake: bool = False,
        daemon: bool = False,
        keeper: Keeper | None = None,
        tap: Callable[[Entry, Buses], Buses] = lambda entry, buses: buses,
        stalls: Stalls | None = None,
    ) -> None:
        self.fake, self.keeper = fake, keeper
        self.daemon = daemon  # put the chip back to the record, and tell others not to wait for us
        self.tap = tap  # lets a tracer in between
        self.stalls = {} if stalls is None else stalls

    def open(self, entry: Entry) -> Controller:
        """Wait a little for another owner, if need be."""
        start_s = since_s = time.monotonic()
        owner_pid = None
        while True:
            try:
                return self.try_open(entry)
            except BusyError as error:
                if error.owner_pid != owner_pid:
                    owner_pid, since_s = error.owner_pid, time.monotonic()
                if error.lasting or time.monotonic() > min(since_s + WAIT_S, start_s + QUEUE_WAIT_S):
                    raise
            time.sleep(_RETRY_S)

    def try_open(self, entry: Entry) -> Controller:
        renamed = None
        if entry.may_be_renamed and not self.fake:
            from backlight.board import kernel

            entry, renamed = kernel.as_found(entry)
        real = None if self.fake else LinuxBuses(self.keeper, daemon=self.daemon)
        controller = Controller(entry, self.tap(entry, real or _fake_buses(entry)), self.stalls)
        controller.open(
            lambda: self._open_record(entry),
            saved_level=lambda: saved.level(entry.name, fake=self.fake),
            stamps=real,
            trust_record=self.daemon or self.fake,
        )
        if renamed:
            log.warning("%s: %s", entry.name, renamed)
        if self.fake and not self.daemon and not controller.first_use:
            log.debug("%s: the model is new, and first catches up with the last command", entry.name)
            controller.restore()
            controller.settle()
            log.debug("%s: caught up", entry.name)
        return controller

    def _open_record(self, entry: Entry) -> LiveRecord:
        record = runtime.open_record(_record_name(entry, fake=self.fake))
        if record.fd is None:
            log.warning("%s: nowhere to remember the level; set BACKLIGHT_RUNTIME_DIR", entry.name)
        elif self.fake:  # a model has no device to lock, so we lock its record, and then read it again
            try:
                access.lock(record.fd, 0, "the fake chip", daemon=self.daemon, public=True)
            except BaseException:
                record.close()
                raise
            record.found = live.read(record.fd)
            if record.found:
                record.found.seen = None  # the model is new, so no other program has written it
        return record


def _record_name(entry: Entry, *, fake: bool) -> str:
    """The record is named after the wiring, so that two board files for one chip share it."""
    wire = sysfs.canonical(next(iter(wires(entry.settings).values())))
    kind = f"fake-{entry.name}" if fake else "live"
    return re.sub(r"[^\w.-]+", "-", f"{kind}-{entry.chip.NAME}-{wire}".lower())


def recorded(entry: Entry, *, fake: bool) -> State | None:
    """Return what the last owner recorded, without becoming the owner."""
    return runtime.peek(_record_name(entry, fake=fake))


def record_wish(entry: Entry, wish: Wish, *, fake: bool) -> None:
    """Leave this wish for the chip's next owner. No pin moves."""
    record = runtime.open_record(_record_name(entry, fake=fake))
    state = record.found or State()
    state.wish = wish
    record.write(state)
    record.close()


def _fake_buses(entry: Entry) -> Buses:
    from backlight.fake.bus import FakeBus

    bus = FakeBus(SystemClock())
    bus.add(entry.driver().model())
    return bus.connect()
