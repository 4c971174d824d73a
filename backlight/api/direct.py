"""A backlight whose chip this process drives."""

import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from backlight.api.handle import Backlight
from backlight.core import selftest_plan
from backlight.core.controller import REFUSALS, Controller, Result
from backlight.core.status import Status
from backlight.core.values import parse_fade_ns, parse_value
from backlight.errors import BacklightError

_NAP_NS = 20_000_000  # a thread in a fade notices within this time that another has taken over


class Direct(Backlight):
    def __init__(self, controller: Controller) -> None:
        self.name = controller.name
        self._controller = controller
        self._lock = threading.RLock()  # it is held during bus traffic, and never between frames
        self._closed = False
        self._latest_call: object = None  # the one whose thread runs the fade
        self._background: threading.Thread | None = None  # runs the fades that nobody waits for
        self._unwaited: object = None  # the latest call with wait=False
        self._failure: BacklightError | None = None  # of such a fade; the next call raises it

    @property
    def level(self) -> float:
        return self._controller.request.level

    @property
    def power(self) -> bool:
        return self._controller.request.power

    def set(self, value: float | str, fade: float | str = 0, *, wait: bool = True, wake: bool = True) -> None:
        self._run(
            self._controller.set, [parse_value(value), parse_fade_ns(fade) if fade != 0 else 0, wake], wait
        )

    def _request(self, verb: str, *, fade: float | str = 0, wait: bool = True) -> None:
        controller = self._controller
        fading = {"on": controller.on, "off": controller.off, "toggle": controller.toggle}
        others = {"auto": controller.end_holds, "flash": controller.flash, "reset": controller.reset}
        if verb in fading:
            self._run(fading[verb], [parse_fade_ns(fade)], wait)
        else:
            self._run(others[verb], [])

    def status(self) -> Status:
        with self._lock:
            self._open().check()
            return self._controller.status()

    def _registers(self, *, faults: bool) -> list[dict[str, Any]]:
        with self._lock:
            return self._open().registers(faults=faults)

    def _selftest_plan(self) -> selftest_plan.Plan:
        return selftest_plan.make(self._controller)

    def _selftest_show(self, step: int, string: int | None) -> None:
        self._run(self._controller.test, [step, string])

    def _selftest_end(self) -> None:
        self._run(self._controller.end_test, [])

    def close(self) -> None:
        try:
            if background := self._background:
                background.join()
        finally:
            with self._lock:
                if not self._closed:
                    self._closed, self._latest_call = True, None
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

    def _run(self, ask: Callable[..., Result], call: list[object], wait: bool = True) -> None:
        """Make a request, and see its fade through unless a newer request takes over.

        `call` holds the arguments. It must be a new list, because it also tells this request from the others.
        """
        controller = self._controller
        try:
            with self._lock:
                if self._closed or self._failure:
                    self._open()  # raises
                if controller.shared:
                    controller.follow()
                earlier, self._latest_call = self._latest_call, call  # first, so no interrupt orphans a fade
                try:
                    if ask(*call) == "ignored":
                        self._latest_call = earlier
                except REFUSALS:
                    self._latest_call = earlier
                    raise
                if controller.deadline_ns is None or self._latest_call is not call:
                    return None
                if not wait:
                    return self._finish_later(call)
            self._finish(call)
        except BaseException as error:
            with self._lock:
                if self._latest_call is call:
                    controller.stop(interrupted=not isinstance(error, Exception))
            raise

    def _finish(self, call: object) -> None:
        controller = self._controller
        while (deadline_ns := controller.deadline_ns) is not None and self._latest_call is call:
            controller.clock.sleep_ns(min(deadline_ns - controller.clock.now_ns(), _NAP_NS))
            with self._lock:
                if self._latest_call is call and controller.clock.now_ns() >= deadline_ns:
                    if controller.shared:
                        controller.follow()
                    controller.tick()

    def _finish_quietly(self, call: object) -> None:
        try:
            self._finish(call)
        except BacklightError as error:
            with self._lock, suppress(BacklightError):
                self._failure = error
                if self._latest_call is call:
                    self._controller.stop()  # the way back may need a wait of its own

    def _finish_later(self, call: object) -> None:
        """One thread serves a whole drag of a slider, and Python waits for it at exit."""
        self._unwaited = call
        if self._background is None:
            thread = threading.Thread(target=self._finish_all, name="backlight fade", daemon=False)
            thread.start()
            self._background = thread  # last, so that an interrupt cannot leave one here that never runs

    def _finish_all(self) -> None:
        while True:
            with self._lock:
                call, self._unwaited = self._unwaited, None
                if call is None:
                    self._background = None
                    return
            self._finish_quietly(call)
