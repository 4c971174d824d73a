"""Faults: named, latched, worked around and backed off from. The AW99703 reports the most."""

import itertools
import re

import pytest

from backlight.core.commands import Set
from backlight.errors import HardwareError
from tests.support.rigs import AW99703, FLASH, SECOND, Bench, near


@pytest.fixture(params=[AW99703, "chip: aw99703, current: 20mA"], ids=["hwen", "tied"])
def bench(request):
    with Bench(request.param, level=100) as bench:
        yield bench


@pytest.mark.parametrize(
    ("cause", "name"),
    [
        ("ocp", "over-current"),
        ("ovp", "over-voltage"),
        ("overheat", "over-temperature"),
        ("undervoltage", "under-voltage"),
    ],
)
def test_a_passing_fault_is_latched_until_reset(bench, cause, name):
    bench.chip.inject(cause)
    bench.chip.repair()
    for _ in range(3):
        assert bench.light.status().faults == (name,)
        assert bench.settled_ma() == near(20)
        bench.reopen()
    bench.light.reset()
    assert bench.light.status().faults == ()


def test_a_flash_that_we_did_not_ask_for_is_a_fault(bench):
    bench.chip.write(0x02, b"\x12")
    bench.settled_ma()
    assert bench.light.status().faults == ("flash-timeout",)


@pytest.mark.parametrize("string", [1, 2, 3])
@pytest.mark.parametrize("cause", ["open", "short"])
def test_a_failed_string_is_dropped_until_reset(bench, cause, string):
    rest_ma = near([0 if n == string else 20 for n in (1, 2, 3)])
    bench.chip.inject(cause, string)
    assert set(bench.light.status().faults) - {"over-voltage"} == {f"string-{string}-{cause}"}
    bench.settled_ma()
    assert bench.chip.string_currents_ma == rest_ma
    bench.chip.repair()
    bench.light.off()
    bench.chip.inject("power-cycle")
    bench.reopen()
    bench.light.on()
    bench.settled_ma()
    assert bench.chip.string_currents_ma == rest_ma
    bench.light.reset()
    bench.settled_ma()
    assert bench.chip.string_currents_ma == near([20] * 3)
    assert bench.light.status().faults == ()


@pytest.mark.parametrize(
    ("cause", "advice"),
    [("open", r"`ovp` \(38V\) may be too low.*connector"), ("short", "every LED string has failed")],
)
def test_strings_failing_one_by_one_end_dark_with_a_clear_error(bench, cause, advice):
    for string in (2, 3, 1):
        assert bench.settled_ma() == near(20)
        bench.chip.inject(cause, string)
        bench.light.status()
    assert bench.settled_ma() == bench.light.status().current_ma == 0
    assert re.search(advice, " ".join(bench.light.status().warnings))
    with pytest.raises(HardwareError, match=advice):
        bench.light.set(40)
    assert (bench.light.level, bench.light.power) == (100, True)
    bench.chip.repair()
    bench.light.reset()
    bench.light.on()
    assert bench.settled_ma() == near(20)


@pytest.mark.parametrize("cause", ["ocp", "ovp", "overheat"])
def test_a_lasting_trip_is_restarted_ever_more_seldom(bench, cause):
    bench.chip.inject(cause)
    restarted_s = []
    for second in range(0, 2000, 2):
        before = bench.chip.restarts
        bench.controller.check(repair=True)
        restarted_s += [second] * (bench.chip.restarts > before)
        bench.clock.sleep_ns(2 * SECOND)
    waits_s = [later - earlier for earlier, later in itertools.pairwise(restarted_s)]
    assert waits_s == [2, 10, 20, 40, 80, 160, 320, 600, 600]


def test_everyone_honours_the_back_off_and_it_heals(bench):
    bench.chip.inject("ocp")
    bench.light.status()
    bench.light.status()
    bench.reopen()
    restarts = bench.chip.restarts
    assert any("left alone for 10s" in warning for warning in bench.light.status().warnings)
    bench.controller.registers(faults=True)
    with pytest.raises(HardwareError, match="keeps tripping"):
        bench.light.reset()
    assert bench.chip.restarts == restarts
    bench.chip.repair()
    for _ in range(3):
        bench.clock.sleep_ns(40 * SECOND)
        bench.light.status()
    assert bench.chip.current_ma == near(20)
    bench.chip.inject("ocp")
    bench.chip.repair()
    assert not any("left alone" in warning for warning in bench.light.status().warnings)


def test_opening_and_switching_off_do_not_restart_a_tripped_chip(bench):
    bench.chip.inject("ovp")
    bench.reopen()
    bench.light.off()
    assert bench.chip.restarts == 0


@pytest.mark.parametrize("fade", [0, 0.1, 0.256])
@pytest.mark.parametrize("from_dark", [False, True])
class TestTheFirstChangeOfAnOwner:
    @pytest.fixture(autouse=True)
    def _start(self, bench, from_dark):
        if from_dark:
            bench.light.off()
        bench.reopen()

    def test_drops_a_missing_string_and_says_so(self, bench, fade, caplog):
        bench.chip.inject("open", 3)
        bench.light.set(50, fade)
        bench.settled_ma()
        assert bench.chip.string_currents_ma == pytest.approx([3.68, 3.68, 0], abs=0.01)
        assert re.search("panel: lit, but with a fault: .*string-3-open", caplog.text)

    def test_restarts_a_chip_whose_trouble_has_passed(self, bench, fade):
        bench.chip.inject("overheat")
        bench.chip.repair()
        bench.light.set(50, fade)
        assert bench.settled_ma() == pytest.approx(3.68, abs=0.01)

    def test_fails_if_the_panel_stays_dark_and_then_leaves_it_alone(self, bench, fade, from_dark):
        bench.chip.inject("ocp")
        with pytest.raises(HardwareError, match=r"panel: the chip trips .*\(over-current\)"):
            bench.light.set(50, fade)
        assert (bench.light.level, bench.light.power, bench.settled_ma()) == (100, not from_dark, 0)
        bench.reopen()
        with pytest.raises(HardwareError, match="left alone"):
            bench.light.on()
        bench.light.off()
        assert bench.chip.restarts == 2

    def test_fails_if_the_panel_is_unplugged(self, bench, fade):
        for string in (1, 2, 3):
            bench.chip.inject("open", string)
        with pytest.raises(HardwareError, match="connector"):
            bench.light.set(50, fade)


@pytest.mark.parametrize(
    "act", [lambda light: light.reset(), lambda light: light.flash()], ids=["reset", "flash"]
)
def test_a_shorted_string_is_off_after_a_reset_and_through_a_flash(act):
    with Bench(AW99703, FLASH, level=100) as bench:
        bench.chip.inject("short", 2)
        enabled = set()
        bench.bus.hook = lambda: bench.chip.current_ma > 21 and enabled.add(bench.chip.registers[3] & 7)
        act(bench.light)
        assert enabled | {bench.chip.registers[3] & 7} == {0b101}
        assert bench.controller.faults == ("string-2-short",)


def test_off_falls_back_on_hwen_if_the_chip_does_not_answer():
    with Bench(AW99703, level=100) as bench:
        bench.bus.refuse(3)
        bench.light.off()
        assert bench.settled_ma() == 0


def test_a_failure_to_release_the_frequency_leaves_the_new_level():
    with Bench(AW99703, "switching_frequency: auto", "ramp: {transition: 512ms}", level=100) as bench:
        bench.controller.command(Set(("level", 2)))
        bench.bus.refuse(3)
        bench.controller.settle()
        assert (bench.light.level, bench.settled_ma() < 0.1) == (2, True)


def test_a_chip_that_was_absent_is_not_blamed_on_the_wires(bench):
    bench.bus.refuse(6)
    with pytest.raises(HardwareError):
        bench.light.set(50)
    assert "I2C" not in " ".join(bench.light.status().warnings)


def test_retried_transfers_are_counted_until_a_reset(bench):
    for level in (50, 60):
        bench.bus.refuse(2)
        bench.light.set(level)
        bench.reopen()
    assert "an I2C transfer has failed 4 times" in " ".join(bench.light.status().warnings)
    bench.light.reset()
    assert "I2C" not in " ".join(bench.light.status().warnings)


@pytest.mark.parametrize("chip", ["aw9962e, r_set: 10", "anx6923, r_set: 61.9k", "oz9906, r_set: 10"])
def test_a_chip_behind_an_inverter_is_not_called_dark_until_we_drive_it(chip):
    with Bench(f"chip: {chip}, pwm: {{pin: GPIO18, inverted: true}}") as bench:
        status = bench.light.status()
        assert (status.power, status.step, status.current_ma) == (False, None, None)
        assert "nothing drives GPIO18 yet, so the LEDs may be lit" in " ".join(status.warnings)
        bench.light.off()
        bench.reopen()
        assert bench.light.status().step == 0


def test_a_chip_that_stops_answering_is_reset_through_hwen():
    with Bench(AW99703, level=100) as bench:
        bench.bus.refuse(3)
        bench.light.reset()
        assert [event.value for event in bench.changes() if event.kind == "level"] == [False, True]
        assert bench.settled_ma() == near(20)
