"""Changing the board under the service, judged by the pins."""

import os
from contextlib import closing
from pathlib import Path

import pytest

import backlight
from backlight import install
from backlight.api import remote
from backlight.bringup.selftest import Observer, SelfTest
from backlight.bus import Line, PwmOutput
from backlight.fake.models.aw9656 import AW9656
from backlight.fake.models.pwm import PwmLeds
from tests.service.conftest import Service
from tests.vm.inputs import TOUCH, plugging
from tests.vm.pins import Edge, Pwm
from tests.vm.rig import Rig, wait_for

KEYS = "  keys: {chip: aw9656, enable: GPIO17, r_set: 7.5k}\n"


def board(pin=18, keys="", *, name="panel", more=KEYS):
    return f"backlights:\n  {name}: {{chip: pwm, pwm: GPIO{pin}, curve: linear, {keys}}}\n{more}"


@pytest.fixture(scope="module")
def machine():
    with Rig() as rig, closing(Service(rig)) as service:
        rig.load(pwm_pins=(18, 13))
        service.leds = {pin: rig.attach(PwmLeds(pwm=PwmOutput(pin))) for pin in (18, 13)}
        service.leds["keys"] = rig.attach(AW9656(en=Line(17), r_iset_ohm=7500))
        service.install(board())
        remote.ask("set", "40")
        yield service


def apply(machine, text=None):
    """Return what it printed, and whether it restarted the daemon."""
    pid = machine.pid
    if text:
        machine.rig.board(text)
    return machine.rig.run("backlight apply").stdout, machine.pid != pid


def percents(machine):
    return [round(machine.leds[pin].current_ma) for pin in (18, 13)]


def test_a_reload_darkens_only_the_wires_that_are_left(machine):
    rig = machine.rig
    rig.log()
    said, restarted = apply(machine, board(18, "max_level: 90", more=KEYS.replace("keys", "pad")))
    assert (restarted, rig.log(Edge | Pwm)) == (False, [])
    assert "keys: removed\npanel: max_level changed\npad: added\n" in said

    rig.board(board(13, more=""))
    machine.systemctl("reload")
    assert (percents(machine), machine.leds["keys"].current_ma) == ([0, 40], 0)


def test_idle_needs_a_restart_which_darkens_them_too(machine):
    rig, idle = machine.rig, "idle: {dim_after: 1s, dim_to: 5}"
    with plugging() as plug:
        screen = plug(*TOUCH)
        rig.board(board(13, idle, more=""))
        machine.systemctl("reload", status=1)
        assert "which a reload cannot give the service; run `sudo backlight apply`" in machine.journal()
        assert percents(machine) == [0, 40]

        assert apply(machine, board(18, idle))[1]
        wait_for(lambda: percents(machine) == [5, 0])
        screen.tap()
        wait_for(lambda: percents(machine) == [40, 0])


def test_what_else_needs_a_restart(machine):
    rig, secret = machine.rig, Path("/etc/backlight/password")
    secret.write_text("old")
    text = board() + f"mqtt: {{host: localhost, username: me, password_file: {secret}}}\n"
    assert apply(machine, text)[1]
    assert (install.MQTT.exists(), install.IDLE.exists(), percents(machine)) == (True, False, [40, 0])
    rig.log()
    assert not apply(machine)[1]

    secret.write_text("new")
    os.utime(backlight.paths.__file__)
    os.chown(rig.gpiochip, 0, 6)  # the group `disk`
    said, restarted = apply(machine, text + "daemon: {sys_class: true}\n")
    reasons = f"{secret} has changed", "newer code", "`sys_class` has changed", "its rights"
    assert (restarted, [reason for reason in reasons if reason not in said]) == (True, [])
    assert os.path.exists("/sys/class/backlight/panel/brightness")
    assert "disk" in machine.show("SupplementaryGroups")
    assert rig.log(Edge | Pwm) == []


def test_a_slip_in_idle_does_not_cost_the_light(machine):
    rig = machine.rig
    rig.board(board(18, "idle: {dim_after: 60, presence: GPIO27}") + "daemon: {sys_class: true}\n")
    assert "dim_after" in rig.run("backlight apply", status=2).stderr
    assert "leave out --fake" in rig.run("backlight --fake apply", status=2).stderr
    rig.shut_down()
    assert percents(machine) == [0, 0]
    rig.run("systemctl start multi-user.target")
    assert percents(machine) == [40, 0]
    assert os.path.exists("/sys/class/backlight/panel/brightness")
    assert "panel.idle: the daemon goes without this section" in machine.journal()


def test_apply_starts_a_service_that_a_bad_board_has_stopped(machine):
    machine.rig.board("backlights: [")
    machine.systemctl("restart", status=1)
    assert "start the service" in apply(machine, board(18, "max_level: 30"))[0]
    assert percents(machine) == [30, 0]


def test_edit_darkens_the_old_pin_of_a_stopped_service_and_leaves_it_stopped(machine):
    machine.systemctl("stop")
    assert percents(machine) == [30, 0]
    said = machine.rig.run("backlight edit", env={"EDITOR": "sed -i s/GPIO18/GPIO13/"}).stdout
    assert ("`sudo systemctl start backlight`" in said, percents(machine)) == (True, [0, 0])
    machine.systemctl("start")
    assert percents(machine) == [0, 30]


def test_after_too_bright_the_self_test_leaves_the_service_dark(machine):
    def ask(question, answers):
        machine.rig.log()
        return "bright" if "bright" in answers else "n"

    with backlight.open() as light:
        light.set(30)
        list(SelfTest(light, Observer(lambda seconds: None, ask)).run())
    assert (remote.ask("get"), percents(machine), machine.rig.log(Pwm)) == ("30", [0, 0], [])
