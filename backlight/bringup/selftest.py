"""The self-test: it lights a new board step by step, and says only what it could verify."""

from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass

from backlight.api.handle import Backlight
from backlight.bringup import dimmest
from backlight.circuit.checks import about
from backlight.core.selftest_plan import Rung
from backlight.core.status import Status
from backlight.errors import BacklightError, UsageError
from backlight.fake.model import Model
from backlight.guide import Finding, failure, passed
from backlight.units import plain

DWELL_S = 0.15  # on each step, so that the user can follow it
SETTLE_S = 6  # for a model's slowest ramp, on its virtual clock
_REPAIR = "repair it, then run `backlight reset` and test again"

YES, NO, SKIP, DARK, BRIGHT, OTHER = "y", "n", "skip", "dark", "bright", "other"
_COMPLAINTS = {  # how the report puts each, and the next step
    DARK: ("dark or too dim", "with the power off, check the supply, the wiring and the LEDs' polarity"),
    BRIGHT: (
        "too bright",
        "keep it off until you have checked the parts, and any inverter, against the board file",
    ),
    OTHER: ("not as described", "with the power off, check the wiring and the parts against the board file"),
}


@dataclass(frozen=True)
class Observer:
    """Who watches the LEDs: the user, a model, or nobody."""

    wait: Callable[[float], object]
    ask: Callable[[str, Sequence[str]], str] | None = (
        None  # returns one of the answers; the last is the default
    )
    model: Model | None = None


class _Disagreed(Exception):
    """The user did not see what they should have. The LEDs are dark, and the test must not go on unasked."""

    def __init__(self, topic: str, expected: str, complaint: str) -> None:
        self.complaint, (found, remedy) = complaint, _COMPLAINTS[complaint]
        self.finding = failure(topic, f"you found it {found}, where it should be {expected}", remedy)


def unverified(topic: str, message: str, remedy: str = "") -> Finding:
    return Finding("unverified", topic, message, remedy)


_STOPPED = unverified("stopped", "the test went dark at your answer, and did not go on")


class SelfTest:
    def __init__(self, light: Backlight, observer: Observer) -> None:
        self._light, self._observer, self.plan = light, observer, light._selftest_plan()
        self._model_ma = 0.0  # at the last step that was looked at

    def run(self) -> Generator[Finding, None, None]:
        """The caller must close the generator, as that too restores the level."""
        too_bright = False
        try:
            yield from self._exercise()
        except _Disagreed as stop:
            too_bright = stop.complaint == BRIGHT
            yield stop.finding
            yield _STOPPED
        except BacklightError as error:
            yield failure("stopped", error.cause, error.remedy)
        finally:
            restored = self._restore(stay_dark=too_bright)
        yield self._faults()
        yield restored

    def _show(self, step: int, string: int | None = None) -> Status:
        self._light._selftest_show(step, string)
        self._observer.wait(SETTLE_S if self._observer.model else DWELL_S)
        return self._light.status()

    def _ask(self, question: str, *answers: str) -> str:
        return self._observer.ask(question, answers) if self._observer.ask else answers[-1]

    def _darken(self) -> None:
        self._light._selftest_show(0, None)

    def _confirmed(self, topic: str, question: str, expected: str) -> bool:
        """Return False if nobody can tell. After a no, the LEDs go dark before anything else is asked."""
        if (answer := self._ask(question, YES, NO, SKIP)) == NO:
            self._darken()
            question = (
                "It is switched off now. Was it dark or too dim, too bright, or wrong in some other way?"
            )
            raise _Disagreed(topic, expected, self._ask(question, DARK, BRIGHT, OTHER))
        return answer == YES

    def _exercise(self) -> Iterator[Finding]:
        sweep = self.plan.sweep
        yield self._identity(status := self._show(sweep[0]))
        try:
            yield self._look(status, "dimly lit" if sweep[1:] else "lit")
        except _Disagreed as stop:
            if stop.complaint != DARK or not (rung := self._dimmest_seen()):
                raise
            yield self._floor(rung)
            if self._ask("The LEDs do light. Go on with the test, up to its top step?", YES, NO) == NO:
                yield _STOPPED
                return
            sweep = [rung[0], *(step for step in sweep if step > rung[0])]
        yield from self._strings(sweep[len(sweep) // 3])
        wrong = []
        for step in sweep:
            status = self._show(step)
            wrong += [step] * (status.step != step)
            if step in (sweep[len(sweep) // 2], sweep[-1]) and step != sweep[0]:
                yield self._look(status, "brighter than before")
        span = f"{len(sweep)} steps, from step {sweep[0]} up to step {sweep[-1]} of {status.steps}"
        if wrong:
            yield failure("sweep", f"the chip did not stay on step {wrong[0]}", "check its supply for dips")
        elif self.plan.readable:
            yield passed("sweep", f"{span}, were each read back")
        else:
            yield unverified("sweep", f"{span}, went to the pins, but the chip cannot confirm them")

    def _dimmest_seen(self) -> Rung | None:
        """Each rise in current waits for an answer, since a fault in the wiring may be what keeps it dark."""
        if not (rungs := self.plan.rungs):
            return None
        offer = "Some panels are dark at their lowest steps. Raise it bit by bit until you see light"
        if self._ask(f"{offer}, up to level {plain(rungs[-1][1])} at most?", YES, NO) == NO:
            return None

        def is_seen(rung: Rung) -> bool:
            current_ma = self._show(rung[0]).current_ma
            shown = f"level {plain(rung[1])}" + (f" ({about(current_ma, 'mA')})" if current_ma else "")
            answer = self._ask(f"Can you see any light at {shown}?", YES, NO, BRIGHT, "stop")
            if answer not in (YES, NO):
                raise _Disagreed(
                    f"light at step {rung[0]}", "dimly lit", BRIGHT if answer == BRIGHT else DARK
                )
            return answer == YES

        try:
            if not (rung := dimmest.search(rungs, is_seen)):
                raise _Disagreed(f"light at step {rungs[-1][0]}", "plainly lit", DARK)
        except _Disagreed:
            self._darken()
            raise
        self._darken()
        return rung

    def _floor(self, rung: Rung) -> Finding:
        step, level = rung
        message = f"the dimmest light that you saw was at level {plain(level)}, which is step {step}"
        if step <= self.plan.min_step:
            return passed("min_level", f"{message}; the board's min_level is no lower")
        remedy = f"give this backlight the line `min_level: {plain(level)}`, then run `sudo backlight apply`"
        return failure("min_level", message, remedy)

    def _identity(self, status: Status) -> Finding:
        """Report what was read. A plug-in's chip may have no ID, or its driver may not check it."""
        if not self.plan.readable:
            return unverified("chip", "it cannot be read, so nothing shows that it is there")
        if status.step != self.plan.sweep[0]:
            return failure("chip", "it answers, but does not keep its settings", "check its supply for dips")
        try:
            rows = self._light._registers(faults=False)
        except UsageError:
            return passed("chip", "it answers, and its step reads back as written")
        count = len({row["address"] for row in rows})
        ids = "".join(f"; its ID reads as {row['meaning']}" for row in rows if row.get("register") == "ID")
        return passed("chip", f"it answers, and its {count} registers read back{ids}")

    def _strings(self, step: int) -> Iterator[Finding]:
        if not self.plan.strings:
            yield unverified("strings", "this chip cannot light them one at a time")
        for string in self.plan.strings:
            topic = f"string {string}"
            try:
                faults = self._show(step, string).faults
            except BacklightError:
                if not _of_string(faults := self._light.status().faults, string):
                    raise
            if own := _of_string(faults, string):
                yield failure(topic, f"the chip reports {', '.join(own)}", _REPAIR)
            elif self._confirmed(topic, f"Is string {string} lit, and no other?", "lit alone"):
                yield passed(topic, "you saw it lit alone")
            elif self.plan.reports_faults:
                yield passed(topic, "it ran alone, and the chip reported no fault in it")
            else:
                yield unverified(topic, "it was switched on alone, but the chip reports no faults")

    def _look(self, status: Status, appearance: str) -> Finding:
        """Only the user, or with --fake the model, can tell what the LEDs do.

        Where the current is not known, all that can be told is whether the panel has this `appearance`.
        """
        topic, current_ma = f"light at step {status.step}", status.current_ma or 0
        if status.full_scale_ma:
            reading = f"{about(current_ma, 'mA')} in each string"
            if self.plan.sense_ohm:
                reading += f", or {about(current_ma * self.plan.sense_ohm, 'mV')} across the resistor `r_set`"
            expected, claim = f"lit with {reading}", f"a DC meter should show {reading}"
            question = f"A DC meter should show {reading}. Are the LEDs lit, and does any meter agree?"
        else:
            expected, claim = appearance, f"the panel should be {appearance}; its current is not known"
            question = f"Is the panel {appearance}?"
        if self._confirmed(topic, question, expected):
            return passed(topic, f"you confirmed that it is {expected}")
        if not (model := self._observer.model):
            remedy = (
                "" if self._observer.ask else "run the test on a terminal, which holds this level for you"
            )
            return unverified(topic, claim, remedy)
        if flaw := self._flaw(model, current_ma if status.full_scale_ma else None):
            return failure(topic, f"the model {flaw}", "on a real board, check the LEDs and the supply")
        return passed(topic, f"the model is {expected}")

    def _flaw(self, model: Model, current_ma: float | None) -> str | None:
        before_ma, self._model_ma = self._model_ma, model.current_ma
        if current_ma is None:
            return None if self._model_ma > before_ma else "is no brighter" if before_ma else "is not lit"
        for string in self.plan.strings or range(1, len(model.string_currents_ma) + 1):
            if abs((found_ma := model.string_currents_ma[string - 1]) - current_ma) > current_ma / 100:
                return f"has {about(found_ma, 'mA')} in string {string}, not {about(current_ma, 'mA')}"
        return None

    def _faults(self) -> Finding:
        if not self.plan.reports_faults:
            return unverified("faults", "this chip, as it is wired, reports none")
        try:
            faults = self._light.status().faults
        except BacklightError as error:
            return unverified("faults", f"they could not be read: {error.cause}")
        if faults:
            return failure("faults", f"the chip reports {', '.join(faults)}", _REPAIR)
        return passed("faults", "the chip reports none")

    def _restore(self, *, stay_dark: bool) -> Finding:
        try:
            if stay_dark:  # the level from before the test may be what harms the LEDs
                self._light.off()
            self._light._selftest_end()
        except BacklightError as error:
            return failure("restored", error.cause, error.remedy)
        if stay_dark:
            return passed("restored", "switched off, until `backlight on`")
        light = self._light
        return passed("restored", f"back at level {light.level:g}" if light.power else "off again")


def _of_string(faults: tuple[str, ...], string: int) -> list[str]:
    return [fault for fault in faults if fault.startswith(f"string-{string}-")]
