"""The installed command and the five chips, judged by what reached the pins."""

import json
import time

import pytest

import backlight
from backlight.bus import Line, PwmOutput
from backlight.fake.models.aw9962e import AW9962E
from backlight.fake.models.oz9906 import OZ9906, RcFilter
from tests.vm.pins import Edge, Pwm, Transfer
from tests.vm.rig import EXTRA, FAN, FULL_MA

SHARE = {50: 0.1842, 80: 0.5668}  # of full current, by CIE 1931
SIXTEENTHS = {50: 3, 80: 9}
ENABLES = {"laptop": 23, "tv": 24}


def current(name, level):
    share = SIXTEENTHS[level] / 16 if name == "keys" else SHARE[level]
    return pytest.approx(FULL_MA[name] * share, rel=0.003)


def settled(model):
    time.sleep(0.05)  # the longest soft start, and the AW99703's ramps as they reset
    return model.current_ma


@pytest.mark.parametrize(("pi", "user"), [("pi4", "root"), ("pi5", "pi")])
def test_each_chip_reaches_its_current_without_a_flash(rig, pi, user):
    leds = rig.load(pi).five_chips()
    for name, model in leds.items():
        done = rig.run(f"backlight -d {name} set 50", user=user)
        assert (done.stdout, done.stderr) == ("", "")
        assert settled(model) == current(name, 50), name
        if name != "keys":  # which can only start from full current
            assert model.peak_ma == current(name, 50), name
        log = rig.log()
        if name in ENABLES:
            assert log[-1][1:3] == (ENABLES[name], True), "the enable pin rises last"
        assert not [event for event in log if isinstance(event, Pwm) and event.device == FAN]
    assert {name: model.current_ma for name, model in leds.items()} == {n: current(n, 50) for n in leds}
    assert rig.violations == []


@pytest.mark.parametrize("pi", ["pi4", "pi5"])
def test_renumbered_devices_are_found_by_name(rig, pi):
    leds = rig.load(pi, shift=2).five_chips()
    rig.run("backlight -d laptop set 80", user="pi")
    assert settled(leds["laptop"]) == current("laptop", 80)
    assert {(event.device, event.channel) for event in rig.log(Pwm)} == {(rig.pi.pwm, rig.pi.channels[19])}


@pytest.mark.parametrize("name", FULL_MA)
def test_off_and_on_return_to_the_level(rig, leds, preset, name):
    preset(name, 80)
    rig.run(f"backlight -d {name} off")
    assert settled(leds[name]) == 0
    with backlight.open(name) as light:
        light.on()
    assert settled(leds[name]) == current(name, 80)


@pytest.mark.parametrize("name", FULL_MA)
def test_status_tells_the_truth_and_leaves_the_pins_alone(rig, leds, preset, name):
    preset(name, 37)
    status = json.loads(rig.run(f"backlight -d {name} status --json").stdout)
    assert (status["level"], status["power"]) == (37, True)
    assert status["current_ma"] == pytest.approx(settled(leds[name]), rel=0.001)
    assert [event for event in rig.log() if not isinstance(event, Transfer) or event.is_write] == []


def test_looking_at_a_fresh_machine_moves_nothing(rig, leds):
    rows = json.loads(rig.run("backlight list --json", user="pi").stdout)
    assert [(row["name"], row["power"], row["error"]) for row in rows] == [(n, False, None) for n in leds]
    assert [event[1:3] for event in rig.log()] == [(25, True)]  # the pull-up on STATUS
    assert not list(rig.pwmchip().glob("pwm[0-9]"))


def test_a_level_is_one_transfer_and_a_step_the_fewest_pulses(rig, leds, preset):
    preset("panel", 50)
    preset("keys", 80)
    rig.run("backlight -d panel set 80")
    assert [transfer.written[0] for transfer in rig.log(Transfer) if transfer.is_write] == [0x06]
    rig.run("backlight -d keys set 50")
    assert [edge.high for edge in rig.log(Edge)] == [False, True] * 6
    assert leds["keys"].peak_ma == current("keys", 80)


@pytest.mark.parametrize("name", ["panel", "small"])
def test_a_fade_ends_on_its_level_with_no_overshoot(rig, leds, preset, name):
    preset(name, 50)
    rig.run(f"backlight -d {name} set 80 --fade 700ms")
    assert len(rig.log()) > 20
    assert (settled(leds[name]), leds[name].peak_ma) == (current(name, 80),) * 2


def test_a_flash_returns_to_the_level_and_is_no_fault(rig, leds, preset, fails):
    preset("panel", 50)
    rig.run("backlight flash")
    assert 35 < leds["panel"].peak_ma <= 40
    assert settled(leds["panel"]) == current("panel", 50)
    assert "cooling" in fails("backlight flash")
    with backlight.open() as light:
        assert light.status().faults == ()


def test_an_inverted_pwm_is_dark_when_off(rig):
    rig.load("pi5").board("backlights: {a: {chip: aw9962e, pwm: {pin: GPIO12, inverted: true}, r_set: 10}}")
    model = rig.attach(AW9962E(ctrl=PwmOutput(12, inverted=True), r_set_ohm=10))
    rig.run("backlight set 50")
    assert settled(model) == current("small", 50)
    rig.run("backlight off")
    assert settled(model) == 0
    assert rig.log(Pwm)[-1].enabled


def test_the_oz9906_is_sequenced_with_analogue_dimming_and_vsync(rig):
    rig.board(
        """
        backlights:
          tv:
            chip: oz9906
            enable: {chip: pinctrl-bcm2711, line: 24}
            r_set: 4.7
            pdim: {pin: GPIO12, voltage: 3.3V, settle: 100ms}
            adim: {pin: GPIO13, voltage: 3.3V, settle: 100ms}
            vsync: {chip: extra.pwm, channel: 3, frequency: 120Hz, sel: open}
        """
    )
    pdim, adim = (RcFilter(PwmOutput(pin), 3.3, 0.1) for pin in (12, 13))
    vsync = PwmOutput(chip=EXTRA, channel=3)
    model = rig.attach(OZ9906(r_isen_ohm=4.7, ena=Line(24), pdim=pdim, adim=adim, vsync=vsync, sync_ratio=32))
    rig.run("backlight set 50")
    assert settled(model) == pytest.approx(106.4 * SHARE[50], rel=0.01)
    rig.run("backlight off")
    assert (settled(model), rig.violations) == (0, [])


@pytest.mark.parametrize(("user", "realtime"), [("root", True), ("pi", False)])
def test_a_burst_has_real_time_priority_where_permitted(rig, leds, user, realtime):
    rig.run("backlight -d keys set 50", user=user)
    assert {edge.realtime for edge in rig.log(Edge)} == {realtime}
    assert leds["keys"].current_ma == current("keys", 50)
