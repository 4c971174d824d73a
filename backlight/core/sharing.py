"""A device that other programs write too, and that the kernel may switch along with its display.

Other programs' writes are the user's commands. The kernel's own switching is not: it blanks and unblanks a
display's backlight whenever the output stops, starts or changes its mode. The driver's marks tell the two
apart. An unblank would light a dark device at the step that it holds, so a daemon leaves it holding 0.
"""

from collections.abc import Iterator
from contextlib import suppress

from backlight.core.chip import FAILURES, Chip
from backlight.core.commands import POWER_OFF, Change, Found, On, WriteBrightness, WritePower
from backlight.core.decision import Decision
from backlight.driver import Concern, Memory
from backlight.state import Seen


class SharedChip(Chip):
    # Reading

    def adopt(self, memory: Memory, decision: Decision) -> list[Change]:
        state, shown = self._state, self._driver.adopt(memory)
        if self._record.found is None:
            self._note_ours()
            return [Found(shown and self._levels.of_step(shown))]
        if state.moving and not (state.seen and state.seen.marks) and shown != state.step:
            state.step = None  # with no marks, the record may be older than the last frame of a fade
        written = self._news()
        if written is not None:
            self.noted()
        return written or []

    def look(self) -> list[Change] | None:
        self._driver.sense()
        return self._news()

    def _news(self) -> list[Change] | None:
        state, seen, marks = self._state, self._state.seen, self._driver.marks()
        if state.step is None or seen is None or self._driver.setting is None:
            return None  # after a failed write, the device may read as what it does not show
        step, powered = self._driver.setting
        step_before = state.step or seen.parked_step
        renewed = bool(marks and seen.marks and marks[0] != seen.marks[0])  # its driver was loaded again
        on = seen.on if renewed or (marks and marks == seen.marks) else powered
        moved = not renewed and step_before not in (None, step)
        self._unnoted = (
            step if on or powered else 0,
            Seen(on, step, step if moved else seen.outside_step, marks),
        )

        written: list[Change] = [WriteBrightness(step and self._levels.of_step(step))] if moved else []
        if on != seen.on or (on and moved and not state.wish.power):  # it may have been found on, at 0
            wants_light = step or (state.wish.power and not moved)  # or else another program set it to 0
            written.append(On() if on and wants_light else WritePower(0 if on else POWER_OFF))
        if written or renewed or self._unnoted[0] != state.step:
            return written
        state.seen = seen._replace(marks=marks)
        return None

    def noted(self) -> None:
        self._state.step, self._state.seen = self._unnoted

    def shows(self, decision: Decision) -> bool:
        step, seen = self._state.step, self._state.seen
        if step is None or seen is None:
            return False
        if not decision.output:
            fitting = () if self._guarded() else (self._levels.step(decision.lit_level), seen.outside_step)
            return not step and seen.parked_step in (0, *fitting)
        unlimited = self._levels.nearest(decision.output)
        return seen.on and (step == self.step_for(decision) or step == seen.outside_step == unlimited)

    def doubts(self, decision: Decision) -> Iterator[Concern]:
        yield from super().doubts(decision)
        if self._state.step and self._driver.setting and not self._driver.setting[1]:
            yield Concern("the kernel has blanked the display", "the light returns with its output")

    def _guarded(self) -> bool:
        return self.attended and self._driver.marks() is not None

    # Moving

    def show(self, step: int, decision: Decision) -> None:
        self._forget()
        if step:
            self._driver.apply(step)
            self._note_ours()
            return
        self._darken()
        try:
            parked = 0 if self._guarded() else self._levels.step(decision.lit_level)
            if not (self._driver.setting and self._driver.setting[1]):  # if it is still on, it must stay at 0
                self._insist(lambda: self._driver.park(parked))
            self._note_ours()
        except FAILURES:  # it is dark, which is what was asked for
            self._state.step, self._state.seen = 0, Seen(False, None, 0, self._driver.marks())

    def frame(self, step: int) -> None:
        self._forget()
        self._driver.frame(step)
        self._note_ours()

    def reset(self) -> None:
        self._forget()
        super().reset()

    def _is_dark_all_the_same(self) -> bool:
        if self._driver.marks() is not None:
            with suppress(*FAILURES):
                self._driver.park(0)
                return True
        return False

    def _forget(self) -> None:
        """Call this before a write, so that after a kill the next owner does not take it for another's."""
        self._state.step = None
        self._record.write(self._state)

    def _note_ours(self) -> None:
        assert self._driver.setting
        step, on = self._driver.setting
        self._state.seen = Seen(on, 0 if on else step, 0, self._driver.marks())
        self._state.step = step if on else 0
