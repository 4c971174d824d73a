"""The one owner of a backlight's state, and all its policy: level, power, limits, fades, flash and faults.

Nothing here waits for a fade or a flash. Whoever holds the controller calls tick() at `deadline_ns`, until
that is None.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Literal, NoReturn

from backlight.board import Entry
from backlight.bus import Buses
from backlight.core import sharing
from backlight.core.fade import Fade, SteppedFade
from backlight.core.faults import Faults
from backlight.core.i2c_watch import Stalls, WatchedBuses
from backlight.core.levels import Levels
from backlight.core.memory import RecordedMemory, Stamps
from backlight.core.status import Status
from backlight.core.values import Value
from backlight.driver import Concern
from backlight.errors import BacklightError, HardwareError, NotNowError, UsageError
from backlight.state import DEFAULT_LEVEL, UNCAPPED, USER, AutomationState, Request, State
from backlight.state.live import LiveRecord
from backlight.units import show

FLASH_REST_RATIO = 10  # after a flash, the LEDs cool for this many times its length

# What became of a request. All but "ignored" take over from a running fade. "chosen" means that the user
# named a level, even the one already in force, and "quiet" that they did so without waking the panel.
Result = Literal["ignored", "taken", "chosen", "quiet"]
REFUSALS = UsageError, NotNowError  # these are raised before a pin moves, so a running fade goes on


class Controller:
    def __init__(self, entry: Entry, buses: Buses, stalls: Stalls | None = None) -> None:
        self.entry, self.name = entry, entry.name
        self.buses = WatchedBuses(
            buses, {} if stalls is None else stalls, lambda count: self._faults.count_retries(count)
        )
        self.clock = buses.clock
        self.driver = entry.driver()
        self.shared = self.driver.SHARED  # if so, call follow() before each request and each tick()
        self.deadline_ns: int | None = None
        self._record = LiveRecord()
        self._fade: Fade | None = None
        self._flashing = self._testing = False
        self._proven = False  # the chip was seen to run, so a change of level need not read its faults

    def open(
        self,
        open_record: Callable[[], LiveRecord] = LiveRecord,
        *,
        saved_level: Callable[[], float | None] = lambda: None,
        stamps: Stamps | None = None,
        trust_record: bool = False,
        new_model: bool = False,
    ) -> None:
        """Take the chip as it is. Where it disagrees with the record the chip wins, unless `trust_record`.

        A shared device wins even then, unless it is a `new_model`, which nobody else can have written.
        """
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
                self._state = state = record.found or State(Request(last_lit=saved_level() or DEFAULT_LEVEL))
                self._faults = Faults(self.name, self.driver, state, record)
                step = self.driver.adopt(RecordedMemory(state, record, stamps))
        except BaseException:
            self.close()
            raise
        self._fallback = state.request  # stands again if the running fade fails
        if self.shared and not new_model:
            step = self._found_shared(step, resume=trust_record)
        self._found_on(step, trust_record=trust_record)

    def _found_shared(self, step: int | None, *, resume: bool) -> int | None:
        """Follow what other programs have written since the last owner. With `resume`, its fade goes on."""
        state, now = self._state, self.driver.setting
        if step is None or now is None or (state.step is None and not self.first_use):
            return None  # after a failed write, the device may read as what it does not show
        low, high = sorted((state.step or 0, self.target))
        if resume and state.moving and low <= step <= high:
            return None  # this is a frame of that fade, so the request is to be given again
        self._take_over(sharing.as_recorded(state), now)
        state.step, state.moving = step, False
        return step

    def _found_on(self, step: int | None, *, trust_record: bool) -> None:
        """Note the chip's step. If someone else has put it there, the standing request follows."""
        state, request = self._state, self._state.request
        expected = step is not None and (step == self.target or (step == state.step and not state.moving))
        if step == 0 and self.target and self.driver.has_reset():
            was_lit, state.step = state.step != 0, 0
            if was_lit:
                self._faults.count_reset()
        elif step != 0 and not expected and self.buses.undriven():
            step = None
        elif trust_record or (step == 0 and self.faults):  # a fault is no change of mind
            pass
        elif step == 0 and self.target:
            state.request = request._replace(power=False)
        elif step != 0 and not expected:
            level = self.levels.of_step(step) if step else request.level or request.last_lit
            state.request = request.followed_by(level, True, chosen=level != request.last_lit)
        state.step, state.moving, self._proven = step, False, False

    def close(self) -> None:
        self._record.close()
        self.buses.close()

    # What others may read

    @property
    def request(self) -> Request:
        """The standing request: the last one that succeeded."""
        return self._state.request

    @property
    def target(self) -> int:
        """The step that the standing request calls for."""
        return self.step_for(self._state.request)

    @property
    def step(self) -> int | None:
        """The step that the chip was last put on, or found on."""
        return self._state.step

    @property
    def moving(self) -> bool:
        return self._state.moving

    @property
    def fading(self) -> bool:
        return self._fade is not None and not self._flashing

    @property
    def faults(self) -> tuple[str, ...]:
        return self._state.health.faults

    @property
    def automation(self) -> AutomationState | None:
        return self._state.automation

    def step_for(self, request: Request) -> int:
        return self.levels.step(request.level, request.cap) if request.power else 0

    # Requests

    def set(self, value: Value, fade_ns: int = 0, wake: bool = True) -> Result:
        """Without `wake`, a dark panel stays dark and a dimmed one dimmed, and idle goes on counting."""
        kind, amount = value
        if kind == "level":
            pass
        elif kind == "change":
            if amount == 0 or (amount < 0 and wake and not self.target):
                return "ignored"
            amount = self.levels.moved(self.request.level, amount)
        else:
            full_ma = self.driver.full_scale_ma
            if full_ma is None:
                cause = f"{self.name}: its LED current is not known, so {show(amount, 'mA')} has no level"
                raise UsageError(cause, "give a level from 0 to 100")
            if amount > full_ma * (1 + 5e-4):  # the margin accepts the rounded figure that status shows
                cause = f"{self.name}: {show(amount, 'mA')} is above the full scale"
                raise UsageError(cause, f"use up to {show(full_ma, 'mA')}")
            amount = amount and self.levels.of_step(self.driver.scale.nearest(amount / full_ma))
        request = self._state.request
        if wake:
            self.submit(request.followed_by(amount, True, UNCAPPED, USER, True), fade_ns)
            return "chosen"
        power = request.power and bool(request.level or not amount)  # a level of 0 is an off too
        request = request.followed_by(amount, power, request.cap, USER, True)
        if self.step_for(request) == self.target:  # a running fade, such as one to dark, keeps its pace
            fade = self._fade if self.fading else None
            fade_ns = max(fade.end_ns - self.clock.now_ns(), 0) if fade else 0
        self.submit(request, fade_ns)
        return "quiet"

    def set_keeping_power(self, level: float) -> Result:
        request = self._state.request
        self.submit(request.followed_by(level, request.power, UNCAPPED, USER, True))
        return "chosen"

    def on(self, fade_ns: int = 0) -> Result:
        return self.submit(
            self.request.followed_by(self.request.level or self.request.last_lit, True), fade_ns
        )

    def off(self, fade_ns: int = 0) -> Result:
        return self.submit(self.request.followed_by(self.request.level, False), fade_ns)

    def toggle(self, fade_ns: int = 0) -> Result:
        return self.off(fade_ns) if self.target and self._state.step != 0 else self.on(fade_ns)

    def restore(self) -> Result:
        """Give the chip the standing request again, and cut short a fade or flash."""
        return self.submit(self.request, prove=not (self._state.step or self._faults.wait_s()))

    def submit(self, request: Request, fade_ns: int = 0, *, prove: bool = True) -> Result:
        """Every change comes through here. If it fails, the request before it stands.

        With `prove`, a chip that can report faults and has not yet been seen to run is asked for them, and
        the request fails if the chip stays dark.
        """
        state = self._state
        before, step_before = state.request, state.step
        target = self.levels.step(request.level, request.cap) if request.power else 0  # step_for(), inlined
        if not self._proven:
            if prove and target:
                self._faults.require_rested()
            self._end_test()
        try:
            if fade_ns:
                self._start_fade(target, fade_ns)
            else:
                self._apply(target)
            if not target:
                self._proven = False
                self._park(request)
            elif not self._proven and prove:
                self._prove_lit(just_started=not step_before)
                self._proven = True
            state.request, self._fallback = request, before
            self._commit()
        except BaseException as error:
            self._roll_back(error, before)
        return "taken"

    def follow(self) -> Result:
        """Make another program's write to a shared device the standing request. That ends a fade."""
        state, driver = self._state, self.driver
        before = driver.setting
        try:
            shown = driver.sense()
            now = driver.setting
            if before is None or now is None or now == before or state.step is None:
                return "ignored"
            passing = state.moving or state.request.cap < state.request.level  # the step was not the level's
            moved = now[0] != before[0]
            self._end_test()
            self._take_over(before, now)
            state.step, self._fade, self._fallback = shown, None, state.request
        except (OSError, BacklightError) as error:
            self._roll_back(error, state.request)
        except BaseException:
            driver.setting = before  # so that the next look finds the write again
            raise
        try:
            if self.target and not shown:
                self._apply(now[0])
            elif passing and not moved:
                self._park(state.request)
            self._commit()
        except BaseException as error:
            self._roll_back(error, self._fallback)
        return "chosen" if moved else "taken"

    def _take_over(self, before: sharing.Setting | None, now: sharing.Setting) -> None:
        state = self._state
        if now != before:
            state.request = sharing.followed(state.request, self.levels, before, now)
            outside_step = now[0] if self.target not in (0, now[0]) else 0
            state.health = state.health._replace(parked_step=now[0], outside_step=outside_step)

    def _park(self, request: Request) -> None:
        state = self._state
        if self.shared and state.step == 0:
            state.step = None  # should this fail, what the device holds is nobody's request
            self.driver.park(step := sharing.parked_step(request, self.levels))
            state.step, state.health = 0, state.health._replace(parked_step=step)

    def _shows_request(self) -> bool:
        """Say whether a shared device is as the request has it, or as the program that made the request."""
        state, request = self._state, self._state.request
        unlimited = self.levels.nearest(min(request.level, request.cap)) if self.target else 0
        return state.step == self.target or 0 != state.step == state.health.outside_step == unlimited

    def _prove_lit(self, *, just_started: bool) -> None:
        if self.driver.POLLED and self._state.step:
            self._faults.prove_lit(self._state.step, just_started=just_started)

    def plan(self, request: Request) -> None:
        """Replace the standing request and move no pin. The daemon settles its first light this way."""
        self._state.request = request

    def return_to(self, level: float) -> None:
        """Choose the level that `on` returns to from level 0."""
        if level != self._state.request.last_lit:
            self._state.request = self._state.request._replace(last_lit=level)
            self._record.write(self._state)

    def remember(self, automation: AutomationState) -> None:
        if automation != self._state.automation:
            self._state.automation = automation
            self._record.write(self._state)

    def end_holds(self) -> Result:
        """`auto` with no daemon: the next one finds no hold in the record."""
        if automation := self._state.automation:
            self.remember(automation.without_holds()._replace(level_fixed=False, last_seen=None))
        return "ignored"

    def _apply(self, step: int) -> None:
        self.driver.apply(step)
        self._state.step, self._fade, self._flashing = step, None, False

    def _commit(self) -> None:
        fade, wake_ns = self._fade, self.driver.wake_ns
        self._state.moving = fade is not None or self._testing
        self.deadline_ns = wake_ns if fade is None else min(fade.next_ns, wake_ns or fade.next_ns)
        self._record.write(self._state)

    def _roll_back(self, error: BaseException, before: Request) -> NoReturn:
        """Put the request back as it was, and the light too if the bus lets us. Then raise the error."""
        self._state.request, self._state.step = before, None
        self._fade, self._flashing, self._proven, self.deadline_ns = None, False, False, None
        self._end_test()
        try:
            with suppress(OSError, BacklightError):
                self._apply(self.target)
                self._park(before)
        finally:
            self._commit()
        with self._named_errors():
            raise error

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

    # Fades and flash

    def _start_fade(self, target: int, fade_ns: int) -> None:
        """A fade from or to dark runs from or to the dimmest step that min_level allows."""
        state, driver, start_ns = self._state, self.driver, self.clock.now_ns()
        step = driver.position() or state.step
        if step is None:
            self._apply(step := self.target)
        first, last = max(step, self.levels.dimmest_step), max(target, self.levels.dimmest_step)
        if step == target:
            driver.frame(step)  # stops the chip's own ramp, if that is just passing this step
            self._fade, state.step = Fade(target, start_ns + fade_ns), step
        elif ramp_ns := driver.ramp(first, last, fade_ns):
            self._fade, state.step = Fade(target, self.clock.now_ns() + ramp_ns), last
        else:
            driver.frame(first)
            self._fade = SteppedFade(self.levels, first, target, start_ns, start_ns + fade_ns)
            state.step = first

    def tick(self) -> None:
        state, driver, fade = self._state, self.driver, self._fade
        try:
            now_ns = self.clock.now_ns()
            if driver.wake_ns is not None and now_ns >= driver.wake_ns:
                driver.wake()
            if fade is not None and now_ns >= fade.end_ns:
                if state.step and state.step != (last := max(fade.target, self.levels.dimmest_step)):
                    driver.frame(last)  # otherwise the board's `ramp` would draw out the rest of the way
                self._apply(fade.target)
                self._park(state.request)
            elif fade is not None and now_ns >= fade.next_ns and (step := fade.advance(now_ns)) != state.step:
                driver.frame(step)
                state.step = step
            self._commit()
        except Exception as error:
            self._roll_back(error, self._fallback)

    def stop(self, *, interrupted: bool = False) -> None:
        """Come to rest now: a fade stays where it has got to, and a flash ends.

        An interrupt can land anywhere, even in the handling of a failure, so the chip is then set again.
        """
        fade, step = self._fade, self.driver.position() or self._state.step
        try:
            if fade is not None and step and step != fade.target:
                self.submit(
                    self.request.followed_by(self.levels.of_step(step), True, chosen=True), prove=False
                )
            elif interrupted or self._unfinished():
                self.restore()
            self.settle()
        finally:
            if self._unfinished():  # stopping failed too, and nobody will finish what it left
                self._state.step = self._fade = self.deadline_ns = self.driver.wake_ns = None
                self._record.write(self._state)

    def _unfinished(self) -> bool:
        """The deadline alone cannot tell, because an interrupt can come before it has been worked out."""
        return self._testing or (self.deadline_ns, self._fade, self.driver.wake_ns) != (None, None, None)

    def settle(self) -> None:
        """Wait until all that was asked for is done."""
        while self.deadline_ns is not None:
            self.clock.sleep_ns(self.deadline_ns - self.clock.now_ns())
            self.tick()

    def flash(self) -> Result:
        with self._named_errors():
            length_ns, now_ns = self.driver.flash_ns(), self.clock.now_ns()
            if (wait_ns := self._state.health.cooled_ns - now_ns) > 0:
                wait = show(-(-wait_ns // 10**8) / 10, "s")  # rounded up to a tenth
                raise NotNowError("the LEDs are cooling after a flash", f"try again in {wait}")
        self._faults.require_rested()
        self._fallback = self.request
        try:
            self._end_test()
            self._apply(self.target)
            self._prove_lit(just_started=False)  # a shorted string must not get the flash current
            self._state.step, self._flashing = None, True
            self._faults.note(flashed=True, cooled_ns=now_ns + length_ns * (1 + FLASH_REST_RATIO))
            self.driver.flash()
            self._fade = Fade(self.target, self.clock.now_ns() + length_ns)
            self._faults.note(cooled_ns=self._fade.end_ns + length_ns * FLASH_REST_RATIO)
            self._commit()
        except BaseException as error:
            self._roll_back(error, self._fallback)
        return "taken"

    # The self-test

    def test(self, step: int, string: int | None = None) -> Result:
        """Show a step, on one string or all, and leave the standing request alone. Any request ends this."""
        if string is not None and string not in self.driver.separate_strings:
            raise UsageError(
                f"{self.name}: string {string} cannot be lit alone", "see `strings` in the board file"
            )
        self._faults.require_rested()
        self._fallback, self._proven = self.request, False
        try:
            self._testing = True
            self.driver.light_only(string)
            self.driver.frame(step := min(step, self.levels.step(100)))  # without the board's own ramps
            self._state.step, self._fade, self._flashing = step, None, False
            self._commit()
            self._prove_lit(just_started=True)
        except BaseException as error:
            self._roll_back(error, self._fallback)
        return "taken"

    def end_test(self) -> Result:
        astray = self._state.step is None and not self._flashing  # a step failed, and so did the way back
        return self.restore() if self._testing or astray else "ignored"

    def _end_test(self) -> None:
        if self._testing:
            self.driver.light_only(None)
            self._testing = False

    # Health

    def check(self, *, repair: bool = False) -> bool:
        """Read the chip, and return whether something else had moved it. `repair` puts it back."""
        if self._flashing:
            return False
        state, lost = self._state, False
        if self.shared and not repair:
            self.follow()
        elif self.shared and self._shows_request():
            self._commit()
            return False
        with self._named_errors():
            if self._faults.poll():
                self._proven = False
            if self.driver.POLLED and (step := self.driver.sense()) != state.step:
                lost, self._fade = not self.driver.has_reset(), None
                self._found_on(step, trust_record=repair or self._testing)
                self._commit()
        if repair and not self._testing and self._fade is None and self.deadline_ns is None:
            try:
                self.restore()  # moves no pin if all is well
            finally:
                if state.step is None and self.driver.POLLED:  # the chip answers, but cannot be lit
                    with suppress(OSError, BacklightError):
                        state.step = self.driver.sense()
        return lost

    def reset(self) -> Result:
        """Restart the chip, forget its faults, and give it the standing request again."""
        with self._named_errors():
            self.driver.require_reset()
        self._faults.require_rested()
        self._fallback, self._proven, stalled = self.request, False, self.buses.stalled()
        try:
            self._end_test()
            with suppress(OSError, HardwareError):  # a chip that does not answer needs its reset the most
                self._faults.poll()
            self.buses.try_again(stalled)
            self.driver.reset()
            self._faults.note(faults=(), resets=0, i2c_failures=0)  # the trips stay: this is one more restart
            self._apply(self.target)
            self._park(self.request)
            self._prove_lit(just_started=True)  # a string that is still shorted is dropped again
            self._commit()
        except BaseException as error:
            self._roll_back(error, self._fallback)
        return "taken"

    def concerns(self) -> Iterator[Concern]:
        """Yield what is worth knowing about the board's settings and the chip's past."""
        yield from self.driver.warnings()
        yield from self.driver.advice()
        yield from self._faults.concerns()

    def _doubts_about_light(self) -> Iterator[Concern]:
        if self._state.step == 0 and self.target and not self.faults:
            yield Concern("the chip is dark, though it should be lit", "run `backlight on`")
        for wire in self.buses.undriven() if self._state.step is None else ():
            yield Concern(
                f"nothing drives {wire} yet, so the LEDs may be lit", "`backlight off` or `on` drives it"
            )

    def status(self) -> Status:
        """Return what is known now. Call check() first for the chip's latest."""
        request, driver = self.request, self.driver
        step = driver.position() or self._state.step
        full_ma = driver.full_scale_ma
        share = driver.scale.fraction(step) if step else 0.0
        return Status(
            name=self.name,
            chip=driver.NAME.lower(),
            level=request.level,
            power=request.power,
            source="idle" if request.power and request.cap < request.level else request.source,
            step=step,
            steps=driver.scale.steps,
            current_ma=None if step is None or full_ma is None else full_ma * share,
            full_scale_ma=full_ma,
            min_level=self.levels.low,
            max_level=self.levels.high,
            faults=self.faults,
            warnings=tuple(map(str, (*self.concerns(), *self._doubts_about_light()))),
        )

    def registers(self, *, faults: bool = False) -> list[dict[str, Any]]:
        """With `faults`, the flags are read as check() reads them: latched, and not during a back-off."""
        with self._named_errors():
            if faults and self.driver.POLLED and not self._flashing and self._faults.poll():
                self._proven = False
            return self.driver.registers(faults=faults)
