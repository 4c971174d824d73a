"""The one owner of a backlight's state. It takes commands and conditions, and makes the light follow.

Nothing here waits for a fade or a flash. Whoever holds the controller calls tick() at `deadline_ns`, until
that is None. For a shared device it also calls follow() before anything else.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, NoReturn

from backlight.board import Entry
from backlight.bus import Buses
from backlight.core import commands
from backlight.core.activity import Activity, Fade, Flash, SelfTest, SteppedFade
from backlight.core.chip import FAILURES, Chip
from backlight.core.commands import Change, Command, Found, Set, Switch
from backlight.core.decision import Decision, decide
from backlight.core.holds import lapsed
from backlight.core.i2c_watch import Stalls, WatchedBuses
from backlight.core.levels import Levels
from backlight.core.memory import RecordedMemory, Stamps
from backlight.driver import Concern
from backlight.errors import BacklightError, HardwareError, NotNowError, UsageError
from backlight.state import DEFAULT_LEVEL, Conditions, State, Wish
from backlight.state.live import LiveRecord
from backlight.units import show

if TYPE_CHECKING:
    from backlight.core.status import Status

FLASH_REST_RATIO = 10  # after a flash, the LEDs cool for this many times its length

REFUSALS = UsageError, NotNowError  # these are raised before a pin moves, so a running fade goes on


class Controller:
    """Other code may read the public attributes, and changes none of them."""

    decision: Decision  # the one that the light shows, or is on its way to
    target: int  # that decision's step
    settled_wish: Wish  # it stands again if the running change fails; at rest, it is the wish

    def __init__(self, entry: Entry, buses: Buses, stalls: Stalls | None = None) -> None:
        self.entry, self.name = entry, entry.name
        self.buses = WatchedBuses(
            buses, {} if stalls is None else stalls, lambda count: self.chip.faults.count_retries(count)
        )
        self.clock = buses.clock
        self.driver = entry.driver()
        self.activity: Activity | None = None
        self.deadline_ns: int | None = None
        self.turn = 0  # counts the changes that took the light over, so each caller can tell if it has it
        self._record = LiveRecord()

    def open(
        self,
        open_record: Callable[[], LiveRecord] = LiveRecord,
        *,
        saved_level: Callable[[], float | None] = lambda: None,
        stamps: Stamps | None = None,
        trust_record: bool = False,
    ) -> None:
        """Take the chip as it is. If something else has moved it, the wish follows, unless `trust_record`."""
        try:
            with self._named_errors():
                self.driver.clock = self.clock
                self.driver.claim(self.buses)
                options, scale = self.entry.options, self.driver.scale
                self.levels = Levels(
                    scale, linear=options.curve == "linear", low=options.min_level, high=options.max_level
                )
                self._record = record = open_record()  # only now can nobody else be changing it
                self.first_use = record.found is None  # since the boot
                self._state = state = record.found or State(Wish(saved_level() or DEFAULT_LEVEL))
                self.chip = self._kind_of_chip()(
                    self.name, self.driver, self.buses, self.levels, state, record
                )
                self._stand(state.wish)
                news = self.chip.adopt(RecordedMemory(state, record, stamps), self.decision)
                self._take(news, trust_record=trust_record and not self.first_use)
                state.moving = False
        except BaseException:
            self.close()
            raise

    def _kind_of_chip(self) -> type[Chip]:
        if not self.driver.SHARED:
            return Chip
        from backlight.core.sharing import SharedChip

        return SharedChip

    def close(self) -> None:
        self._record.close()
        self.buses.close()

    # What others may read

    @property
    def wish(self) -> Wish:
        return self._state.wish

    @property
    def conditions(self) -> Conditions:
        return self._state.conditions

    @property
    def step(self) -> int | None:
        """The step that the chip was last put on, or found on."""
        return self._state.step

    @property
    def faults(self) -> tuple[str, ...]:
        return self._state.health.faults

    @property
    def busy(self) -> bool:
        """The deadline alone cannot tell, because an interrupt can come before it has been worked out."""
        return (self.activity, self.deadline_ns, self.driver.wake_ns) != (None, None, None)

    def concerns(self) -> Iterator[Concern]:
        """Yield what is worth knowing about the board's settings and the chip's past."""
        yield from self.driver.warnings()
        yield from self.driver.advice()
        yield from self.chip.faults.concerns()

    def status(self) -> "Status":
        """Return what is known now. Call check() first for the chip's latest."""
        from backlight.core import status  # a command that only sets the light is spared this

        return status.of(self)

    # What changes the wish and the conditions

    def command(self, command: Command) -> None:
        if isinstance(command, Change):
            self._change(command)
        elif isinstance(command, commands.Flash):
            self._flash()
        elif isinstance(command, commands.Reset):
            self._reset()
        elif isinstance(command, commands.ShowStep):
            self._show_step(command.step, command.string)
        elif isinstance(self.activity, SelfTest) or (self.activity is None and self.step is None):
            self.restore()  # EndTest; with no step, one of the test's failed, and so did the way back

    def _change(self, command: Change) -> None:
        state = self._state
        if (wish := command.applied(state.wish, self)) is None:
            return
        decision = decide(wish, state.conditions)
        target = self.levels.step(decision.output)
        if not command.gentle:
            self._go(wish, decision, target, command.fade_ns)
        elif self._needs_no_pin(command, target):
            self.settled_wish = command.applied(self.settled_wish, self) or self.settled_wish
            state.wish, self.decision, self.target = wish, decision, target
            self._commit()
        else:
            self._go(wish, decision, target, command.fade_ns, yields=True)
            if isinstance(command, Switch):
                self.settled_wish = wish

    def _needs_no_pin(self, command: Change, target: int) -> bool:
        """A gentle command leaves a flash, a self-test or a fade to the same step to finish by itself."""
        if self.activity is None:
            return isinstance(command, Switch) and target == self.target
        return not isinstance(self.activity, Fade) or target == self.target

    def update(self, conditions: Conditions, fade_ns: int) -> None:
        """Follow the automation's sources. A flash, a self-test or a fade by hand finishes first."""
        state, was = self._state, self._state.conditions
        state.wish = lapsed(state.wish, was, conditions)
        self.settled_wish, state.conditions = lapsed(self.settled_wish, was, conditions), conditions
        if self.activity is None or self.activity.yields:
            decision = decide(state.wish, conditions)
            if (target := self.levels.step(decision.output)) != self.target:
                return self._go(state.wish, decision, target, fade_ns, yields=True)
            self.decision = decision
        return self._commit()

    def begin(self, command: Change, conditions: Conditions) -> None:
        """Take the daemon's first command and conditions at once, and move no pin: check() will do that."""
        state = self._state
        wish, was = command.applied(state.wish, self) or state.wish, state.conditions
        state.conditions, self.chip.attended = conditions, True
        self._stand(lapsed(wish, was, conditions))

    def unattend(self) -> None:
        """The daemon is going, so a dark device must again hold the level for whoever switches it on."""
        self.chip.attended = False
        if self.driver.SHARED and not self.target:
            self._transact(self._arrive)

    def follow(self) -> None:
        """Take other programs' writes as commands. They end any activity, and stand whatever happens next."""
        try:
            if (written := self.chip.look()) is None:
                return
        except FAILURES as error:
            self._roll_back(error)
        self._end_activity()
        self._take(written)
        self.chip.noted()
        self._transact(self._mend)

    def _take(self, news: list[Change], *, trust_record: bool = False) -> None:
        """Make the wish follow what has been done to the chip."""
        wish = self._state.wish
        for command in news:
            if not (trust_record and isinstance(command, Found)):
                wish = command.applied(wish, self) or wish
        self._stand(wish)

    def _stand(self, wish: Wish) -> None:
        decision = decide(wish, self._state.conditions)
        self._state.wish = self.settled_wish = wish
        self.decision, self.target = decision, self.levels.step(decision.output)

    # The transaction

    def _transact(self, move: Callable[..., None], *arguments: Any) -> None:
        """Every move of the light comes through here, or through tick(). If it fails, it leaves no trace."""
        try:
            move(*arguments)
            self._commit()
        except BaseException as error:
            self._roll_back(error)

    def _commit(self) -> None:
        state, activity, deadline_ns = self._state, self.activity, self.driver.wake_ns
        if activity and activity.next_ns is not None:
            deadline_ns = min(activity.next_ns, deadline_ns or activity.next_ns)
        state.moving = activity is not None or deadline_ns is not None
        self.deadline_ns = deadline_ns
        self._record.write(state)
        if not state.moving:
            self.settled_wish = state.wish

    def _roll_back(self, error: BaseException) -> NoReturn:
        """The one way back: to the settled wish, and to its light if the bus lets us. Then it raises."""
        self._state.step, self.deadline_ns, self.chip.proven = None, None, False
        self._stand(self.settled_wish)
        self._end_activity()
        try:
            with suppress(OSError, BacklightError):
                self._arrive()
        finally:
            self._commit()
        with self._named_errors():
            raise error

    def _take_over(self, move: Callable[..., None], *arguments: Any) -> None:
        """Start a change. The one that was running counts as done, so there is no going back beyond it."""
        self.turn += 1
        self.settled_wish = self._state.wish
        self._transact(move, *arguments)

    def _end_activity(self) -> None:
        if isinstance(self.activity, SelfTest):
            self.driver.light_only(None)
        self.activity = None

    @contextmanager
    def _named_errors(self) -> Iterator[None]:
        """Turn a driver's or a bus's failure into one that starts with the backlight's name."""
        try:
            yield
        except BacklightError as error:
            raise error.about(self.name) from error
        except OSError as error:
            where = f" on {error.filename}" if error.filename else ""
            cause = f"{self.name}: the kernel refused the operation{where} ({error.strerror or error})"
            raise HardwareError(cause, "see `dmesg`") from error

    # Going to the decision's step

    def _go(
        self,
        wish: Wish,
        decision: Decision,
        target: int,
        fade_ns: int,
        yields: bool = False,
        prove: bool = True,
    ) -> None:
        """With `prove`, the change fails if a chip that has not yet been seen to run stays dark."""
        prove = prove and target != 0 and not self.chip.proven
        if prove:
            self.chip.faults.require_rested()
        self._take_over(self._move, wish, decision, target, fade_ns, yields, prove)

    def _move(
        self, wish: Wish, decision: Decision, target: int, fade_ns: int, yields: bool, prove: bool
    ) -> None:
        state, chip = self._state, self.chip
        was_dark = not state.step
        if self.activity:
            self._end_activity()
        if fade_ns:
            self._start_fade(target, fade_ns, yields)
        if self.activity is None:
            chip.show(target, decision)
        if prove:
            chip.prove_lit(just_started=was_dark)
            chip.proven = True
        state.wish, self.decision, self.target = wish, decision, target

    def _start_fade(self, target: int, fade_ns: int, yields: bool) -> None:
        """If a fade to dark cannot be made, there is no activity, and the light goes out at once."""
        with suppress(*() if target else FAILURES):
            self._announce_activity()
            if (step := self.driver.position() or self._state.step) is None:
                self.chip.show(step := self.target, self.decision)
            fade = self.chip.start_fade(step, target, fade_ns)
            fade.yields, self.activity = yields, fade

    def _announce_activity(self) -> None:
        """After a kill, the next owner must not take a step of this activity for somebody's choice."""
        self._state.moving = True
        self._record.write(self._state)

    def _arrive(self) -> None:
        self._end_activity()
        self.chip.show(self.target, self.decision)

    def _mend(self) -> None:
        if not self.chip.shows(self.decision):
            self._arrive()

    def tick(self) -> None:
        """An interrupt leaves a fade running, so that stop() can end it where it has got to."""
        activity, driver = self.activity, self.driver
        try:
            now_ns = self.clock.now_ns()
            if driver.wake_ns is not None and now_ns >= driver.wake_ns:
                driver.wake()
            if activity and activity.next_ns is not None and now_ns >= activity.next_ns:
                self._advance(activity, now_ns)
            self._commit()
        except Exception as error:
            self._roll_back(error)

    def _advance(self, activity: Activity, now_ns: int) -> None:
        step, last = self._state.step, max(self.target, self.levels.dimmest_step)
        with suppress(*() if self.target else FAILURES):  # a fade to dark that fails goes dark at once
            if isinstance(activity, SteppedFade) and now_ns < (activity.end_ns or 0):
                if (frame := activity.advance(now_ns)) != step:
                    self.chip.frame(frame)
                return
            if step and step != last:
                self.chip.frame(last)  # otherwise the board's `ramp` would draw out the rest of the way
        self._arrive()

    def restore(self) -> None:
        """Put the chip on the decision's step again, and cut any activity short."""
        state = self._state
        decision, prove = decide(state.wish, state.conditions), not (state.step or self.chip.faults.wait_s())
        self._go(state.wish, decision, self.levels.step(decision.output), 0, prove=prove)

    def stop(self, *, interrupted: bool = False) -> None:
        """Come to rest now: a fade stays where it has got to, and a flash ends.

        An interrupt can land anywhere, even in the handling of a failure, so the chip is then set again.
        """
        fade, step = self.activity, self.driver.position() or self._state.step
        try:
            if isinstance(fade, Fade) and step and step != fade.target:
                wish = Set(("level", self.levels.of_step(step))).applied(self.wish, self) or self.wish
                decision = decide(wish, self.conditions)
                self._go(wish, decision, self.levels.step(decision.output), 0, prove=False)
            elif interrupted or self.busy:
                self.restore()
            self.settle()
        finally:
            if self.busy:  # stopping failed too, and nobody will finish what it left
                self._end_activity()
                self._state.step = self.deadline_ns = self.driver.wake_ns = None
                self._record.write(self._state)

    def settle(self) -> None:
        """Wait until all that was asked for is done."""
        while self.deadline_ns is not None:
            self.clock.sleep_ns(self.deadline_ns - self.clock.now_ns())
            self.tick()

    # Flash, the self-test and reset

    def _flash(self) -> None:
        faults = self.chip.faults
        with self._named_errors():
            length_ns, now_ns = self.driver.flash_ns(), self.clock.now_ns()
            if (wait_ns := self._state.health.cooled_ns - now_ns) > 0:
                wait = show(-(-wait_ns // 10**8) / 10, "s")  # rounded up to a tenth
                raise NotNowError("the LEDs are cooling after a flash", f"try again in {wait}")
        faults.require_rested()

        def flash() -> None:
            self._arrive()
            self.chip.prove_lit(just_started=False)  # a shorted string must not get the flash current
            self._state.step = None
            faults.note(flashed=True, cooled_ns=now_ns + length_ns * (1 + FLASH_REST_RATIO))
            self.driver.flash()
            self.activity = Flash(end_ns := self.clock.now_ns() + length_ns)
            faults.note(cooled_ns=end_ns + length_ns * FLASH_REST_RATIO)

        self._take_over(flash)

    def _show_step(self, step: int, string: int | None) -> None:
        if string is not None and string not in self.driver.separate_strings:
            cause = f"{self.name}: string {string} cannot be lit alone"
            raise UsageError(cause, "see `strings` in the board file")
        if step:
            self.chip.faults.require_rested()

        def show_step() -> None:
            self.activity, self.chip.proven = SelfTest(), False
            self._announce_activity()
            self.driver.light_only(string)
            if step:
                self.chip.frame(min(step, self.levels.step(100)))  # without the board's own ramps
                self.chip.prove_lit(just_started=True)
            else:
                self.chip.show(0, self.decision)

        self._take_over(show_step)

    def _reset(self) -> None:
        with self._named_errors():
            self.driver.require_reset()
        self.chip.faults.require_rested()

        def reset() -> None:
            self._end_activity()
            self.chip.proven = False
            self._announce_activity()
            self.chip.reset()
            self._arrive()
            self.chip.prove_lit(just_started=True)  # a string that is still shorted is dropped again

        self._take_over(reset)

    # Health

    def check(self, *, repair: bool = False) -> bool:
        """Read the chip, and return whether something else had moved it. `repair` puts it back."""
        if isinstance(self.activity, Flash):
            return False
        self.follow()
        lost = False
        with self._named_errors():
            self.chip.poll()
            if self.driver.POLLED and (step := self.driver.sense()) != self.step:
                lost, testing = not self.driver.has_reset(), isinstance(self.activity, SelfTest)
                self._take(self.chip.found_on(step, self.decision), trust_record=repair or testing)
                self.activity = self.activity if testing else None
                self._commit()
        if repair and not self.busy:
            self._repair()
        return lost

    def _repair(self) -> None:
        if self.chip.shows(self.decision):
            return self._commit()
        try:
            return self.restore()  # moves no pin if all is well
        finally:
            if self.step is None and self.driver.POLLED:  # the chip answers, but cannot be lit
                with suppress(OSError, BacklightError):
                    self._state.step = self.driver.sense()

    def registers(self, *, faults: bool = False) -> list[dict[str, Any]]:
        """With `faults`, the flags are read as check() reads them: latched, and not during a back-off."""
        with self._named_errors():
            if faults and self.driver.POLLED and not isinstance(self.activity, Flash):
                self.chip.poll()
            return self.driver.registers(faults=faults)
