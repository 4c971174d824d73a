"""The ANX6923: its limits, the order of its two pins, and its latch."""

import pytest

from backlight.errors import UsageError
from tests.support.rigs import Bench, near


def at(frequency, r_set="61.9k"):
    return Bench(
        f"chip: anx6923, enable: GPIO23, pwm: {{pin: GPIO19, frequency: {frequency}}}, r_set: {r_set}"
    )


def test_the_worked_figure():
    with Bench("anx6923", level=100) as bench:
        assert bench.chip.string_currents_ma == pytest.approx([19.85] * 6, abs=0.005)


@pytest.mark.parametrize(
    ("frequency", "duty", "told"),
    [("100Hz", 0.00005, False), ("2.5kHz", 0.00125, False), ("5kHz", 0.0025, False), ("30kHz", 0.015, True)],
)
def test_the_least_pulse_is_500_ns_and_the_user_is_told_what_it_costs(frequency, duty, told):
    with at(frequency) as bench:
        bench.light.set(0.0001)
        assert bench.settled_ma() == pytest.approx(19.85 * duty, rel=0.001)
        assert any("least current" in text for text in bench.light.status().warnings) == told


@pytest.mark.parametrize("keys", [("99Hz",), ("31kHz",), ("1kHz", "40k"), ("1kHz", "420k")])
def test_settings_outside_the_datasheet_are_refused(keys):
    with pytest.raises(UsageError, match="ANX6923"):
        at(*keys)


def test_the_duty_comes_before_en_and_goes_after_it():
    with at("1kHz") as bench:
        bench.light.set(100)
        bench.light.off()
        assert [event.value for event in bench.changes()] == [(10**6, 10**6), True, False, (10**6, 0)]


def test_reset_clears_an_over_current():
    with Bench("anx6923", level=100) as bench:
        bench.chip.inject("ocp")
        bench.chip.repair()
        assert bench.settled_ma() == 0
        bench.light.reset()
        assert bench.settled_ma() == near(bench.full_ma)


def test_with_en_tied_high_reset_says_what_to_do():
    with Bench("anx6923-tied", level=100) as bench, pytest.raises(UsageError, match="add `enable:`"):
        bench.light.reset()
