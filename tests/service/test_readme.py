"""The README's commands, word for word, from a machine with nothing set up to the current in the LEDs."""

import os
import re
from pathlib import Path

import pytest

from backlight.bus import PwmOutput
from backlight.fake.models.aw9962e import AW9962E
from tests.vm.inputs import TOUCH, plugging
from tests.vm.monitor import plugged_into
from tests.vm.rig import BOARD, wait_for

README = (Path(__file__).parents[2] / "README.md").read_text()
SUDO = {"SUDO_USER": "pi", "SUDO_UID": "1000"}


def block(after, language="sh"):
    return re.search(rf"(?s){re.escape(after)}.*?```{language}\n(.*?)```", README)[1]


def type_in(rig, line, env=(), **options):
    """The guest has no sudo, so its part is played here."""
    user, sudo = ("root", SUDO) if line.startswith("sudo ") else ("pi", {})
    return rig.run(["sh", "-c", line.replace("sudo ", "")], user=user, env=sudo | dict(env), **options)


def test_a_display_that_already_works(service, rig):
    display = rig.load(reference=False).display(255)

    def shown():
        return int((display / "actual_brightness").read_text()) * (
            (display / "bl_power").read_text() == "0\n"
        )

    first_light, install, edit = block("**A Touch Display").splitlines()
    type_in(rig, first_light)
    assert (shown(), BOARD.exists()) == (29, False)
    type_in(rig, install)
    assert shown() == 29
    with plugging() as plug:
        screen = plug(*TOUCH)
        done = type_in(rig, edit, {"EDITOR": "sed -i -e 's/# idle/idle/' -e s/2min/1s/ -e s/10min/2s/"})
        assert "10-0045: idle added" in done.stdout
        wait_for(lambda: shown() == 0)
        screen.tap()
        wait_for(lambda: shown() == 29)


def test_a_monitor(service, rig):
    rig.load(reference=False)
    modules, init, *rest = block("**An HDMI monitor").splitlines()
    with plugged_into(rig) as monitor:
        type_in(rig, modules)
        keyboard, terminal = os.openpty()
        with open(keyboard, "wb", buffering=0) as keys, open(terminal):
            keys.write(b"\n")
            type_in(rig, init, stdin=terminal, stderr=terminal)
        for line in rest:
            type_in(rig, line)
        service.systemctl("stop")
        assert monitor.luminance == 40


def test_a_chip_that_you_wire_yourself_and_using_it(service, rig):
    leds = rig.attach(AW9962E(ctrl=PwmOutput(18), r_set_ohm=10, strings=1))
    init, *rest = block("**A chip that you").splitlines()
    keyboard, terminal = os.openpty()
    with open(keyboard, "wb", buffering=0) as keys, open(terminal):
        keys.write(b"\n1\n\n20mA\n")  # the pin, the strings, no resistor yet, and the current
        type_in(rig, init, stdin=terminal, stderr=terminal)
    assert "r_set: 10" in BOARD.read_text()
    # Raspberry Pi OS's own udev rules do this.
    share = "chgrp gpio $0 && chmod g+w $0"
    (rig.pwmchip() / "export").write_text("0")
    rig.run(["sh", "-c", share, f"{rig.pwmchip()}/export {rig.pwmchip()}/pwm0/*"])
    for line in rest:
        type_in(rig, line)
    assert leds.current_ma == pytest.approx(20 * 0.1842, rel=0.01)

    currents_ma = []
    for line in block("A level is 0 to 100").splitlines():
        type_in(rig, line)
        currents_ma.append(leds.current_ma)
    assert currents_ma == pytest.approx([9.66, 8.15, 0, 0, 0], abs=0.02)
    exec(block("**Your own program", "python"), {})
    assert leds.current_ma == pytest.approx(2.25, abs=0.02)
    assert rig.violations == []
