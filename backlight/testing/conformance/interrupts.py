"""Ctrl-C, a refused transfer and a kill, each at every point of every operation."""

import functools
import inspect
import itertools
import traceback

from backlight.driver import Driver
from backlight.errors import BacklightError, HardwareError, UsageError
from backlight.testing.conformance.bench import MS, Bench, interrupt, near

OPERATIONS = {  # the level before, and what is done
    "on": (None, lambda light: light.set(90)),
    "up": (80, lambda light: light.set(95)),
    "down": (95, lambda light: light.set(80)),
    "off": (90, lambda light: light.off()),
    "fade": (95, lambda light: light.set(80, fade=0.02)),
    "ramp": (95, lambda light: light.set(80, fade=0.128)),
    "fade-in": (None, lambda light: light.set(40, fade=0.02)),
    "ramp-in": (None, lambda light: light.set(90, fade=0.128)),
    "ramp-out": (90, lambda light: light.off(fade=0.128)),
    "reset": (90, lambda light: light.reset()),
    "status": (90, lambda light: light.status()),
    "flash": (90, lambda light: light.flash()),
    "flash-dark": (None, lambda light: light.flash()),
}


@functools.cache
def undisturbed_peak_ma(wiring, operation):
    """Return the highest current that the operation may reach; None if it does nothing on this wiring."""
    level, act = OPERATIONS[operation]
    with Bench(wiring, level=level) as bench:
        if operation.startswith("ramp") and type(bench.controller.driver).ramp is Driver.ramp:
            return None
        reached_the_bus = bench.at(0, lambda: None)
        try:
            act(bench.light)
        except UsageError:
            return None
        return max(bench.full_ma, bench.chip.peak_ma) if reached_the_bus else None


def applies(wiring, operation):
    try:
        return undisturbed_peak_ma(wiring, operation) is not None
    except Exception:  # the tests will fail with it, which says more than an error in collecting them
        return True


def upset(wiring, operation, trouble, judge):
    """Let `trouble` strike at each point in turn, and give `judge` the bench and what was raised."""
    level, act = OPERATIONS[operation]
    most_ma = undisturbed_peak_ma(wiring, operation)

    def strike():
        where.extend(whereabouts(bench))
        trouble(bench)

    for chance in itertools.count():
        where, error = [], None
        try:
            with Bench(wiring, level=level) as bench:
                fired = bench.at(chance, strike)
                try:
                    act(bench.light)
                except (KeyboardInterrupt, BacklightError) as caught:
                    error = caught
                bench.disarm()
                if not fired:
                    assert chance, "the operation never reached the bus, so nothing was tested"
                    return
                judge(bench, error)
                assert (
                    bench.chip.peak_ma
                    <= (most_ma if operation.startswith("flash") else bench.full_ma) * 1.0001
                )
        except Exception as failure:
            if where:
                failure.add_note(
                    "\n  ".join([f"The trouble struck `{operation}` at chance {chance},", *where])
                )
            raise


def whereabouts(bench):
    """Yield the last thing that reached the chip, and the driver's calls that are under way."""
    log = bench.bus.log
    yield (
        f"after {log[-1].kind} {log[-1].value} on {log[-1].wire}"
        if log
        else "before anything reached the chip"
    )
    modules = {kind.__module__ for kind in type(bench.controller.driver).__mro__}
    for frame, line in traceback.walk_stack(inspect.currentframe()):
        if frame.f_globals.get("__name__") in modules:
            yield f"in {frame.f_code.co_name}() at {frame.f_code.co_filename}:{line}"


def assert_recovers(bench):
    bench.light.set(70)
    bench.assert_truthful()
    assert bench.light.status().faults == ()


class Interrupts:
    BOARDS = ()

    def pytest_generate_tests(self, metafunc):
        cases = [case for case in itertools.product(self.BOARDS, OPERATIONS) if applies(*case)]
        metafunc.parametrize(("wiring", "operation"), cases)

    def test_ctrl_c(self, wiring, operation):
        def judge(bench, error):
            assert isinstance(error, KeyboardInterrupt)
            bench.clock.sleep_ns(3 * MS)
            assert bench.chip.current_ma <= bench.full_ma * 1.0001
            bench.assert_truthful()
            bench.reopen()
            assert_recovers(bench)

        upset(wiring, operation, lambda bench: interrupt(), judge)

    def test_one_refusal(self, wiring, operation):
        before = OPERATIONS[operation][0] or 0

        def judge(bench, error):
            if error is not None:
                assert isinstance(error, HardwareError)
                assert bench.light.level == before
            bench.assert_truthful()
            assert_recovers(bench)

        upset(wiring, operation, lambda bench: bench.bus.refuse(1), judge)

    def test_a_bus_that_stays_down(self, wiring, operation):
        before = OPERATIONS[operation][0] or 0

        def judge(bench, error):
            if error is not None:
                assert isinstance(error, HardwareError)
                assert str(error).startswith(f"{bench.light.name}: ")
                assert "\n" not in str(error)
                assert bench.light.level == before
            bench.controller.settle()
            current_ma, status = bench.settled_ma(), bench.controller.status()
            assert status.step is None or current_ma == near(bench.reported_ma(status)), (current_ma, status)
            assert_recovers(bench)

        upset(wiring, operation, lambda bench: bench.bus.refuse(10**6), judge)

    def test_a_kill(self, wiring, operation):
        def die(bench):
            bench.controller.close()
            interrupt()

        def judge(bench, _):
            bench.clock.sleep_ns(400 * MS)
            bench.kill()
            current_ma, status = bench.settled_ma(), bench.light.status()
            assert status.step is None or current_ma == near(bench.reported_ma(status)), (current_ma, status)
            assert_recovers(bench)

        upset(wiring, operation, die, judge)
