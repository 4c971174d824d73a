"""The daemon's parts, put together for a board and kept in step with it."""

import importlib
import logging
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

from backlight.board import Board, Entry
from backlight.board.clashes import PRESENCE
from backlight.core import leaving
from backlight.core.controller import Controller
from backlight.daemon import drift
from backlight.daemon.claims import Claims
from backlight.daemon.device import Device
from backlight.daemon.hooks import Hooks
from backlight.daemon.loop import Loop
from backlight.daemon.renames import Renames
from backlight.daemon.saver import Saver
from backlight.daemon.systemd import Store
from backlight.guide import Finding

log = logging.getLogger(__name__)


class Feature(Protocol):
    """An optional front end. Its module has `start(daemon)`, which returns the feature."""

    def reload(self) -> None:
        """Follow a new board and its devices. The daemon opens the changed devices after this call."""

    def close(self) -> None: ...


# Each feature's module, and whether the board needs it. A module is imported only when it is needed.
FEATURES: dict[str, Callable[["Daemon"], object]] = {
    "backlight.daemon.files": lambda daemon: daemon.directory,
    "backlight.daemon.sys_class": lambda daemon: daemon.directory and daemon.board.options.daemon.sys_class,
    "backlight.daemon.automation": lambda daemon: any(e.options.automated for e in daemon.board.entries),
    "backlight.daemon.mqtt": lambda daemon: daemon.board.options.mqtt,
}


class Daemon:
    def __init__(
        self,
        board: Board,
        loop: Loop,
        opener: Callable[[Entry], Controller],
        saver: Saver,
        store: Store,
        directory: str | None = None,
        *,
        fake: bool = False,
    ) -> None:
        self.fake = fake
        self.board: Board = board
        self.loop, self.store = loop, store
        self.directory: str | None = directory  # the runtime directory; None for no brightness files
        # By lower-case name, in the board's order. The server shares this dict, so it is never replaced.
        self.devices: dict[str, Device] = {}
        self.hooks = Hooks()
        self.claims = Claims(loop, store, self._claim_ended)
        self.features: dict[str, Feature] = {}
        self._opener, self._saver = opener, saver
        self.hooks.origin.update(
            board=os.path.abspath(board.path), fake=fake, pid=os.getpid(), directory=directory
        )
        self._drift = drift.Drift(board)
        self.hooks.findings.append(self._findings)
        Renames(loop, self.devices, self.hooks)

    def _findings(self, device: Device | None) -> Iterator[Finding]:
        yield from drift.dropped(self.board, device.name if device else None)
        if device is None:
            yield from self._drift.findings(self.board)
            yield from self._saver.findings()

    def _claim_ended(self, name: str) -> None:
        if (device := self.devices.get(name)) and device.automatic:
            device.automatic.claims_changed()

    def start(self, driven: Sequence[Entry] = ()) -> None:
        """`driven` has the backlights that the last daemon left running."""
        for name in (None, *(entry.name for entry in self.board.entries)):
            for each in drift.dropped(self.board, name):
                log.warning(
                    "%s: %s; %s", ".".join(filter(None, (name, each.topic))), each.message, each.remedy
                )
        leaving.darken(driven, self.board.entries, self._opener, fake=self.fake)
        self.load(self.board)

    def load(self, board: Board) -> None:
        """Start to serve this board. A backlight whose entry is unchanged is not touched."""
        self.board, before = board, dict(self.devices)
        entries = {entry.name.lower(): entry for entry in board.entries}
        driven = [device.entry for device in before.values() if device.controller]
        for name, device in before.items():  # close before opening any, as a pin may move to another
            if name not in entries:
                device.remove()
            elif device.entry != entries[name] or (device.error and device.entry.chip.SHARED):
                device.close()  # a display that fails may have come back as another
        leaving.darken(driven, board.entries, self._opener, fake=self.fake)
        self.devices.clear()
        for name, entry in entries.items():
            device = before.get(name) or Device(entry, self.loop, self._opener, self._saver, self.hooks)
            device.entry, device.name = entry, entry.name
            self.devices[name] = device
        self._load_features()
        for device in self.devices.values():
            if device.controller is None:
                device.check_health()
        sensors = (entry.wires().get(PRESENCE) for entry in board.entries)
        self.store.release_unclaimed([*(entry.name for entry in board.entries), *map(repr, sensors)])
        self._drift.note_code()

    def _load_features(self) -> None:
        for name, wanted in FEATURES.items():
            if name in self.features and not wanted(self):
                self.features.pop(name).close()
        for feature in self.features.values():
            feature.reload()
        for name, wanted in FEATURES.items():
            if name not in self.features and wanted(self):
                self.features[name] = importlib.import_module(name).start(self)

    def close(self) -> None:
        for device in self.devices.values():
            device.leave()  # first, so that a write that waits for its chip gets its answer
        while self.features:
            self.features.popitem()[1].close()
        self.claims.close()
        self._saver.flush()
