"""`backlight check` on a directory that stands in for a Pi. What needs a kernel is in tests/kernel."""

import re

import pytest

from backlight.errors import UsageError
from tests.support.pi import PANEL, SMALL

LINE = "dtoverlay=pwm,pin=18,func=2"


@pytest.mark.parametrize(
    ("config", "remedy"),
    [
        ("", f"add `{LINE}` at the end"),
        (f"#{LINE}", f"add `{LINE}`"),
        ("dtoverlay=pwm-gpio,gpio=18", f"add `{LINE}`"),
        (LINE, "reboot, so that line 1"),
        ("[pi5]\r\n[pi4]\r\ndtoverlay=pwm-2chan", "reboot, so that line 3"),
        (f"[cm5]\n[all]\n{LINE}", "reboot, so that line 3"),
        ("include more.txt", "more.txt takes effect"),
        (f"[cm4]\n{LINE}", "under [cm4]; put it under [all]"),
        (f"[pi5]\n[gpio4=1]\n{LINE}", "under [pi5]; put it under [all]"),
        (f"[none]\n[pi4]\n{LINE}", "under [none]"),
        (f"[tryboot]\n{LINE}", "skips line 2"),
        (f"[tryboot]\n[pi4]\n{LINE}", "under [tryboot]"),
        (f"[gpio4=1]\n{LINE}", "cannot tell whether this Pi reads line 2"),
        (f"[board-type=0x11]\n{LINE}", "cannot tell"),
        (f"[0x12345678]\n{LINE}", "cannot tell"),
        ("[EDID=DEL-1]\ndtoverlay=pwm,pin=12,func=4", "put that overlay under [all]"),
        ("dtoverlay=pwm\ndtparam=pin=12\ndtparam=func=4", "remove line 2 of"),
        ("dtoverlay=pwm,pin=12,func=4\ndtparam=audio=off,pin=18,func=2", "reboot, so that line 1"),
        ("dtoverlay=pwm\ndtoverlay=\ndtparam=pin=12,func=4", "reboot, so that line 1"),
        ("dtoverlay=pwm\ndtoverlay=w1-gpio\ndtparam=pin=12", "reboot, so that line 1"),
        ("dtoverlay=pwm\n[pi5]\ndtparam=pin=12,func=4", "reboot, so that line 1"),
        ("dtoverlay=pwm\n[pi5]\ndtoverlay=w1-gpio\n[all]\ndtparam=pin=12,func=4", "remove line 5 of"),
        ("dtoverlay=pwm:pin=12\n[gpio4=1]\ndtparam=pin=18", "cannot tell whether this Pi reads line 3"),
        ("dtoverlay=pwm,pin=12,func=4", f"to `{LINE}`"),
        ("dtoverlay=pwm,pin=18,func=4", f"to `{LINE}`"),
        (f"{LINE}\ndtoverlay=pwm,pin=13,func=4", "to `dtoverlay=pwm-2chan,pin=13,func=4,pin2=18,func2=2`"),
    ],
)
def test_no_pwm_block(rpi, config, remedy):
    rpi.config(config)
    rpi.write("more.txt", LINE)
    found = rpi.check()["PWM routing"]
    assert found.startswith("failure: there is no hardware PWM")
    assert remedy in found


@pytest.mark.parametrize(
    ("model", "reads", "skips"),
    [
        ("Zero 2 W Rev 1.0", "pi0w", "pi3"),
        ("3 Model B Plus Rev 1.3", "pi3+", "pi4"),
        ("3 Model B Rev 1.2", "pi3", "pi3+"),
        ("Compute Module 0 Rev 1.0", "cm0", "cm4"),
        ("Compute Module 0 Rev 1.0", "pi02", "pi3"),
        ("400 Rev 1.0", "pi4", "cm4"),
        ("Compute Module 5 Rev 1.0", "pi5", "pi500"),
        ("Model B Plus Rev 1.2", "pi1", "pi2"),
    ],
)
def test_sections(rpi, model, reads, skips):
    rpi.model(f"Raspberry Pi {model}")
    for section, remedy in ((reads, "reboot, so that"), (skips, "this Pi skips")):
        rpi.config(f"[{section}]\n{LINE}")
        assert remedy in rpi.check()["PWM routing"]


@pytest.mark.parametrize(
    ("reads", "skips"), [("board-type=0x11", "board-type=0x14"), ("0x1234ABCD", "0x1234abce")]
)
def test_sections_for_one_type_or_one_board(rpi, reads, skips):
    rpi.tree.node("system", {"linux,revision": 0xC03114})
    rpi.tree.node("", {"serial-number": "100000001234abcd"})
    for sections, remedy in (((skips, reads), "reboot, so that"), ((reads, skips), "this Pi skips")):
        rpi.config("[{}]\n[{}]\n".format(*sections) + LINE)
        assert remedy in rpi.check()["PWM routing"]


@pytest.mark.parametrize(
    ("routed", "verdict"),
    [
        ({"gpio18": 2}, "pass"),
        ({"gpio13": 4, "gpio18": 2}, "pass"),
        ({"gpio12": 4}, "failure"),
        ({"gpio18": 4}, "failure"),
        ({}, "warning"),
    ],
)
def test_routing_is_what_the_device_tree_says(rpi, routed, verdict):
    rpi.config(LINE)
    rpi.pwm(**routed)
    assert rpi.check()["PWM routing"].startswith(verdict)
    assert (rpi.root / "sys/class/pwm/pwmchip0/export").read_text() == ""


def test_the_fan_is_not_the_header(rpi):
    rpi.model("Raspberry Pi 5 Model B Rev 1.0")
    rpi.pwm("1f0009c000.pwm")
    assert "no hardware PWM" in rpi.check()["PWM routing"]


def test_the_overlay_serves_the_whole_board(rpi):
    both = f"{SMALL}, laptop: {{chip: anx6923, pwm: 13, r_set: 62k}}"
    assert "pwm-2chan,pin=13,func=4,pin2=18,func2=2" in rpi.check(both, "-d", "small")["PWM routing"]


@pytest.mark.parametrize(
    ("model", "overlays"), [("Zero W", ["gpio"]), ("4 Model B", ["gpio"]), ("5 Model B", ["gpio", "pio"])]
)
def test_a_third_pwm_pin(rpi, model, overlays):
    rpi.model(f"Raspberry Pi {model}")
    three = ", ".join(f"p{pin}: {{chip: aw9962e, pwm: {pin}, r_set: 10}}" for pin in (12, 13, 18))
    remedy = rpi.check(three)["PWM routing"]
    assert re.findall(r"dtoverlay=pwm-(\w+)", remedy) == overlays
    assert ("has hung" in remedy) == ("pio" in overlays)


def test_audio(rpi):
    rpi.config("dtparam=spi=on\ndtparam=i2s=on,audio=on")
    assert rpi.check()["audio"].startswith("warning")
    assert "audio=off on line 2" in rpi.check()["audio"]
    assert "audio" not in rpi.check(PANEL)
    rpi.config("dtparam=audio=on\ndtparam=audio=off\n[pi3]\ndtparam=audio=on")
    assert rpi.check()["audio"].startswith("pass")
    rpi.model("Raspberry Pi 5 Model B Rev 1.0")
    assert "audio" not in rpi.check()


@pytest.mark.parametrize(
    ("config", "start"),
    [
        ("[gpio4=1]\ndtparam=audio=on", "warning: analogue audio may be on"),
        ("dtparam=audio=on\n[gpio4=1]\ndtparam=audio=off", "warning"),
        ("dtparam=audio=on\n[tryboot]\ndtparam=audio=off", "warning"),
        ("dtparam=audio=on\ndtoverlay=vc4-kms-v3d\ndtparam=audio=off", "warning"),  # that is HDMI's audio
        ("dtparam=audio=on\ndtoverlay=pwm\ndtparam=audio=off", "pass"),
    ],
)
def test_audio_passes_only_if_it_is_surely_off(rpi, config, start):
    rpi.config(config)
    assert rpi.check()["audio"].startswith(start)


def test_what_was_not_checked_is_a_note_and_no_pass(rpi):
    (rpi.root / "config.txt").unlink()
    board = f"{SMALL}, {PANEL}, hat: {{chip: pwm, pwm: 19}}"
    notes = re.findall(r"(?m)^  note +(.+?)  ", rpi.run(board)[1])
    assert notes == ["voltage rating", "inductor", "voltage rating", "current", "audio"]
    assert not {"voltage rating", "inductor", "audio"} & rpi.check(board).keys()


def test_two_pins_of_one_channel(rpi):
    both = f"{SMALL}, other: {{chip: aw9962e, pwm: GPIO12, r_set: 10}}"
    assert rpi.check(both, "--fake")["PWM channels"].startswith("warning: GPIO12 and GPIO18")
    assert rpi.check(both)["PWM channels"].startswith("failure")
    assert "PWM channels" not in rpi.check(both.replace("GPIO12", "GPIO13"))
    rpi.model("Raspberry Pi 5 Model B Rev 1.0")
    assert "PWM channels" not in rpi.check(both)


def test_no_i2c(rpi):
    assert "add `i2c-dev` to /etc/modules; add `dtparam=i2c_arm=on`" in rpi.check(PANEL)["i2c"]
    rpi.config("[cm4]\ndtparam=i2c_arm=on")
    assert "skips line 2" in rpi.check(PANEL)["i2c"]
    rpi.config("dtparam=i2c_arm=on")
    assert "reboot, so that line 1" in rpi.check(PANEL)["i2c"]
    rpi.write("sys/bus/i2c/devices/i2c-1/name", "")
    assert "sudo modprobe i2c-dev" in rpi.check(PANEL)["i2c"]
    assert "overlay for bus 3" in rpi.check(PANEL.replace("ocp", "i2c: {bus: 3}, ocp"))["i2c"]


def test_the_rest_of_the_machine(rpi):
    found = rpi.check()
    assert [found[topic][:4] for topic in ("model", "FUSE", "daemon")] == ["pass"] * 3
    rpi.model("Some other board")
    (rpi.root / "dev/fuse").unlink()
    rpi.write("backlight.service", "")
    found = rpi.check()
    assert "not a Raspberry Pi" in found["model"]
    assert "modprobe fuse" in found["FUSE"]
    assert "systemctl start backlight" in found["daemon"]


def test_a_machine_with_no_header(rpi):
    keys = "keys: {chip: aw9656, enable: 17, r_set: 7k5}"
    found = rpi.check(keys)["enable"]
    assert found.startswith("failure: no Raspberry Pi header")
    assert "--fake" in found
    assert rpi.run(keys, "--fake")[0] == 0


def test_fake_leaves_out_the_machine_and_device_chooses(rpi):
    status, out = rpi.run(f"{SMALL}, {PANEL}", "--fake")
    assert status == 0
    assert [line for line in out.splitlines() if line[0] != " "][:-1] == [
        "small (AW9962E)",
        "panel (AW99703)",
    ]
    assert out.endswith("4 passed, 0 warnings, 0 failures\n")
    assert "small" not in rpi.run(f"{SMALL}, {PANEL}", "--fake", "-d", "panel")[1].rsplit("\n", 2)[0]


def test_a_failure_is_printed_with_its_remedy(rpi):
    status, out = rpi.run(SMALL.replace("10", "1, circuit: {led_rating: 20mA}"), "--fake")
    assert status == 1
    assert "failure LED rating full scale, 200mA" in " ".join(out.split())
    assert "-> fit a larger R_SET" in out


def test_a_bad_board_file_is_a_usage_error(rpi):
    with pytest.raises(UsageError, match="did you mean"):
        rpi.run("keys: {chip: aw9656, enable: 17, r_set: 7.5}")
