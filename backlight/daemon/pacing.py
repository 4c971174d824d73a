"""What the daemon adds for a slow device: requests wait for a reading, and drift is rationed.

Drift is what the light sensor and a scheduled fade do to the level, a little at a time and all day long. It
is held back in the conditions, so the decision is always what the device shows.
"""

from collections import deque
from collections.abc import Callable

from backlight.core.chip import Chip
from backlight.core.controller import Controller
from backlight.core.decision import decide
from backlight.core.holds import lapsed
from backlight.core.slow import SlowChip
from backlight.daemon.loop import Loop
from backlight.state import Conditions

RATION_NS = 1800 * 10**9  # drift earns one write in this time
SAVED_RATIONS = 6  # and may save up this many
STILL_NS = 3 * 10**9  # a write waits until the drift has stopped for this long
GATHER_NS = 30 * 10**9  # or has gone on for this long
LEAST_LEVELS = 3  # less drift than this is not worth a write


class Queue:
    """Requests that wait to hear what the device's own buttons have done."""

    def __init__(self, chip: Chip) -> None:
        assert isinstance(chip, SlowChip)
        self.chip = chip
        self._requests: deque[Callable[[], object]] = deque()
        self._releasing = False

    def takes(self, request: Callable[[], object]) -> bool:
        """Return False if the request may go ahead now. Otherwise release() will call it."""
        if self._releasing or not (self.chip.consult() or self._requests):
            return False
        self._requests.append(request)
        return True

    def release(self, *, closing: bool = False) -> None:
        if closing or not self.chip.is_consulting():
            self._releasing = True
            try:
                while self._requests:
                    self._requests.popleft()()
            finally:
                self._releasing = False


class Ration:
    def __init__(self, controller: Controller, loop: Loop, due: Callable[[], object]) -> None:
        self._controller, self._clock, self._timer = controller, loop.clock, loop.timer(due)
        self._spent_until_ns = self._clock.now_ns()  # by then, all the writes so far have been earned
        self._drift: tuple[int, int, int] | None = None  # its step, when it began, and when it last moved

    def close(self) -> None:
        self._timer.cancel()

    def moves(self, conditions: Conditions) -> bool:
        return self._step(conditions) != self._controller.target

    def admitted(self, now: Conditions) -> Conditions:
        """Return the conditions to act on. Drift is free where it costs no write of its own."""
        held = _without_drift(self._controller.state.conditions, now)
        step, now_ns = self._step(now), self._clock.now_ns()
        if self.moves(held) or not self.moves(now):
            self._drift = None
            return now
        if step and self._controller.target and abs(self._output(now) - self._output(held)) < LEAST_LEVELS:
            self._drift = None
            return held
        last_step, began_ns, moved_ns = self._drift or (step, now_ns, now_ns)
        self._drift = step, began_ns, (moved_ns := moved_ns if step == last_step else now_ns)
        earned_ns = self._spent_until_ns - (SAVED_RATIONS - 1) * RATION_NS
        if now_ns < (due_ns := max(min(moved_ns + STILL_NS, began_ns + GATHER_NS), earned_ns)):
            self._timer.start_at(due_ns)
            return held
        return now

    def spend(self, conditions: Conditions) -> None:
        """Call this with what admitted() has just returned, before the controller acts on it."""
        if self._drift and self.moves(conditions):
            self._spent_until_ns = max(self._spent_until_ns, self._clock.now_ns()) + RATION_NS
            self._drift = None

    def _output(self, conditions: Conditions) -> float:
        state = self._controller.state
        return decide(lapsed(state.wish, state.conditions, conditions), conditions).output

    def _step(self, conditions: Conditions) -> int:
        return self._controller.levels.step(self._output(conditions))


def _without_drift(was: Conditions, now: Conditions) -> Conditions:
    """The first reading, the end of a dark room and the end of a scheduled fade are no drift."""
    light, period = now.light, now.period
    if light and was.light and was.light.level is not None:
        light = light._replace(level=was.light.level, too_dark=light.too_dark and was.light.too_dark)
    if period and period.progress < 1:
        begun = was.period and was.period.identity == period.identity
        period = period._replace(progress=was.period.progress if was.period and begun else 0.0)
    return now.but(light=light, period=period)
