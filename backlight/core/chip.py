"""A chip as the controller sees it: something to put on a step, whose step is always noted in the state."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, TypeVar

from backlight.core.activity import Fade, SteppedFade, ramp_looks_even
from backlight.core.commands import Change, Found
from backlight.core.decision import Decision
from backlight.core.faults import Faults
from backlight.core.i2c_watch import WatchedBuses
from backlight.core.levels import Levels
from backlight.driver import Concern, Driver, Memory
from backlight.errors import BusyError, HardwareError, NotNowError, UnreadableError
from backlight.state import State
from backlight.state.live import LiveRecord
from backlight.units import show

T = TypeVar("T")

FAILURES = OSError, HardwareError
TRIES = 3  # for what switching off depends on
RETRY_NS = 5_000_000
FLASH_REST_RATIO = 10  # after a flash, the LEDs cool for this many times its length


class Chip:
    """This one is ours alone. sharing.py and slow.py have the kinds that others set too."""

    trouble: HardwareError | None = None  # why a slow device was out of order when we last talked to it

    def __init__(
        self,
        name: str,
        driver: Driver[Any],
        buses: WatchedBuses,
        levels: Levels,
        state: State,
        record: LiveRecord,
    ) -> None:
        self._driver, self._buses, self._levels = driver, buses, levels
        self._state, self._record = state, record
        self.faults = Faults(name, driver, state, record)
        self.proven = False  # it was seen to run, so a change of level need not read its faults
        self.attended = False  # a daemon has it, and hears of other programs' writes as they come
        self.unread: UnreadableError | None = None  # why adopt() failed, until the chip is set or read

    def step_for(self, decision: Decision) -> int:
        return self._levels.step(decision.output)

    # Reading

    def adopt(self, memory: Memory, decision: Decision) -> list[Change]:
        """Note where the last owner has left the chip, and return what has been done to it since."""
        self._memory = memory
        try:
            step = self._insist(lambda: self._driver.adopt(memory))
        except UnreadableError as error:
            self._state.step, self.unread = None, error
            return []
        return self.found_on(step, decision, first_use=self._record.found is None)

    def found_on(self, step: int | None, decision: Decision, *, first_use: bool = False) -> list[Change]:
        """Note the chip's step. Return a description of it, if only something else can have put it there."""
        state, target = self._state, self.step_for(decision)
        recorded = state.step
        was_at_rest = first_use or (recorded is not None and not state.moving)
        state.step, self.proven, self.unread = step, False, None
        if step == 0 and target and self._driver.has_reset():
            if recorded != 0:
                self.faults.count_reset()
        elif step is not None and step in (target, recorded):
            pass
        elif step != 0 and self._buses.undriven():
            state.step = None
        elif was_at_rest and not (step == 0 and state.health.faults):  # a fault is no change of mind
            return [Found(step and self._levels.of_step(step))]
        return []

    def look(self) -> list[Change] | None:
        """Return other programs' writes, or None if there is no news. Call noted() once they are taken."""
        return None

    def noted(self) -> None:
        return

    def shows(self, decision: Decision) -> bool:
        """Say whether the chip must be left as it is. Ours never must, as apply() moves no pin in vain."""
        return False

    def doubts(self, decision: Decision) -> Iterator[Concern]:
        """Yield each way in which the light, at rest, may differ from the decision."""
        step, target = self._state.step, self.step_for(decision)
        if step is None:
            for wire in self._buses.undriven():
                cause = f"nothing drives {wire} yet, so the LEDs may be lit"
                yield Concern(cause, "`backlight off` or `on` drives it")
        elif target and not step and not self._state.health.faults:
            yield Concern("the chip is dark, though it should be lit", "run `backlight on`")
        elif step and not target:
            yield Concern("the chip is lit, though it should be dark", "run `backlight off`")

    # Moving

    def show(self, step: int, decision: Decision) -> None:
        """Put the chip on the decision's step, from any state."""
        if step:
            self._driver.apply(step)
        else:
            self._darken()
        self._state.step, self.unread = step, None

    def frame(self, step: int) -> None:
        self._driver.frame(step)
        self._state.step = step

    def wake(self) -> None:
        self._driver.wake()

    def abandon(self) -> None:
        """Drop the work that is waiting for wake(), which leaves the step unknown."""
        self._state.step = self._driver.wake_ns = None

    def holds_back(self) -> bool:
        """Say whether the last change is waiting for a newer one to replace it, as in a drag of a slider."""
        return False

    def start_fade(self, step: int, target: int, length_ns: int) -> Fade:
        """A fade from or to dark runs from or to the dimmest step that min_level allows."""
        driver, dimmest, start_ns = self._driver, self._levels.dimmest_step, self._driver.clock.now_ns()
        first, last = max(step, dimmest), max(target, dimmest)
        if step == target:
            self.frame(step)  # stops the chip's own ramp, if that is just passing this step
            return Fade(target, start_ns + length_ns)
        if ramp_looks_even(self._levels, first, last) and (ramp_ns := driver.ramp(first, last, length_ns)):
            self._state.step = last
            return Fade(target, driver.clock.now_ns() + ramp_ns)
        self.frame(first)
        return SteppedFade(self._levels, first, target, driver.dark_until_ns() or start_ns, length_ns)

    def flash_ns(self) -> int:
        """Return the length of a flash, or raise an error if there may be none now."""
        length_ns = self._driver.flash_ns()
        if (wait_ns := self._state.health.cooled_ns - self._driver.clock.now_ns()) > 0:
            wait = show(-(-wait_ns // 10**8) / 10, "s")  # rounded up to a tenth
            raise NotNowError("the LEDs are cooling after a flash", f"try again in {wait}")
        return length_ns

    def flash(self, length_ns: int) -> int:
        """Start a flash, and return the time at which it ends."""
        clock, rest_ns = self._driver.clock, length_ns * FLASH_REST_RATIO
        self.prove_lit(just_started=False)  # a shorted string must not get the flash current
        self._state.step = None
        self.faults.note(flashed=True, cooled_ns=clock.now_ns() + length_ns + rest_ns)
        self._driver.flash()
        end_ns = clock.now_ns() + length_ns
        self.faults.note(cooled_ns=end_ns + rest_ns)
        return end_ns

    def reset(self) -> None:
        self.proven, stalled = False, self._buses.stalled()
        with suppress(*FAILURES):  # a chip that does not answer needs its reset the most
            self.faults.poll()
        self._buses.try_again(stalled)
        self._driver.reset()
        self.faults.note(faults=(), resets=0, i2c_failures=0)  # the trips stay: this is one more restart

    def poll(self) -> None:
        if self.faults.poll():
            self.proven = False

    def prove_lit(self, *, just_started: bool) -> None:
        """Raise an error if a chip that can report faults stays dark."""
        if self._driver.POLLED and self._state.step:
            self.faults.prove_lit(self._state.step, just_started=just_started)

    def _darken(self) -> None:
        """A wire that fails is no failure if another has made the chip dark."""
        self.proven = False
        try:
            self._insist(lambda: self._driver.apply(0))
        except FAILURES:
            with suppress(*FAILURES):
                if self._is_dark_all_the_same():
                    return
            raise

    def _is_dark_all_the_same(self) -> bool:
        return self._driver.adopt(self._memory) == 0

    def _insist(self, operation: Callable[[], T]) -> T:
        for _ in range(TRIES - 1):
            try:
                return operation()
            except BusyError:
                raise
            except FAILURES:
                self._driver.clock.sleep_ns(RETRY_NS)
        return operation()
