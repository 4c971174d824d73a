"""A backlight whose chip this process drives."""

import threading
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from backlight.api.handle import Backlight
from backlight.core import commands
from backlight.core.controller import REFUSALS, Controller
from backlight.core.decision import Decision
from backlight.core.values import parse_fade_ns, parse_value
from backlight.errors import BacklightError

if TYPE_CHECKING:
    from backlight.core.selftest_plan import Plan
    from backlight.core.status import Status

_NAP_NS = 20_000_000  # a thread in a fade notices within this time that another has taken over


class Direct(Backlight):
    def __init__(self, controller: Controller) -> None:
        self.name = controller.name
        self._controller = controller
        self._lock = threading.RLock()  # it is held during bus traffic, and never between frames
        self._closed = False
        self._background: threading.Thread | None = None  # runs the fades that nobody waits for
        self._unwaited: int | None = None  # the turn of the latest call with wait=False
        self._failure: BacklightError | None = None  # of such a fade; the next call raises it

    @property
    def level(self) -> float:
        return self._decision().level

    @property
    def power(self) -> bool:
        return self._decision().power

    def _decision(self) -> Decision:
        if error := self._controller.chip.unread:
            raise error.about(self.name)
        return self._controller.decision

    def set(self, value: float | str, fade: float | str = 0, *, wait: bool = True, wake: bool = True) -> None:
        self._run(commands.Set(parse_value(value), parse_fade_ns(fade) if fade != 0 else 0, wake), wait)

    def _request(self, verb: str, *, fade: float | str = 0, wait: bool = True) -> None:
        self._run(commands.named(verb, parse_fade_ns(fade)), wait)

    def status(self) -> "Status":
        with self._lock:
            self._open().check()
            return self._controller.status()

    def _registers(self, *, faults: bool) -> list[dict[str, Any]]:
        with self._lock:
            return self._open().registers(faults=faults)

    def _selftest_plan(self) -> "Plan":
        from backlight.core import selftest_plan

        return selftest_plan.make(self._controller)

    def _selftest_show(self, step: int, string: int | None) -> None:
        self._run(commands.ShowStep(step, string))

    def _selftest_end(self) -> None:
        self._run(commands.EndTest())

    def close(self) -> None:
        try:
            if background := self._background:
                background.join()
        finally:
            with self._lock:
                if not self._closed:
                    self._closed = True
                    try:
                        self._controller.stop()
                    finally:
                        self._controller.close()
        self._raise_failure()

    def _open(self) -> Controller:
        if self._closed:
            raise self._closed_error()
        self._raise_failure()
        return self._controller

    def _raise_failure(self) -> None:
        failure, self._failure = self._failure, None
        if failure:
            raise failure

    def _run(self, command: commands.Command, wait: bool = True) -> None:
        """Give a command, and see its fade through unless a newer one takes over."""
        controller, turn = self._controller, None
        try:
            with self._lock:
                if self._closed or self._failure:
                    self._open()  # raises
                if controller.shared:
                    controller.follow()
                turn = controller.turn + 1  # first, so that no interrupt orphans a fade
                try:
                    controller.command(command)
                except REFUSALS:
                    turn = None
                    raise
                if controller.turn != turn or controller.deadline_ns is None:
                    return None
                if not wait:
                    return self._finish_later(turn)
            self._finish(turn)
        except BaseException as error:
            with self._lock:
                if self._has(turn):
                    controller.stop(interrupted=not isinstance(error, Exception))
            raise

    def _has(self, turn: int | None) -> bool:
        """Say whether the light is still this call's. Only an answer under the lock can be trusted."""
        return self._controller.turn == turn and not self._closed

    def _finish(self, turn: int) -> None:
        controller = self._controller
        while True:
            with self._lock:
                if not self._has(turn) or (deadline_ns := controller.deadline_ns) is None:
                    return
                if (wait_ns := deadline_ns - controller.clock.now_ns()) <= 0:
                    controller.follow()
                    controller.tick()
            controller.clock.sleep_ns(min(wait_ns, _NAP_NS))

    def _finish_quietly(self, turn: int) -> None:
        try:
            self._finish(turn)
        except BacklightError as error:
            with self._lock, suppress(BacklightError):
                self._failure = error
                if self._has(turn):
                    self._controller.stop()  # the way back may need a wait of its own

    def _finish_later(self, turn: int) -> None:
        """One thread serves a whole drag of a slider, and Python waits for it at exit."""
        self._unwaited = turn
        if self._background is None:
            thread = threading.Thread(target=self._finish_all, name="backlight fade", daemon=False)
            thread.start()
            self._background = thread  # last, so that an interrupt cannot leave one here that never runs

    def _finish_all(self) -> None:
        while True:
            with self._lock:
                turn, self._unwaited = self._unwaited, None
                if turn is None:
                    self._background = None
                    return
            self._finish_quietly(turn)
