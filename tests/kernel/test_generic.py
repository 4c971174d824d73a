"""`chip: kernel` and `chip: pwm` on the real kernel."""

import json
import os
import time

import pytest

import backlight
from backlight.bus import Line, PwmOutput
from backlight.errors import HardwareError
from backlight.fake.models.pwm import PwmLeds
from tests.vm.pins import Light
from tests.vm.rig import BOARD, wait_for

TOUCH = "backlights:\n  touch: {chip: kernel, device: 10-0045}\n"


def shown(rig):
    return [event.brightness for event in rig.log(Light)]


def test_a_plain_pwm_input(rig):
    leds = rig.attach(PwmLeds(pwm=PwmOutput(18), enable=Line(23), shortest_pulse_ns=2000))
    rig.run("backlight init pwm --enable GPIO23 --set pwm.frequency=20kHz --set shortest_pulse=2us")
    rig.run("backlight check", user="pi")
    with backlight.open() as light:
        for level, percent in ((0.1, 4), (50, 18.42), (0, 0)):
            light.set(level)
            assert leds.current_ma == pytest.approx(percent, abs=0.03)
    assert leds.peak_ma < 18.5
    rig.run("backlight selftest", user="pi")
    assert (leds.peak_ma, leds.current_ma) == (100, 0)


@pytest.mark.parametrize(
    ("maximum", "scale", "half"),
    [(1, "unknown", 1), (31, "linear", 6), (255, "unknown", 47), (255, "non-linear", 127)],
)
def test_range_scale_and_power(rig, maximum, scale, half):
    device = rig.display(maximum, scale)
    rig.board(TOUCH)
    with backlight.open() as light:
        assert (light.level, light.power, light.status().steps, shown(rig)) == (100, True, maximum, [])
        light.set(50)
        light.off(fade=0.1)
        frames = shown(rig)
        assert (frames[0], frames[-1], frames) == (half, 0, sorted(frames, reverse=True))
        assert [(device / name).read_text() for name in ("bl_power", "brightness")] == ["4\n", f"{half}\n"]
        light.on()
        assert shown(rig) == [half]


def test_a_failed_write_is_made_again_though_the_kernel_reads_it_back(rig):
    rig.display(255)
    rig.board(TOUCH)
    rig.refuse_pwm(1000)
    with backlight.open() as light, pytest.raises(HardwareError, match="10-0045"):
        light.set(50)
    rig.refuse_pwm(0)
    with backlight.open() as light:
        assert light.status().step is None
        light.set(100)
    assert shown(rig) == [255]


def test_bringing_it_up(rig, fails):
    assert "`backlight init kernel`" in rig.run("backlight init", status=2).stderr
    rig.run("backlight init kernel")
    assert "sudo backlight install" in fails("backlight set 40", user="pi")
    assert "has 1000 steps, and its scale is non-linear" in rig.run("backlight check").stdout
    with backlight.open():
        assert f"held by process {os.getpid()}" in rig.run("backlight check", status=1).stdout
    rig.display(31)
    with pytest.raises(HardwareError, match=r"several backlights \(10-0045, reference\)"):
        backlight.open()
    BOARD.write_text(TOUCH)
    rig.run("backlight selftest")
    frames = shown(rig)
    assert (frames[0], frames[-1], frames) == (1, 31, sorted(frames))


def test_the_daemon_waits_for_it_and_follows_other_programs(rig):
    rig.board(TOUCH + "  other: {chip: kernel, device: reference}\n" + "daemon: {sys_class: true}\n")
    daemon = rig.start("backlight daemon")
    try:
        wait_for(lambda: os.path.exists("/run/backlight/socket"))
        watch = rig.start("backlight -d touch watch --json")

        def heard():
            event = json.loads(watch.stdout.readline())
            return event["error"] or (event["level"], event["power"])

        assert "no backlight named 10-0045 (it has reference)" in heard()
        device = rig.display(255, "non-linear")
        assert heard() == (100, True)
        with backlight.open() as light:
            light.set(10, fade=20, wait=False)
            assert heard() == (10, True)
            time.sleep(0.3)
            (device / "brightness").write_text("102")
            assert heard() == (40, True)
            (device / "bl_power").write_text("1")
            assert heard() == (40, False)
            (device / "bl_power").write_text("0")
            assert heard() == (40, True)
            time.sleep(0.3)
            assert light.status().step == 102
            assert shown(rig)[-1] == 102

            device = rig.display(255, "non-linear")  # its driver is reloaded
            assert (light.status().step, shown(rig)) == (102, [102])
            (device / "brightness").write_text("51")
            assert heard() == (20, True)
        offer = rig.run("backlight init", status=2).stderr
        assert (offer.count("device="), "device=touch" in offer) == (2, False)
    finally:
        daemon.terminate()
        print(daemon.communicate())
