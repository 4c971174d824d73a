"""A device that is slow to answer, may lose a write, wears with each one, and has buttons of its own.

All that we say to it is one talk: a generator that yields each wait, and that the controller's tick() carries
on. A move only names the step that is wanted, so a newer one replaces a step that has not yet been written.

A step that differs from the one that we last saw was set with the buttons, which is a command. Silence and
standby are facts about the device, and change no wish.
"""

from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from typing import Any

from backlight.core.activity import Fade
from backlight.core.chip import FAILURES, TRIES, Chip
from backlight.core.commands import Change, Found, Set
from backlight.core.decision import Decision
from backlight.driver import Concern, Memory, SlowDriver, Talk
from backlight.errors import HardwareError, UnreadableError
from backlight.state import Seen

PAUSE_NS = 250_000_000  # changes that come closer together than this are one drag of a slider
PROMPT_WRITES = 3  # the first writes of a drag are made at once
DRAG_NS = 1_000_000_000  # the later ones wait for a pause, or for this long
BACK_OFF_NS = 1_000_000_000  # each write that was not kept puts the next try off by this long
ROUNDING = 0.05  # a device that stays nearer to a step than this share of its range is taken to round
BRIEF_NS = 350_000_000  # the daemon's loop waits no longer than this as it opens or closes the device
GLANCE_NS = 50_000_000  # a write that is held back looks this often at whether it may go

_NOT_KEPT = Concern(
    "it answers, but does not keep what is written",
    "switch off any picture mode or automatic brightness in its menu",
)
_TOO_SLOW = Concern(
    "it was too slow to wait for at a start, a reload or a stop",
    "a running daemon tries again by itself",
)


class _Wear:
    """Counts the writes, and says when the device can be spared one."""

    def __init__(self, now_ns: Callable[[], int]) -> None:
        self._now_ns = now_ns
        self._drag_writes = 0
        self._futile_writes = 0  # since the device last moved, or was where we wanted it
        self._written_ns = self._stirred_ns = -DRAG_NS

    def begin_write(self) -> None:
        self._written_ns = self._now_ns()

    def count_write(self) -> None:
        self._drag_writes += 1
        self._futile_writes += 1

    # A drag

    def stir(self) -> None:
        self._stirred_ns = self._now_ns()

    def has_paused(self) -> bool:
        return self._now_ns() - self._stirred_ns >= PAUSE_NS

    def end_drag(self) -> None:
        self._drag_writes = 0

    def is_long_drag(self) -> bool:
        return self._drag_writes >= PROMPT_WRITES

    def drag_wait_ns(self) -> int:
        return min(self._stirred_ns + PAUSE_NS, self._written_ns + DRAG_NS) - self._now_ns()

    # Writes that are not kept

    def note_progress(self) -> None:
        self._futile_writes = 0

    def is_futile(self) -> bool:
        return self._futile_writes >= TRIES

    def next_try_ns(self) -> int:
        return self._written_ns + self._futile_writes * BACK_OFF_NS


class SlowChip(Chip):
    """In `state.seen`, `on` is false while the device is in a standby of ours."""

    _driver: SlowDriver[Any]

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._now_ns = self._driver.clock.now_ns
        self._talk: Talk[None] | None = None
        self._wanted: int | None = None
        self._news: list[Change] | None = None
        self._reading: int | None = None  # the last; None is standby
        self._fresh_until_ns = 0  # until then, a move need not read it again
        self._wear = _Wear(self._now_ns)
        self._failed_step: int | None = None  # until the controller has taken its way back
        step, reading = self._state.step, self._state.seen and self._state.seen.parked_step
        self._kept = (step, reading) if step and reading else None  # the last step set, and how it read back

    # The talk

    def _begin(self, talk: Talk[None]) -> None:
        if self._talk:
            self._talk.close()
        self._talk, self._driver.wake_ns = talk, self._now_ns()

    def _is_talking(self) -> bool:
        return self._talk is not None and self._driver.wake_ns is not None

    def wake(self) -> None:
        self._driver.wake_ns = None
        try:
            if self._talk and (wait_ns := next(self._talk, None)) is not None:
                self._driver.wake_ns = self._now_ns() + wait_ns
        except FAILURES as error:
            self._wanted, self._failed_step = None, self._wanted
            self._note_trouble(error)
            raise

    def abandon(self) -> None:
        """Closing the talk waits out the device's delay, and frees its bus for other programs."""
        super().abandon()
        if self._talk:
            self._talk.close()

    def hurry(self) -> None:
        """The daemon is closing the device. What is left undone stays in the wish, for the next opening."""
        self._wear.end_drag()
        if self._talk:
            self._talk = self._briefly(self._talk, self._now_ns())

    def _briefly(self, talk: Talk[None], start_ns: int) -> Talk[None]:
        with closing(talk):
            for wait_ns in talk:
                if self._now_ns() + wait_ns > start_ns + BRIEF_NS:
                    self._state.step, self.trouble = None, HardwareError(*_TOO_SLOW)
                    return
                yield wait_ns

    def _note_trouble(self, error: Exception) -> None:
        self.trouble = error if isinstance(error, HardwareError) else HardwareError(str(error), "see `dmesg`")

    # Reading

    def adopt(self, memory: Memory, decision: Decision) -> list[Change]:
        if not self._is_left_alone():
            talk = self._read_buttons()
            self._driver.finish(self._briefly(talk, self._now_ns()) if self._driver.hurried else talk)
        news, self._news = self._news, None
        if self.trouble:
            self.unread = UnreadableError(self.trouble.cause, self.trouble.remedy)
        return news or []

    def look(self) -> list[Change] | None:
        """A daemon cannot wait here, so it calls consult() beforehand."""
        if not (self.attended or self._is_talking() or self._is_left_alone()):
            self._driver.finish(self._read_buttons())
        return self._news

    def noted(self) -> None:
        self._news = None

    def consult(self) -> bool:
        """Begin to read the device, unless it is being written. Return whether a reading is on its way."""
        if not (self._is_talking() or self._is_left_alone()):
            self._wanted = None
            self._begin(self._consultation())
        return self.is_consulting()

    def is_consulting(self) -> bool:
        """After a failure, any talk will tell whether the device is back."""
        return self._is_talking() and (self._wanted is None or self.trouble is not None)

    def _consultation(self) -> Talk[None]:
        yield from self._read_buttons()
        yield from self._moves()

    def _is_left_alone(self) -> bool:
        """A read can end standby."""
        return self._is_resting() and self._state.step == 0

    def _is_resting(self) -> bool:
        return self._state.seen is not None and not self._state.seen.on

    def _read_buttons(self) -> Talk[None]:
        try:
            self._note((yield from self._read()))
        except FAILURES as error:
            self._state.step = None
            self._note_trouble(error)

    def _note(self, reading: int | None) -> None:
        """Note a reading that no write of ours explains, and any news in it."""
        state, seen = self._state, self._state.seen or Seen(True, None)
        pressed = reading is not None and seen.parked_step not in (None, reading)
        if reading is None:
            step = 0
        elif state.step and reading == seen.parked_step:
            step = state.step  # the reading may be the nearest that the device has to this step
        else:
            step = reading or int(self._driver.has_standby)  # at its dimmest it is not in standby
        level = step and self._levels.of_step(step)
        if not state.wish.asked and (pressed or state.seen is None or state.step not in (None, step)):
            self._news = [Found(level)]
        elif pressed:
            self._news = [Set(("level", level))]
        if reading is not None:
            seen = Seen(True, reading, step if self._news else seen.outside_step)
        below_every_step = reading == 0 and step not in (0, state.step) and not self._news
        state.step, state.seen = None if below_every_step else step, seen

    def _read(self) -> Talk[int | None]:
        self._fresh_until_ns = 0
        step = yield from self._driver.fetch()
        if step != self._reading:
            self._wear.note_progress()
        self._reading, self._fresh_until_ns = step, self._now_ns() + PAUSE_NS
        self.trouble = self.unread = None
        return step

    def _recent_reading(self) -> Talk[int | None]:
        return self._reading if self._now_ns() < self._fresh_until_ns else (yield from self._read())

    # Whether it needs a write

    def shows(self, decision: Decision) -> bool:
        """A standby that is not ours is left alone, and so is a device that writing would only wear out."""
        step, seen, target = self._state.step, self._state.seen, self.step_for(decision)
        if step == target or (self._wear.is_futile() and not self.is_owed_a_try()):
            return True
        if step is None or seen is None or not (target and seen.on):
            return False
        chosen = step == seen.outside_step == self._levels.nearest(decision.output)
        return chosen or self._is_on_step(seen.parked_step, target)

    def _is_on_step(self, reading: int | None, step: int) -> bool:
        """A device may round, so the way in which the step last read back will do too."""
        return reading == self._driver.reachable(step) or (step, reading) == self._kept

    def is_owed_a_try(self) -> bool:
        """Say whether someone has touched an input since we gave up writing, and so may be in the dark."""
        idle = self._state.conditions.idle
        return self._wear.is_futile() and idle is not None and idle.since_ns >= self._wear.next_try_ns()

    def doubts(self, decision: Decision) -> Iterator[Concern]:
        if self.trouble:
            yield Concern(self.trouble.cause, self.trouble.remedy)
        elif self._wear.is_futile():
            yield _NOT_KEPT
        elif not self._is_talking():
            yield from super().doubts(decision)

    # Moving

    def show(self, step: int, decision: Decision) -> None:
        failed_step, self._failed_step = self._failed_step, None
        if step != failed_step:  # a way back to the step that has just failed would go round for ever
            self.frame(step)

    def frame(self, step: int) -> None:
        if self._wear.has_paused() and not self._is_talking():
            self._wear.end_drag()
        self._wear.stir()
        self._wanted, self._state.step = step, None
        if not self._is_talking():
            self._begin(self._moves())

    def start_fade(self, step: int, target: int, length_ns: int) -> Fade:
        self.frame(target)
        return Fade(target, self._now_ns())

    def holds_back(self) -> bool:
        return self._wear.is_long_drag() and self._wanted is not None and not self.trouble

    def _moves(self) -> Talk[None]:
        while (step := self._wanted) is not None:
            if self.holds_back() and (wait_ns := self._wear.drag_wait_ns()) > 0:
                yield min(wait_ns, GLANCE_NS)
                continue
            if step or not self._driver.has_standby:
                yield from self._set(step)
            else:
                yield from self._rest()
            self._wear.note_progress()
            self.trouble = None
            if self._wanted == step:
                self._wanted, self._state.step = None, step

    def _set(self, step: int) -> Talk[None]:
        reading = before = yield from self._awake_reading()
        for _ in range(TRIES):
            if reading == before and not self._is_on_step(reading, step):  # any change shows that it obeyed
                reading = yield from self._store(step)
        self._state.seen = Seen(True, reading)
        is_near = abs(reading - step) < ROUNDING * self._driver.scale.steps
        if reading == before and not (is_near or self._is_on_step(reading, step)):
            raise HardwareError(*_NOT_KEPT)
        self._kept = step, reading

    def _store(self, step: int) -> Talk[int]:
        """Write the step once, and return how it reads back."""
        self._state.seen = Seen(True, None)
        yield from self._write(self._driver.store(step))
        if (reading := (yield from self._read())) is None:
            raise HardwareError("it went into standby", "run `backlight on`")
        self._wear.stir()  # a slider that waits for each answer has not paused meanwhile
        return reading

    def _awake_reading(self) -> Talk[int]:
        """In standby a device may answer nothing, and yet obey the command that ends it."""
        was_resting, seen = self._is_resting(), self._state.seen
        may_rest = was_resting or (self._driver.has_standby and (seen is None or seen.parked_step is None))
        if not may_rest and (reading := (yield from self._recent_reading())) is not None:
            return reading
        for _ in range(TRIES):
            seen, self._state.seen = self._state.seen, Seen(True, None)  # from here on, it may be lit
            try:
                yield from self._write(self._driver.switch(True))
            except FAILURES:
                self._state.seen = seen
                if not was_resting:
                    raise
                break
            with suppress(*FAILURES):
                if (reading := (yield from self._read())) is not None:
                    return reading
        raise HardwareError("it does not leave standby", "press its power button, and remove `standby`")

    def _rest(self) -> Talk[None]:
        """Reading back could end the standby, so the command is sent twice instead, in case one is lost."""
        try:
            reading = yield from self._recent_reading()
        except FAILURES as error:
            if self._is_resting():
                return
            raise self.trouble or error from None  # a wake that has just failed says more than the silence
        if reading is not None:
            yield from self._write(self._driver.switch(False))
            self._state.seen = Seen(False, reading)
            with suppress(*FAILURES):
                yield from self._write(self._driver.switch(False))
        self._reading, self._fresh_until_ns = None, 0
        self._state.seen = (self._state.seen or Seen(False, None))._replace(on=False)

    def _write(self, talk: Talk[None]) -> Talk[None]:
        """The record comes first, so that after a kill the next owner takes no write of ours for a button."""
        self._fresh_until_ns = 0
        self._wear.begin_write()
        self._record.write(self._state)
        yield from talk
        self._wear.count_write()
