"""`init` and `check` on a real kernel: a new user's first minutes, and each failure with its remedy."""

import errno
import json
import os
import re
import signal
import subprocess
from pathlib import Path

import gpiod
import pytest
from gpiod.line import Direction

import backlight
from backlight.bus import I2cAddress, Line, PwmOutput
from backlight.fake.models.anx6923 import ANX6923
from backlight.fake.models.aw9656 import AW9656
from backlight.fake.models.aw9962e import AW9962E
from backlight.fake.models.aw99703 import AW99703
from backlight.fake.models.oz9906 import OZ9906
from tests.vm.pins import Transfer
from tests.vm.rig import BOARD, FIVE_CHIPS, wait_for

LEVEL_40 = 0.1125  # of full scale: ((40 + 16) / 116) ** 3
PANEL = "backlights: {panel: {chip: aw99703, current: 20mA, ocp: 0.9A}}"
# The read finds a battery gauge at 0x36 before the first `set`; a chip that is shut down ignores it.
ID_READ = {"AW99703: the chip was addressed while HWEN was low"}

# A model of what the user builds, from the printed wiring and resistor.
BUILDS = {
    "aw99703": lambda pins, ohm: AW99703(i2c=I2cAddress(1, 0x36), hwen=Line(pins["HWEN"])),
    "aw9656": lambda pins, ohm: AW9656(en=Line(pins["EN"]), r_iset_ohm=ohm),
    "aw9962e": lambda pins, ohm: AW9962E(ctrl=PwmOutput(pins["CTRL"]), r_set_ohm=ohm, strings=1),
    "anx6923": lambda pins, ohm: ANX6923(en=Line(pins["EN"]), pwm=PwmOutput(pins["PWM"]), r_iset_ohm=ohm),
    "oz9906": lambda pins, ohm: OZ9906(
        ena=Line(pins["ENA"]), status=Line(pins["STATUS"]), pwm=PwmOutput(pins["PWM"]), r_isen_ohm=ohm
    ),
}


def check(rig, user="pi", options=""):
    """What did not pass, by backlight and topic."""
    done = rig.run(f"backlight {options} check --json", user=user, status=None)
    assert done.stderr == ""
    rows = [row for row in json.loads(done.stdout) if row["verdict"] != "pass"]
    assert done.returncode == any(row["verdict"] == "failure" for row in rows)
    return {
        (row["backlight"], row["topic"]): f"{row['verdict']}: {row['message']}; {row['remedy']}"
        for row in rows
    }


def failures(rig, user="pi"):
    return {key: text for key, text in check(rig, user).items() if text.startswith("failure")}


@pytest.mark.parametrize("chip", BUILDS)
def test_a_new_user(rig, chip):
    pi = "pi5" if chip in ("aw9962e", "aw99703") else "pi4"
    rig.load(pi, pwm=False, i2c=False)
    out = rig.run(f"backlight init {chip} --current 20mA").stdout
    check_command, selftest_command, set_command, _install = out.split("Then:\n")[1].splitlines()

    boot_lines = re.findall(r"^  (dt\S+)$", out, re.M)
    before = rig.run(check_command, user="pi", status=1 if boot_lines else 0).stdout
    assert all(f"`{line}`" in before for line in boot_lines)
    routed = [int(pin) for pin in re.findall(r"pin2?=(\d+)", "".join(boot_lines))]
    rig.load(pi, pwm=bool(routed), pwm_pins=routed, i2c="dtparam=i2c_arm=on" in boot_lines)

    pins = {name: int(gpio) for gpio, name in re.findall(r"GPIO(\d+) +header pin \d+ +(\w+)", out)}
    resistor = re.search(r"Fit \w+ = ([\d.]+)(k?)Ω", out)
    leds = rig.attach(BUILDS[chip](pins, resistor and float(resistor[1]) * (1000 if resistor[2] else 1)))
    rig.run(check_command, user="pi")
    assert leds.peak_ma == 0
    rig.run(selftest_command, user="pi")
    rig.run(set_command, user="pi")
    wait_for(lambda: leds.current_ma == pytest.approx(20 * LEVEL_40, rel=0.1))
    assert leds.peak_ma <= 20
    assert set(rig.violations) <= ID_READ


def test_init_without_root(rig):
    assert "`-o board.yaml`" in rig.run("backlight init aw9656", user="pi", status=1).stderr
    out = rig.run("backlight init aw9656 --r-set 7k5 -o board.yaml --force", user="pi").stdout
    leds = rig.attach(AW9656(en=Line(17), r_iset_ohm=7500))
    for command in out.split("Then:\n")[1].splitlines():
        rig.run(command, user="pi")
    assert leds.current_ma == pytest.approx(21.16 / 8, rel=0.01)


def test_check_changes_nothing(rig):
    leds = rig.five_chips()
    rig.log()
    found = check(rig, "root")
    assert "`backlight set 40` raises HWEN" in found["panel", "chip ID"]
    assert [type(event) for event in rig.log()] == [Transfer]
    assert not list(Path("/sys/class/pwm").glob("*/pwm[0-9]*"))
    assert not any(map(os.path.exists, ("/run/backlight", "/var/lib/backlight", "/tmp/backlight-0")))

    for name in leds:
        with backlight.open(name) as light:
            light.set(40)
    rig.flags(0x02)
    registers = rig.registers
    rig.log()
    assert list(check(rig, "root")) == [("panel", "settings")]
    assert [type(event) for event in rig.log()] == [Transfer]
    assert rig.registers == registers
    assert set(rig.violations) <= ID_READ


def test_the_chip_on_the_bus(rig):
    rig.board(PANEL)
    rig.chip_id(None)
    assert "failure: no answer at 0x36" in check(rig)["panel", "chip ID"]
    rig.chip_id(0x0A)
    assert "failure: the device at 0x36 on I2C bus 1 has ID 0x0a" in check(rig)["panel", "chip ID"]
    rig.chip_id(0x03)
    rig.refuse_i2c(error=errno.ETIMEDOUT)
    assert "pull-ups" in failures(rig)["panel", "i2c"]
    assert check(rig) == {}


def test_i2c_without_its_module_or_under_a_driver(rig):
    rig.board(PANEL)
    subprocess.run(["rmmod", "i2c_dev"], check=True)
    remedy = failures(rig, "root")["panel", "i2c"]
    rig.run(re.search(r"`sudo (.*?)`", remedy)[1])
    assert check(rig, "root") == {}

    rig.lux(100)
    rig.add_light_sensor()
    rig.board(PANEL.replace("ocp", "i2c: {address: 0x23}, ocp"))
    assert "a kernel driver has 0x23" in failures(rig, "root")["panel", "i2c"]
    rig.remove_light_sensor()
    assert ("panel", "i2c") not in failures(rig, "root")


def test_pins_that_others_hold(rig, leds):
    output = gpiod.LineSettings(direction=Direction.OUTPUT)
    with gpiod.request_lines(rig.gpiochip, {(17, 18): output}, consumer="doorbell"), backlight.open("tv"):
        found = failures(rig)
    assert "held by doorbell; end that program" in found.pop(("keys", "enable"))
    assert "doorbell has taken GPIO18" in found.pop(("small", "PWM routing"))
    assert set(found) == {("tv", "enable"), ("tv", "status"), ("tv", "pwm")}
    assert all(f"process {os.getpid()}" in text for text in found.values())
    assert check(rig)["small", "PWM routing"].startswith("warning")
    rig.load()
    assert failures(rig) == {}


def test_wrong_routing_and_wrong_names(rig):
    rig.load(pwm_pins=(12,), persist=False)
    mistakes = {"channel: 0": "channel: 8", "GPIO23": "{chip: expander, line: 1}"}
    mistakes |= {
        "GPIO24": "{chip: pinctrl-bcm2711, line: 99}",
        "{pin: GPIO19,": "{chip: nothing.pwm, channel: 0,",
    }
    text = FIVE_CHIPS
    for old, new in mistakes.items():
        text = text.replace(old, new)
    rig.board(text)
    found = check(rig)
    assert "GPIO18 is not routed to it; add `dtoverlay=pwm,pin=18,func=2`" in found["small", "PWM routing"]
    assert "failure: no GPIO chip is labelled expander" in found["laptop", "enable"]
    assert "failure: no PWM device is named nothing.pwm" in found["laptop", "pwm"]
    assert "failure: pinctrl-bcm2711 has lines 0 to 53" in found["tv", "enable"]
    assert "failure: extra.pwm has channels 0 to 7" in found["tv", "pwm"]
    assert "warning: GPIO17 is free, but this kernel may let go" in found["keys", "enable"]
    rig.load()
    rig.board(FIVE_CHIPS)
    assert failures(rig) == {}


def test_permissions(rig):
    rig.five_chips()
    found = check(rig, "guest")
    assert "failure: no permission for /dev/i2c-1; join group i2c" in found["panel", "i2c"]
    assert "join group gpio" in found["keys", "enable"]
    assert "join group gpio" in found["small", "pwm"]
    assert "backlight install" in found["keys", "real-time priority"]
    groups = Path("/etc/group").read_text()
    try:
        rig.run(re.search(r"`sudo (.*?)`", found[None, "groups"])[1].replace("$USER", "guest"))
        assert set(check(rig, "guest")) == {
            ("panel", "settings"),
            ("panel", "chip ID"),
            ("keys", "real-time priority"),
        }
    finally:
        Path("/etc/group").write_text(groups)

    rig.udev_delay_s = None
    rig.run("backlight -d small set 40")
    assert "duty_cycle; run `sudo backlight install`" in failures(rig)["small", "pwm"]


def test_beside_the_daemon(rig, leds):
    def serving():
        return rig.run("backlight list --json", status=None).stdout if os.path.exists(socket) else ""

    socket = "/run/backlight/socket"
    rig.chip_id(None)
    daemon = rig.start("backlight daemon")
    wait_for(serving)
    os.chmod(socket, 0o600)
    assert "join group video" in failures(rig, "guest")[None, "daemon"]
    os.chown(socket, 0, 44)
    os.chmod(socket, 0o660)

    BOARD.write_text(FIVE_CHIPS + "  more: {chip: aw9656, enable: GPIO16, r_set: 10k}\n")
    found = failures(rig)
    assert "no answer at 0x36" in found.pop(("panel", "daemon"))
    assert "backlight apply" in found.pop(("more", "daemon"))
    assert "has been edited" in found.pop((None, "board file"))
    assert found == {}

    rig.chip_id(0x03)
    daemon.send_signal(signal.SIGHUP)
    wait_for(lambda: rig.run("backlight set 40", status=None).returncode == 0)
    for user in ("pi", "viewer"):
        assert set(check(rig, user)) - {(None, "FUSE")} == {("panel", "settings")}
    assert "leave out --board" in check(rig, options=f"-b {BOARD}")["keys", "enable"]
