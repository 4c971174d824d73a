"""`chip: pwm`, and what it shares with `chip: kernel`: a current that is not known."""

import json

import pytest

from backlight.board import registry
from backlight.bringup import design
from backlight.errors import UsageError
from backlight.testing.conformance.bench import board_for
from tests.support.host import run_here
from tests.support.rigs import Bench, near


def test_the_duty_is_set_before_enable_rises_and_enable_falls_first():
    with Bench("pwm-enable") as bench:
        bench.light.set(100)
        bench.light.off()
        assert [event.value for event in bench.changes()] == [(10**6, 10**6), True, False, (10**6, 0)]


def test_current_is_reported_and_the_shortest_pulse_is_the_lowest_step():
    with Bench("pwm-rated", level=0.001) as bench:
        assert bench.chip.current_ma == bench.light.status().current_ma == near(120 / 50)
    with pytest.raises(UsageError, match="shortest_pulse: must be shorter than the period, 1ms"):
        board_for("chip: pwm, pwm: GPIO18, shortest_pulse: 1ms")


@pytest.mark.parametrize(("more", "warned"), [((), True), (("enable: GPIO23",), False)])
def test_an_inverter_lights_it_from_power_on_unless_there_is_an_enable(more, warned):
    entry = board_for("chip: pwm, pwm: {pin: GPIO18, inverted: true}", more).entry()
    assert any("lit from power-on" in finding.message for finding in design.findings(entry)) == warned


def test_an_unknown_chip_points_to_it_but_a_near_miss_does_not():
    with pytest.raises(ValueError, match="`pwm` drives any LED driver with a PWM input"):
        registry.find("pt4103")
    with pytest.raises(ValueError, match=r"did you mean aw9962e\?$"):
        registry.find("aw9962")


@pytest.mark.parametrize("chip", ["pwm", "kernel"])
def test_no_command_invents_a_current(chip):
    def run(line):
        return run_here(f"--fake -b {chip} {line}")

    assert run("set 40")[0] == 0
    status, _, error = run("set 5mA")
    assert status == 2
    assert "LED current is not known" in error
    now = json.loads(run("status --json")[1])
    assert (now["level"], now["current_ma"], now["full_scale_ma"]) == (40, None, None)
    assert "mA" not in run("status")[1]
    assert ("not known" in run("check")[1]) == (chip == "pwm")  # only that one can be told its current
    status, report, _ = run("selftest")
    assert (status, "mA" in report) == (0, False)
    assert run("selftest --inject open")[0] == 1
