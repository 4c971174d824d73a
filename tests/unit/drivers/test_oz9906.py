"""The OZ9906: its dimming modes, power sequence and STATUS."""

import select

import pytest

from backlight.core.commands import Set
from backlight.errors import UsageError
from tests.support.rigs import MS, OZ9906, Bench, near

FULL_MA = 500 / 4.7


def wires(bench):
    return [str(event.wire) for event in bench.changes()]


@pytest.mark.parametrize(
    ("keys", "least"),
    [
        ("pwm: GPIO12", 2e3 / 430e3),
        ("pwm: GPIO12, r_rt: 100k", 2e3 / 220e3),
        ("adim: GPIO13", 0.2),
        ("pwm: GPIO12, adim: GPIO13", 2e3 / 430e3 / 5),
        ("pdim: GPIO12, r_lrt: 100k", 5.5e3 / 430e3),
        ("pdim: GPIO12, r_lrt: 100k, adim: GPIO13", 5.5e3 / 430e3 / 5),
        ("pdim: GPIO12, vsync: {frequency: 60Hz, sel: vref}", 7680 / 430e3),
    ],
)
def test_each_mode_spans_from_one_switching_cycle_to_full_current(keys, least):
    with Bench(OZ9906, keys, level=100) as bench:
        assert bench.chip.current_ma == pytest.approx(106.4, abs=0.05)
        bench.light.set(0.0001)
        assert least <= bench.settled_ma() / FULL_MA < least * 1.05


@pytest.mark.parametrize(
    ("key", "level", "volts"), [("pdim", 50, 1.6), ("pdim", 100, 3.1), ("adim", 20, 0.5), ("adim", 60, 1.5)]
)
def test_the_dimming_voltages(key, level, volts):
    with Bench(OZ9906, f"{key}: GPIO12", "curve: linear") as bench:
        bench.light.set(level)
        period_ns, duty_ns = bench.changes()[0].value
        assert 3.3 * duty_ns / period_ns == pytest.approx(volts, abs=0.002)


def test_the_power_sequence():
    with Bench("oz9906-vsync") as bench:
        bench.light.set(50)
        assert wires(bench) == ["GPIO13", "GPIO12", "GPIO24"]
        assert 1e9 / bench.changes()[0].value[0] == near(60)
        bench.mark()
        bench.light.off()
        assert wires(bench) == ["GPIO24", "GPIO12", "GPIO13"]


def test_ena_waits_for_the_slower_filter_and_a_lit_change_does_not():
    with Bench("oz9906-pdim-adim") as bench:
        bench.light.set(80)
        *_, voltage, ena = bench.changes()
        assert 100 * MS <= ena.time_ns - voltage.time_ns < 101 * MS
        bench.light.set(20)
        assert bench.clock.now_ns() - ena.time_ns < MS


@pytest.mark.parametrize("wiring", ["oz9906-pdim", "oz9906-adim", "oz9906-pwm-adim"])
def test_a_filter_still_charged_causes_no_flash(wiring):
    with Bench(wiring) as bench:
        bench.controller.command(Set(("level", 100)))
        bench.run(90 * MS)
        bench.light.set(55)
        assert bench.chip.peak_ma <= bench.settled_ma() * 1.01
        bench.light.set(100)
        bench.settled_ma()
        bench.light.off()
        bench.chip.peak_ma = 0
        bench.light.set(55)
        assert bench.chip.peak_ma <= bench.settled_ma() * 1.01


def test_off_while_the_filter_settles_never_lights():
    with Bench("oz9906-pdim") as bench:
        bench.controller.command(Set(("level", 100)))
        bench.run(50 * MS)
        bench.light.off()
        bench.run(200 * MS)
        assert bench.chip.peak_ma == 0


@pytest.mark.parametrize("cause", ["open", "short"])
def test_status_is_reported_until_a_reset(cause):
    with Bench("oz9906", level=100) as bench:
        fd = bench.controller.driver.fault_fd()
        bench.chip.inject(cause, 2)
        assert bench.light.status().faults == ()
        assert not select.select([fd], [], [], 0)[0]
        bench.run(101 * MS)
        assert select.select([fd], [], [], 0)[0]
        assert bench.light.status().faults == ("string-open-or-short",)
        bench.chip.repair()
        bench.light.reset()
        bench.run(200 * MS)
        assert bench.light.status().faults == ()
        assert bench.chip.string_currents_ma == near([FULL_MA] * 6)


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ("pwm: {pin: GPIO12, frequency: 99Hz}", "strobe"),
        ("pwm: {pin: GPIO12, frequency: 11kHz}", "above the usual 10kHz"),
        ("pdim: GPIO12, vsync: {frequency: 60Hz, sel: ground}", "2kHz to 10kHz"),
        ("pdim: {pin: GPIO12, voltage: 1.6V}", "only 50%"),
    ],
)
def test_doubtful_settings_are_warnings(keys, warning):
    with Bench(OZ9906, keys) as bench:
        assert any(warning in text for text in bench.light.status().warnings)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("strings: 6", "no dimming input"),
        ("adim: GPIO13", "add `enable:`"),
        ("pwm: GPIO12, pdim: GPIO13", "alternatives"),
        ("pwm: GPIO12, vsync: {frequency: 60Hz, sel: open}", "only pdim"),
    ],
)
def test_wiring_that_cannot_work_is_refused(keys, message):
    with pytest.raises(UsageError, match=message):
        Bench("chip: oz9906, r_set: 4.7", keys)
