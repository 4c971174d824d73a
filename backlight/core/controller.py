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

if TYPE_CHECKING:
    from backlight.core.status import Status

REFUSALS = UsageError, NotNowError  # these are raised before a pin moves, so a running fade goes on

Start = Callable[[int], None]  # begins an activity, given the step that the decision calls for


class Controller:
    """Other code may read the public attributes, and changes none of them."""

    state: State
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
        self.shared = self.driver.SHARED or self.driver.SLOW  # others set it too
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
                self.driver.clock, self.driver.hurried = self.clock, trust_record
                self.driver.claim(self.buses)
                options, scale = self.entry.options, self.driver.scale
                self.levels = Levels(
                    scale, linear=options.curve == "linear", low=options.min_level, high=options.max_level
                )
                self._record = record = open_record()  # only now can nobody else be changing it
                self.first_use = record.found is None  # since the boot
                self.state = state = record.found or State(Wish(saved_level() or DEFAULT_LEVEL))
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
        if not self.shared:
            return Chip
        if self.driver.SLOW:
            from backlight.core.slow import SlowChip

            return SlowChip
        from backlight.core.sharing import SharedChip

        return SharedChip

    def close(self) -> None:
        self._record.close()
        self.buses.close()

    # What others may read

    @property
    def step(self) -> int | None:
        """The step that the chip was last put on, or found on."""
        return self.state.step

    @property
    def faults(self) -> tuple[str, ...]:
        return self.state.health.faults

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
        if not isinstance(command, Change):
            return self._exercise(command)
        state = self.state
        if (wish := command.applied(state.wish, self)) is None:
            return None
        decision = decide(wish, state.conditions)
        if command.gentle:
            return self._change_gently(command, wish, decision)
        return self._transact(wish, decision, self._fade(command.fade_ns) if command.fade_ns else None)

    def _change_gently(self, command: Change, wish: Wish, decision: Decision) -> None:
        """Leave a flash, a self-test or a fade to the same step to finish by itself."""
        target, is_switch = self.levels.step(decision.output), isinstance(command, Switch)
        if self.activity is None:
            needs_pins = target != self.target or not is_switch
        else:
            needs_pins = target != self.target and isinstance(self.activity, Fade)
        if needs_pins:
            self._transact(wish, decision, self._fade(command.fade_ns, yields=True))
            self.settled_wish = wish if is_switch else self.settled_wish
        else:
            self.settled_wish = command.applied(self.settled_wish, self) or self.settled_wish
            self.state.wish, self.decision, self.target = wish, decision, target
            self._commit()

    def update(self, conditions: Conditions, fade_ns: int) -> None:
        """Follow the automation's sources. A flash, a self-test or a fade by hand finishes first."""
        state, was = self.state, self.state.conditions
        state.wish = lapsed(state.wish, was, conditions)
        self.settled_wish, state.conditions = lapsed(self.settled_wish, was, conditions), conditions
        urgent = conditions.blanked != was.blanked and isinstance(self.activity, Fade)
        if self.activity is None or self.activity.yields or urgent:
            decision = decide(state.wish, conditions)
            if self.levels.step(decision.output) != self.target:
                return self._transact(state.wish, decision, self._fade(fade_ns, yields=True))
            self.decision = decision
        return self._commit()

    def begin(self, command: Change, conditions: Conditions) -> None:
        """Take the daemon's first command and conditions at once, and move no pin: check() will do that."""
        state = self.state
        wish, was = command.applied(state.wish, self) or state.wish, state.conditions
        state.conditions, self.chip.attended = conditions, True
        self._stand(lapsed(wish, was, conditions))

    def unattend(self) -> None:
        """The daemon is going, so a dark device must again hold the level for whoever switches it on."""
        self.chip.attended = False
        if self.driver.SHARED and not self.target:
            self.restore()

    def vacate(self) -> None:
        """Leave the chip dark, as the board has stopped using it. That is no wish of the user's."""
        wish = self.state.wish
        self.command(commands.Off())
        self.settle()
        self._stand(wish)
        self._commit()

    def follow(self) -> None:
        """Take other programs' writes as commands. They end any activity, and stand whatever happens next."""
        try:
            if (written := self.chip.look()) is None:
                return
        except FAILURES as error:
            self._roll_back(error)
        self._end_activity()
        self._take(written)
        try:
            self.chip.noted()
            if self.chip.shows(self.decision):
                self._commit()
            else:
                self.restore()
        except (KeyboardInterrupt, SystemExit) as interrupt:  # the next look() would find no news to act on
            self._roll_back(interrupt)

    def _take(self, news: list[Change], *, trust_record: bool = False) -> None:
        """Make the wish follow what has been done to the chip."""
        wish = self.state.wish
        for command in news:
            if not (trust_record and isinstance(command, Found)):
                wish = command.applied(wish, self) or wish
        self._stand(wish)

    def _stand(self, wish: Wish) -> None:
        decision = decide(wish, self.state.conditions)
        self.state.wish = self.settled_wish = wish
        self.decision, self.target = decision, self.levels.step(decision.output)

    # The transaction

    def _transact(
        self, wish: Wish, decision: Decision, start: Start | None = None, prove: bool = True
    ) -> None:
        """Every change of the light starts here, and tick() carries it on. If it fails, it leaves no trace.

        `start` may begin an activity; if it does not, the chip goes straight to the decision's step. With
        `prove`, the change fails if a chip that has not yet been seen to run stays dark.
        """
        state, chip, target = self.state, self.chip, self.levels.step(decision.output)
        if prove := prove and target != 0 and not chip.proven:
            chip.faults.require_rested()
        self.turn += 1
        self.settled_wish = state.wish  # the change that this one takes over from counts as done
        try:
            was_dark = not state.step
            if self.activity:
                self._end_activity()
            if start:
                state.moving = True  # after a kill, no step from here on may be taken for somebody's choice
                self._record.write(state)
                start(target)
            if self.activity is None:
                chip.show(target, decision)
            if prove:
                chip.prove_lit(just_started=was_dark)
                chip.proven = True
            state.wish, self.decision, self.target = wish, decision, target
            self._commit()
        except BaseException as error:
            self._roll_back(error)

    def _commit(self) -> None:
        state, activity, deadline_ns = self.state, self.activity, self.driver.wake_ns
        if activity and activity.next_ns is not None:
            deadline_ns = min(activity.next_ns, deadline_ns or activity.next_ns)
        state.moving = activity is not None or deadline_ns is not None
        self.deadline_ns = deadline_ns
        self._record.write(state)
        if not state.moving:
            self.settled_wish = state.wish

    def _roll_back(self, error: BaseException) -> NoReturn:
        """The one way back: to the settled wish, and to its light if the bus lets us. Then it raises."""
        self.state.step, self.deadline_ns, self.chip.proven = None, None, False
        self._stand(self.settled_wish)
        self._end_activity()
        try:
            with suppress(OSError, BacklightError):
                self._arrive()
        finally:
            self._commit()
        with self._named_errors():
            raise error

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

    # Fades

    def _fade(self, length_ns: int, *, yields: bool = False) -> Start | None:
        def start(target: int) -> None:
            with suppress(*() if target else FAILURES):  # a fade to dark that fails goes dark at once
                if (step := self.driver.position() or self.state.step) is None:
                    self.chip.show(step := self.target, self.decision)
                fade = self.chip.start_fade(step, target, length_ns)
                fade.yields, self.activity = yields, fade

        return start if length_ns else None

    def _arrive(self) -> None:
        self._end_activity()
        self.chip.show(self.target, self.decision)

    def tick(self) -> None:
        """An interrupt leaves a fade running, so that stop() can end it where it has got to."""
        activity, driver = self.activity, self.driver
        try:
            now_ns = self.clock.now_ns()
            if driver.wake_ns is not None and now_ns >= driver.wake_ns:
                self.chip.wake()
            if activity and activity.next_ns is not None and now_ns >= activity.next_ns:
                self._advance(activity, now_ns)
            self._commit()
        except Exception as error:
            self._roll_back(error)

    def _advance(self, activity: Activity, now_ns: int) -> None:
        step, last = self.state.step, max(self.target, self.levels.dimmest_step)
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
        state = self.state
        prove = not (state.step or self.chip.faults.wait_s())
        self._transact(state.wish, decide(state.wish, state.conditions), prove=prove)

    def stop(self, *, interrupted: bool = False) -> None:
        """Come to rest now: a fade stays where it has got to, and a flash ends.

        An interrupt can land anywhere, even in the handling of a failure, so the chip is then set again.
        """
        fade, step = self.activity, self.driver.position() or self.state.step
        try:
            if isinstance(fade, Fade) and step and step != fade.target:
                wish = Set(("level", self.levels.of_step(step))).applied(self.state.wish, self)
                assert wish
                self._transact(wish, decide(wish, self.state.conditions), prove=False)
            elif interrupted or self.busy:
                self.restore()
            self.settle()
        finally:
            if self.busy:  # stopping failed too, and nobody will finish what it left
                self._end_activity()
                self.deadline_ns = None
                self.chip.abandon()
                self._record.write(self.state)

    def settle(self) -> None:
        """Wait until all that was asked for is done."""
        while self.deadline_ns is not None:
            self.clock.sleep_ns(self.deadline_ns - self.clock.now_ns())
            self.tick()

    # Flash, the self-test and reset

    def _exercise(
        self, command: commands.Flash | commands.Reset | commands.ShowStep | commands.EndTest
    ) -> None:
        """These leave the wish alone. Each is refused before a pin moves, if it is refused at all."""
        if isinstance(command, commands.EndTest):
            astray = self.step is None or (self.shared and not self.chip.shows(self.decision))
            failed = self.activity is None and astray  # a step failed, and so did the way back
            return self.restore() if failed or isinstance(self.activity, SelfTest) else None
        with self._named_errors():
            if isinstance(command, commands.Flash):
                start = self._flash()
            elif isinstance(command, commands.Reset):
                start = self._reset()
            else:
                start = self._show_step(command.step, command.string)
        if not (isinstance(command, commands.ShowStep) and command.step == 0):
            self.chip.faults.require_rested()
        return self._transact(self.state.wish, self.decision, start, prove=False)

    def _flash(self) -> Start:
        length_ns = self.chip.flash_ns()

        def start(target: int) -> None:
            self._arrive()
            self.activity = Flash(self.chip.flash(length_ns))

        return start

    def _reset(self) -> Start:
        self.driver.require_reset()

        def start(target: int) -> None:
            self.chip.reset()
            self._arrive()
            self.chip.prove_lit(just_started=True)  # a string that is still shorted is dropped again

        return start

    def _show_step(self, step: int, string: int | None) -> Start:
        if string is not None and string not in self.driver.separate_strings:
            raise UsageError(f"string {string} cannot be lit alone", "see `strings` in the board file")

        def start(target: int) -> None:
            self.activity, self.chip.proven = SelfTest(), False
            self.driver.light_only(string)
            if step:
                self.chip.frame(min(step, self.levels.step(100)))  # without the board's own ramps
                self.chip.prove_lit(just_started=True)
            else:
                self.chip.show(0, self.decision)

        return start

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
                    self.state.step = self.driver.sense()

    def registers(self, *, faults: bool = False) -> list[dict[str, Any]]:
        """With `faults`, the flags are read as check() reads them: latched, and not during a back-off."""
        with self._named_errors():
            if faults and self.driver.POLLED and not isinstance(self.activity, Flash):
                self.chip.poll()
            return self.driver.registers(faults=faults)
