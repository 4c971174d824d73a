"""The real drivers on the fake bus and a virtual clock, for the tests of programs that use a backlight."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

from backlight.api import opening
from backlight.api.direct import Direct
from backlight.api.handle import Backlight
from backlight.api.watch import Feed, Watch
from backlight.board import Board, load
from backlight.board.options import BoardOptions
from backlight.core.commands import Command
from backlight.core.controller import Controller
from backlight.core.status import Status
from backlight.fake.model import Model
from backlight.testing.machine import FakeMachine

__all__ = ["Rig"]

log = logging.getLogger(__name__)

_DAEMON_KEYS = ("idle", "ambient", "schedule", "follow_display")


class Rig(FakeMachine):
    """A freshly powered machine with a board's chips on it. It shares nothing with any other."""

    def __init__(self, board: str | os.PathLike[str] | Board) -> None:
        super().__init__(board := board if isinstance(board, Board) else load(board))
        keys = [f"{e.name}.{key}" for e in board.entries for key in _DAEMON_KEYS if getattr(e.options, key)]
        keys += [
            key for key in ("daemon", "mqtt") if getattr(board.options, key) != getattr(BoardOptions(), key)
        ]
        for key in keys:
            log.warning("%s: Rig has no daemon, so it does not simulate `%s`", board.path, key)

    def open(self, name: str | None = None) -> Backlight:
        """Do as backlight.open() does. Each call returns with the model at rest, and takes no real time."""
        return _Settling(self._controller(self._board.entry(name)), self.model(name))

    @contextmanager
    def as_default(self) -> Iterator[Self]:
        """Within this block, backlight.open() and backlight.names() give this rig's backlights."""
        opening.stand_ins.append(
            stand_in := opening.StandIn(self.open, [e.name for e in self._board.entries])
        )
        try:
            yield self
        finally:
            opening.stand_ins.remove(stand_in)


class _Settling(Direct):
    """It lets virtual time pass until the chip's own ramps and delays are over."""

    def __init__(self, controller: Controller, model: Model) -> None:
        super().__init__(controller)
        self._model = model
        self._watched: dict[Feed, object] = {}  # with what each was last told

    def watch(self) -> Watch:
        with self._lock:
            self._open()
            self._watched[feed := Feed()] = None
            self._tell_watchers()
        return Watch(feed)

    def status(self) -> Status:
        status = super().status()
        with self._lock:
            self._tell_watchers()
        return status

    def close(self) -> None:
        for feed in list(self._watched):
            feed.stop()
        super().close()

    def _run(self, command: Command, wait: bool = True) -> None:
        super()._run(command, wait)
        with self._lock:
            self._model.come_to_rest()
            self._tell_watchers()

    def _tell_watchers(self) -> None:
        """A change is what it is to the daemon: one of the level, the power or the faults."""
        self._watched = {feed: told for feed, told in self._watched.items() if not feed.stopped}
        for feed, told in self._watched.items():
            status = self._controller.status()
            if (news := (status.level, status.power, status.faults)) != told:
                self._watched[feed] = news
                feed.put(status)

    def _finish_later(self, turn: int) -> None:
        self._finish_quietly(turn)  # a thread would race the test for the virtual clock
