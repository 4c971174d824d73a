"""A motion or radar sensor on a GPIO line, followed by its edges."""

import logging
from collections.abc import Callable
from contextlib import closing

from backlight.bus import Line
from backlight.bus.linux import Keeper, gpio
from backlight.daemon.loop import Loop
from backlight.daemon.systemd import Store
from backlight.errors import HardwareError
from backlight.guide import Finding, failure, passed

log = logging.getLogger(__name__)

REST_S = 0.1  # the line is ignored for this long after an edge, so that a chattering one cannot hog the loop
RETRY_S = 3


def request(line: Line, keeper: Keeper | None) -> gpio.Request:
    """The line is pulled to its inactive level, so that a switch or an open collector works too."""
    return gpio.Request(line, watch=True, daemon=keeper is not None, keeper=keeper, rests_high=False)


def _finding(line: Line, active: bool, trouble: HardwareError | None) -> Finding:
    if trouble:
        return failure("presence", trouble.cause, trouble.remedy)
    level = "high" if active != line.active_low else "low"
    return passed("presence", f"{line} is {level}, so {'someone is' if active else 'nobody is'} there")


def examine(line: Line) -> Finding:
    """Read the line once, for `check` with no daemon."""
    with closing(request(line, None)) as sensor:
        return _finding(line, sensor.get(), None)


class Presence:
    def __init__(self, loop: Loop, line: Line, store: Store) -> None:
        self.listeners: list[Callable[[bool], object]] = []  # each is told whether the line has moved
        self.active = False
        self.trouble: HardwareError | None = None  # why the line cannot be had
        self._loop, self._line, self._store = loop, line, store
        self._keeper = store.keeper(repr(line))
        self._request: gpio.Request | None = None
        self._timer = loop.timer(self._listen)
        self._listen()

    def finding(self) -> Finding:
        return _finding(self._line, self.active, self.trouble)

    def close(self) -> None:
        self._timer.cancel()
        request, self._request = self._request, None
        if request:
            self._loop.unwatch(request.fileno())
            request.close()

    def _listen(self) -> None:
        if self._request is None:
            self._read(moved=False)
        if self._request:
            self._loop.watch(self._request.fileno(), self._edge)

    def _edge(self, events: int) -> None:
        assert self._request
        self._loop.unwatch(self._request.fileno())
        self._timer.start(REST_S)
        self._read(moved=True)

    def _read(self, *, moved: bool) -> None:
        known = self.trouble
        try:
            self._request = self._request or request(self._line, self._keeper)
            self.active, self.trouble = self._request.get(), None
        except (OSError, HardwareError) as error:
            self.close()
            for name in self._keeper.names:  # a request whose chip has gone never works again
                self._store.drop(name)
            if isinstance(error, OSError):
                error = HardwareError(f"{self._line} cannot be read ({error.strerror})", "see `dmesg`")
            self.active, self.trouble = False, error
            self._timer.start(RETRY_S)
            if str(self.trouble) == str(known):
                return
            log.warning("presence: %s", self.trouble)
        for listener in self.listeners:
            listener(moved)
