"""A board's chips as models on the fake bus, with a live record for each."""

import tempfile
import weakref
from contextlib import ExitStack
from typing import IO

from backlight.board import Board, Entry
from backlight.core.controller import Controller
from backlight.core.i2c_watch import Stalls
from backlight.fake.bus import FakeBus
from backlight.fake.model import Model
from backlight.state import live


class FakeMachine:
    """It has just been switched on, and shares nothing with any other."""

    def __init__(self, board: Board) -> None:
        self._board = board
        self.bus = FakeBus()
        self.clock = self.bus.clock
        self._models: dict[str, Model] = {}
        self._records: dict[str, IO[bytes]] = {}
        self._stalls: Stalls = {}
        self._files = ExitStack()
        weakref.finalize(self, self._files.close)
        for entry in board.entries:
            self._wire(entry)

    def model(self, name: str | None = None) -> Model:
        """Return the chip behind the backlight of this name, or the first."""
        return self._models[self._board.entry(name).name]

    def _wire(self, entry: Entry) -> None:
        self._models[entry.name] = model = entry.driver().model()
        self._records[entry.name] = self._files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self.bus.add(model)

    def _controller(self, entry: Entry, *, trust_record: bool = False) -> Controller:
        fd = self._records[entry.name].fileno()
        controller = Controller(entry, self.bus.connect(), self._stalls)
        controller.open(lambda: _BorrowedRecord(self, fd), trust_record=trust_record)
        return controller


class _BorrowedRecord(live.LiveRecord):
    """It opens no descriptor of its own, which a test that interrupts the opening would leak."""

    def __init__(self, machine: FakeMachine, fd: int) -> None:
        super().__init__(fd, live.read(fd))
        self._machine = machine  # the file closes once nothing refers to the machine

    def close(self) -> None:
        self.fd = None
