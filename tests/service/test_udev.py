"""Our rules, on a system that has none of the Pi's."""

import shutil
import time
from pathlib import Path

import pytest

from backlight import install
from tests.vm.rig import FULL_MA

SET_ALL = """
import sys, backlight
for name in sys.argv[1:]:
    try:
        with backlight.open(name) as light:
            light.set(100)
    except backlight.BacklightError as error:
        print(error)
"""


def refusals(rig, user):
    return rig.run(["python", "-c", SET_ALL, *FULL_MA], user=user).stdout.splitlines()


@pytest.fixture
def add_rules(rig):
    def add():
        shutil.copy(Path("udev", install.RULES.name), install.RULES)
        rig.run("udevadm control --reload")

    yield add
    install.RULES.unlink(missing_ok=True)
    rig.run("udevadm control --reload")


def test_the_rules_alone_give_the_groups_every_bus(rig, add_rules):
    rig.five_chips()
    assert ["run `sudo backlight install`" in line for line in refusals(rig, "pi")] == [True] * 5

    add_rules()
    leds = rig.load("pi5").five_chips()
    assert ["join group" in line for line in refusals(rig, "viewer")] == [True] * 5
    assert refusals(rig, "pi") == []
    time.sleep(0.5)  # for the chips' own ramps
    assert {name: model.current_ma for name, model in leds.items()} == pytest.approx(FULL_MA, rel=0.01)


def test_the_service_gets_devices_that_other_groups_have_and_they_keep_them(service, rig):
    """One of the system's rules sorts before 0.1's, and one after."""
    rules = {
        "60-system.rules": 'SUBSYSTEM=="gpio", GROUP="dialout"\n'
        'SUBSYSTEM=="pwm", RUN+="/bin/chgrp -R guest /sys%p", RUN+="/bin/chmod -R g+w /sys%p"\n',
        "99-system.rules": 'SUBSYSTEM=="i2c-dev", GROUP="viewer", MODE="0660"\n',
    }
    try:
        for name, text in rules.items():
            install.RULES.with_name(name).write_text(text)
        rig.run("udevadm control --reload")
        rig.load().five_chips()
        service.install()
        service.systemctl("stop")
        leds = rig.load().five_chips()  # a boot, with both sets of rules
        service.systemctl("start")
        time.sleep(0.2)  # for the chips' own ramps
        assert all(model.current_ma for model in leds.values())
        devices = rig.gpiochip, "/dev/i2c-1", rig.pwmchip() / "export", rig.pwmchip() / "pwm0/duty_cycle"
        assert [Path(path).group() for path in devices] == ["dialout", "viewer", "guest", "guest"]
    finally:
        for name in rules:
            install.RULES.with_name(name).unlink()
