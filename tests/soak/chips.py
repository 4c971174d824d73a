"""Random operations on every wiring of every model, with trouble at any point of each.

A case is a wiring and its steps. A step is (operation, arguments, troubles, pause in µs), and a trouble is
(kind, point, amount): it strikes at that point of the operation, if the operation has so many. A takeover's
arguments are a level, a fade that nobody waits for and a delay, both in ms, and the operation that follows.
"""

import copy
import dis
import inspect
import os
import re
import sys
import threading
from collections import Counter
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from unittest import mock

import backlight
from backlight import fields
from backlight.api.direct import Direct
from backlight.bringup.selftest import Observer, SelfTest
from backlight.core.faults import HEALED_AFTER_S
from backlight.errors import BacklightError, HardwareError, UsageError
from backlight.fake.clock import VirtualClock
from backlight.fake.model import Ramp
from tests.support.rigs import CHIPS, MS, SECOND, WIRINGS, Bench

STEPS_PER_CASE = 100
FADES_S = (0, 0, 0, 0, 0, 0.001, 0.02, 0.128)
PAUSES_US = (0, 0, 0, 300, 1000, 10_000, 70_000, 4_000_000)
FLASH_MA = 40  # in every wiring that has one
# Violations that no driver can prevent, by the trouble that causes each. See docs/contributing/testing.md.
INJECTED = {
    "stretch": re.compile("too long to count, too short to shut down"),
    "refuse": re.compile("went off before ENA"),
    "reset": re.compile("EN's first high lasted|enabled, which has no LEDs|PWM input was sampled for"),
}

SETS = {"set": {}, "no-wait": {"wait": False}, "no-wake": {"wake": False}}
CHANGES = (*SETS, "on", "off", "toggle", "reset")  # if one returns, the chip has the request
AS_DAEMON = ("tend", "restart")  # its signals wait for the loop, so nothing interrupts these
OPERATIONS = (*["set"] * 5, *CHANGES, *AS_DAEMON, "flash", "status", "reopen")
SELFTEST_LENGTH = 25  # it is about so many times longer than the others, so it is that much rarer

_PRODUCT = os.path.dirname(backlight.__file__)
_FAKE = f"{_PRODUCT}/fake/"
# A line can start with these, where no signal can arrive: a `try:`, and the way into and out of a handler.
_SIGNAL_FREE = {dis.opmap[name] for name in ("NOP", "PUSH_EXC_INFO", "POP_EXCEPT", "RERAISE")}


def cases(rng, size):
    for number in range(-(-size // STEPS_PER_CASE)):
        chip = CHIPS[number % len(CHIPS)]
        wiring = rng.choice([wiring for wiring in WIRINGS if wiring.partition("-")[0] == chip])
        yield wiring, [_step(rng, chip) for _ in range(STEPS_PER_CASE)]


def _step(rng, chip):
    def level():
        return rng.choice([0, 100, rng.randrange(300) / 100, rng.randrange(101), rng.randrange(101)])

    operation, arguments = rng.choice(OPERATIONS), ()
    if rng.random() < 0.25 / SELFTEST_LENGTH:
        operation = "selftest"
    elif chip == "kernel" and rng.random() < 0.2:
        operation = "outside"  # another program writes the device
        arguments = rng.choice([("bl_power", 0), ("bl_power", 4), ("brightness", round(level() * 2.55))])
    elif operation in SETS:
        arguments = (rng.choice([level(), level(), "+7%", "-7%"]), rng.choice(FADES_S))
    elif operation in ("on", "off", "toggle"):
        arguments = (rng.choice(FADES_S),)
    kinds = ["refuse", "refuse", "reset", "interrupt", "line", "line", "kill"]
    kinds += ["stretch", "stretch"] * (chip == "aw9656")
    chosen = {rng.choice(kinds) for _ in range(rng.choice([0, 1, 1, 1, 1, 2]))}
    if "line" in chosen:  # a second Ctrl-C abandons the tidying up after the first, as it is meant to
        chosen.discard("interrupt")
    if operation in AS_DAEMON:
        chosen -= {"line", "interrupt"}
    troubles = [_trouble(rng, kind, operation) for kind in sorted(chosen)]
    if rng.random() < 0.1:
        fade = level(), rng.choice([30, 128]), rng.randrange(40)
        operation, arguments = "takeover", (*fade, operation, *arguments)
    return operation, arguments, troubles, rng.choice(PAUSES_US)


def _trouble(rng, kind, operation):
    most = rng.choice([40, 80, 300, 1500] if kind in ("line", "kill") else [3, 6, 20, 100])
    most *= rng.choice([1, 5, SELFTEST_LENGTH]) if operation == "selftest" else 1
    amounts = {"refuse": [1, 1, 3, 4, 1000], "stretch": [450, 600, 2400, 3000]}.get(kind, [0])
    return kind, rng.randrange(most), rng.choice(amounts)


class HeldThread(threading.Thread):
    """It leaves its work to whoever joins it, so that no scheduler decides the order and a case replays."""

    working = False

    def run(self):
        pass

    def join(self):
        super().join()
        with mock.patch.object(HeldThread, "working", True):
            super().run()


@mock.patch("threading.Thread", HeldThread)
def run(case, counts):
    wiring, steps = case
    bench = Bench(wiring)
    try:
        judge = Judge(bench, counts)
        for step in steps:
            judge.take(*step)
    finally:
        bench.controller.close()


def shrink(case):
    """Drop every step and trouble that the failure can do without."""
    wiring, steps = case

    def fails(steps):
        try:
            run((wiring, steps), Counter())
        except Exception:
            return True
        return False

    def simpler(steps):
        for width in (32, 8, 1):
            for at in reversed(range(0, len(steps), width)):
                yield steps[:at] + steps[at + width :]
        for at, (operation, arguments, troubles, pause_us) in enumerate(steps):
            for gone in troubles:
                fewer = [trouble for trouble in troubles if trouble != gone]
                yield [*steps[:at], (operation, arguments, fewer, pause_us), *steps[at + 1 :]]

    while smaller := next(filter(fails, simpler(steps)), None):
        steps = smaller
    return wiring, steps


def settled_ma(chip):
    """The current once the chip's ramps have ended. It asks a copy, so that no time passes for the driver."""
    later = copy.copy(chip)
    for name, value in vars(chip).items():
        if isinstance(value, Ramp | bytearray | set | list):
            setattr(later, name, copy.copy(value))
    later.on_status, later.clock = None, VirtualClock()
    later.clock.sleep_ns(chip.clock.now_ns() + 6 * SECOND - later.clock.now_ns())
    return later.current_ma


@contextmanager
def at_lines(actions):
    """Call each of {number: action} before that line of the product, counting as it runs."""
    lines, last = iter(range(sys.maxsize)), max(actions, default=0)

    def on_line(frame, event, argument):
        if event == "line" and frame.f_code.co_code[frame.f_lasti] not in _SIGNAL_FREE:
            if (number := next(lines)) == last:
                sys.settrace(None)
            if number in actions:
                actions[number]()
        return on_line

    def on_call(frame, event, argument):
        code = frame.f_code
        if code.co_filename.startswith(_FAKE) or frame.f_back.f_code.co_filename.startswith(_FAKE):
            return None  # it stands for the kernel and the chip
        # The fake bus hashes wires too, and fields.py changes nothing.
        ours = code.co_filename.startswith(_PRODUCT) and code.co_filename != fields.__file__
        return on_line if ours and not code.co_flags & inspect.CO_GENERATOR else None

    before = sys.gettrace()
    sys.settrace(on_call if actions else before)
    try:
        yield
    finally:
        sys.settrace(before)


class Judge:
    def __init__(self, bench, counts):
        self.bench, self.counts = bench, counts
        self.name = type(bench.chip).__name__
        self.struck = set()  # the troubles that the present operation has met
        self.excused = False  # something has failed, and no change has succeeded since
        self.unseen_reset = False  # an AW9656 has restarted at full current, and cannot say so
        self.unchecked_reset = False  # an AW99703 may be sampling its PWM input at the default rate
        self.was_astray = False  # the chip was not on the step that the request calls for
        self.flash_until_ns = 0

    def take(self, operation, arguments, troubles, pause_us):
        bench, counts = self.bench, self.counts
        self.before_fade = bench.light.level, bench.light.power  # it stands again if a takeover's fade fails
        was_reset = self.unseen_reset or self.unchecked_reset
        if operation == "takeover":
            level, fade_ms, after_ms, operation, *arguments = arguments
            bench.light.set(level, fade_ms / 1000, wait=False)
            bench.run(after_ms * MS)
        before = bench.light.level, bench.light.power
        error = self.attempt(operation, arguments, troubles)
        if "kill" in self.struck or (error and operation in ("reopen", "restart", "selftest")):
            if "kill" not in self.struck and not bench.light._closed:
                with suppress(HardwareError):
                    self.let_thread_run()  # Python waits for it at exit
            bench.controller.close()
            bench.clock.sleep_ns(400 * MS)  # for a process to start
            bench.kill()
        elif operation in AS_DAEMON:
            bench.controller.settle()  # the daemon's timer runs on, whatever became of the request
        elif {"line", "refuse"} <= self.struck and bench.controller.deadline_ns is not None:
            bench.controller.stop()  # as close() would: Ctrl-C cut short the tidying up after a failure
            counts["operations whose tidying up was left to close()"] += 1
        with suppress(*[HardwareError] * bool(error)):  # Ctrl-C may have come before the fade's own error
            self.let_thread_run()
        counts["operations"] += 1
        counts["self-tests"] += operation == "selftest"
        counts[f"operations on the {self.name}"] += 1
        counts["operations that raised"] += error is not None
        counts.update(f"struck by {kind}" for kind in self.struck)

        was_astray = self.was_astray
        self.judge_error(operation, error, before)
        self.judge_light(operation, arguments, error)
        self.judge_request(operation, arguments, error, before, was_astray)
        tripped = any("which has no LEDs" in violation for violation in bench.chip.violations)
        self.judge_limits(operation, was_reset)
        bench.clock.sleep_ns(pause_us * 1000)
        if tripped:  # the chip has a true fault to report, so do as its user is told to
            self.take("reset", (), [], HEALED_AFTER_S * 10**6)
            self.take("status", (), [], 0)
            assert not bench.controller.faults, "`reset` left a fault"

    def attempt(self, operation, arguments, troubles):
        """Gives what the operation raised."""
        bench, self.struck, self.operation = self.bench, set(), operation
        self.answered = False
        on_bus, on_lines, points = {}, {}, iter(range(sys.maxsize))
        for kind, point, amount in troubles:
            actions = on_lines if kind in ("line", "kill") else on_bus
            actions[point] = lambda kind=kind, amount=amount: self.strike(kind, amount)

        def count():
            if action := on_bus.get(next(points)):
                action()

        bench.bus.hook = count
        bench.clock.watchers.append(count)
        try:
            with at_lines(on_lines):
                self.operate(operation, arguments)
        except (KeyboardInterrupt, BacklightError) as error:
            if isinstance(error, KeyboardInterrupt) and not self.struck & {"interrupt", "line", "kill"}:
                raise  # a real one
            return error
        finally:
            bench.bus.hook = None
            bench.clock.watchers.remove(count)
            bench.bus.refuse(0)
            bench.bus.stretch(0, 0)
        return None

    def operate(self, operation, arguments):
        bench, light = self.bench, self.bench.light
        if operation == "selftest":  # as the command runs it
            observer = Observer(lambda seconds: bench.clock.sleep_ns(round(seconds * SECOND)))
            with light, closing(SelfTest(light, observer).run()) as findings:
                failures = {each.topic: each.message for each in findings if each.verdict == "failure"}
            assert self.struck or not failures, failures
            if "restored" in failures:
                raise HardwareError(failures["restored"])
        if operation in ("reopen", "restart", "selftest"):
            self.reopen(resume=operation == "restart")
        if operation in AS_DAEMON:
            bench.controller.check(repair=True)
            bench.controller.settle()
        elif operation in SETS:
            light.set(*arguments, **SETS[operation])
            self.answered = operation == "no-wake"
            self.let_thread_run()
        elif operation == "outside":
            attribute, value = arguments
            unnoticeable = getattr(bench.chip, attribute) == value
            bench.chip.store(attribute, value)
            light.status()
            self.let_thread_run()
            assert unnoticeable or getattr(bench.chip, attribute) == value, "the outside write was undone"
        elif operation not in ("reopen", "selftest"):
            getattr(light, operation)(*arguments)

    def let_thread_run(self):
        if thread := self.bench.light._background:
            thread.join()
        self.bench.light._open()  # as the next call would, this raises if the fade failed

    def reopen(self, *, resume):
        bench = self.bench
        bench.light.close()
        try:
            bench.light = Direct(bench.rig._controller(bench.board.entry(), trust_record=resume))
        except BaseException:
            bench.bus._claimed.clear()  # an interrupt ends the command, and the kernel frees what it held
            raise
        bench.light._decision()  # as `get` would, this raises if the chip did not answer

    def strike(self, kind, amount):
        bench = self.bench
        if kind == "reset" and "power-cycle" not in bench.chip.FAULTS:
            return
        # Ctrl-C goes to the main thread, where close() may be waiting. That must then take the lock.
        close_can_act = self.operation == "reopen" and not bench.light._lock._is_owned()
        if HeldThread.working and kind in ("interrupt", "line") and not close_can_act:
            return
        self.struck.add(kind)
        if kind == "refuse":
            bench.bus.refuse(amount)
        elif kind == "stretch":
            bench.bus.stretch(amount * 1000, 1 + amount % 7)  # 3 to 7 times; five in a row is a failure
        elif kind == "reset":
            bench.chip.inject("power-cycle")
            self.unseen_reset = bench.controller.driver.PASSES_THROUGH_FULL
        else:
            if kind == "kill":
                bench.controller.close()  # so that nothing that follows reaches the chip or the record
            raise KeyboardInterrupt

    def judge_error(self, operation, error, before):
        light = self.bench.light
        if error is None:
            # If tidying up after an interrupt fails, a self-test stops and reports that failure instead.
            reported = operation == "selftest" and "refuse" in self.struck
            assert reported or not self.struck & {"interrupt", "line"}, "the interrupt was swallowed"
        elif isinstance(error, BacklightError):
            assert str(error).startswith(f"{light.name}: "), error
            assert "\n" not in str(error), error
            expected = operation in ("flash", "reset") and (
                isinstance(error, UsageError) or "cooling" in str(error)
            )
            assert expected or (self.struck and isinstance(error, HardwareError)), error
            # A level that wakes nothing can succeed, and leave an earlier fade to fail after it.
            if (
                operation in (*SETS, "on", "off", "toggle")
                and self.struck <= {"refuse", "stretch"}
                and not self.answered
            ):
                assert (light.level, light.power) in (before, self.before_fade), "a failed request was kept"

    def judge_light(self, operation, arguments, error):
        bench, counts = self.bench, self.counts
        # light.status() asks the chip, which would also mend what an operation left wrong.
        unseen = "reset" in self.struck or (operation == "outside" and error)
        status = bench.light.status() if unseen else bench.controller.status()
        if (driver := bench.controller.driver).position():  # the board's own ramp is still on its way
            step = bench.controller.step
            status = replace(
                status, step=step, current_ma=step and bench.full_ma * driver.scale.fraction(step)
            )
        status = replace(status, current_ma=bench.reported_ma(status))
        current_ma = settled_ma(bench.chip)
        state = f"{current_ma} mA after {operation}{arguments}, which raised {error!r}; {status}"
        assert bench.controller.deadline_ns is None, f"work was left undone: {state}"

        done = error is None and operation in CHANGES and not (arguments and arguments[0] == "-7%")
        self.excused = (self.excused and not done) or error is not None
        self.excused |= bool(bench.controller.chip.trouble) and "refuse" in self.struck  # status warns of it
        if error is not None and "reset" in self.struck:
            self.unchecked_reset = getattr(driver.settings, "pwm_input", None) is not None
        if done and "reset" not in self.struck:
            self.unchecked_reset = False
            assert status.step == bench.controller.target, state
            self.unseen_reset &= operation != "reset" and status.step != 0
        never_driven = bench.controller.buses.undriven()
        if self.struck <= {"interrupt", "line"} and self.struck and not (self.was_astray or never_driven):
            assert status.step == bench.controller.target, f"an interrupt left it astray: {state}"
        self.was_astray = status.step != bench.controller.target

        if status.current_ma is None:
            assert self.excused or never_driven, f"unknown for no reason: {state}"
            counts["current reported as unknown, after an error or a kill or before the first change"] += 1
        elif abs(current_ma - status.current_ma) <= 1e-4 * current_ma + 1e-9:
            counts["current as reported"] += 1
        elif self.excused and self.unchecked_reset and not current_ma:
            counts["current not as reported: an AW99703 that reset as its owner failed, and is dark"] += 1
        elif self.excused and self.name == "OZ9906":  # one of two inputs was set, so it is between steps
            assert current_ma > 0, state
            assert driver.scale.nearest(current_ma / bench.full_ma) == status.step, state
            counts["current reported to the nearest step, after an error or a kill"] += 1
        else:
            assert self.unseen_reset, state
            assert (current_ma > 0) == (status.current_ma > 0), state
            counts["current not as reported: an AW9656 between its reset and its next darkness"] += 1

    def judge_request(self, operation, arguments, error, before, was_astray):
        """judge_light() has compared the current with the report. This compares both with what was asked."""
        light, chip, controller = self.bench.light, self.bench.chip, self.bench.controller
        now = light.level, light.power
        if operation in SETS and not error and "reset" not in self.struck:
            assert isinstance(arguments[0], str) or light.level == arguments[0], now
            if operation == "no-wake":
                assert all(before) or not settled_ma(chip), "it woke the panel"
            else:
                assert light.power or arguments[0] == "-7%", now
        elif operation == "selftest" or (operation == "reopen" and before != self.before_fade):
            # The next owner takes the chip as it finds it, such as where Ctrl-C has left a fade.
            unsettled = before != self.before_fade or was_astray or "refuse" in self.struck
            excused = self.struck & {"kill", "reset"} or (error and unsettled)
            assert excused or now == before, f"{before} was lost"
            assert excused or error or controller.step == controller.target, "the light did not come back"
        lit = sum(map(bool, chip.string_currents_ma)) if controller.step else 0  # an off ramp may still run
        assert self.excused or not 0 < lit < len(controller.driver.separate_strings), "a string was left dark"

    def judge_limits(self, operation, was_reset):
        bench = self.bench
        chip, now_ns = bench.chip, bench.clock.now_ns()
        if operation == "flash":
            with suppress(UsageError):
                self.flash_until_ns = now_ns + bench.controller.driver.flash_ns()
        most_ma = FLASH_MA if self.flash_until_ns else bench.full_ma * 1.0001
        assert chip.peak_ma <= most_ma, f"{chip.peak_ma} mA flowed, and the limit is {most_ma}"
        chip.peak_ma = 0
        if now_ns > self.flash_until_ns:
            self.flash_until_ns = 0
        struck = self.struck | ({"reset"} if was_reset else set())
        for violation in chip.violations:
            causes = [kind for kind in INJECTED if kind in struck and INJECTED[kind].search(violation)]
            assert causes, violation
            self.counts[f"datasheet violations that were the injected {causes[0]}"] += 1
        chip.violations.clear()
