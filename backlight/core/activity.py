"""What a backlight can be busy with: a fade, a flash or a self-test. It has one of them, or none."""

from backlight.core.levels import Levels

FRAME_NS = 8_000_000  # 125 updates a second
UNSEEN_LEVELS = 4  # in a moving fade, the eye cannot tell two levels apart that are this close


class Activity:
    next_ns: int | None = None  # when it next needs the controller
    end_ns: int | None = None  # when the light goes to the decision's step
    yields = False  # an automatic change may take over; otherwise that waits for the end


class SelfTest(Activity):
    pass


class Flash(Activity):
    def __init__(self, end_ns: int) -> None:
        self.next_ns = self.end_ns = end_ns


class Fade(Activity):
    """A fade that the chip makes by itself, with its own ramp."""

    def __init__(self, target: int, end_ns: int) -> None:
        self.target = target
        self.next_ns = self.end_ns = end_ns


class SteppedFade(Fade):
    """A fade that we step, evenly in level. It follows the clock, so load drops frames and adds no time."""

    def __init__(self, levels: Levels, first: int, target: int, start_ns: int, length_ns: int) -> None:
        super().__init__(target, start_ns + length_ns)
        self._levels, self._start_ns, self._length_ns = levels, start_ns, length_ns
        ends = first, max(target, levels.dimmest_step)
        self._from, self._to = (levels.of_fraction(levels.scale.fraction(step)) for step in ends)
        self.advance(start_ns)

    def advance(self, now_ns: int) -> int:
        """Return the step for this moment, which is before the end."""
        elapsed_ns = now_ns - self._start_ns
        self.next_ns = self._start_ns + min(self._length_ns, elapsed_ns + FRAME_NS - elapsed_ns % FRAME_NS)
        return self._levels.nearest(self._from + (self._to - self._from) * elapsed_ns / self._length_ns)


def ramp_looks_even(levels: Levels, first: int, last: int) -> bool:
    """Say whether passing from step to step at an even pace, as a chip's ramp does, looks like our fade."""

    def level(step: float) -> float:
        return levels.of_fraction(levels.scale.fraction(round(step)))

    start, end = level(first), level(last)
    errors = (
        level(first + (last - first) * done) - (start + (end - start) * done) for done in (0.25, 0.5, 0.75)
    )
    return max(map(abs, errors)) <= UNSEEN_LEVELS
