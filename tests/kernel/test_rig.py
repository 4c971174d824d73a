"""The rig itself, through bare gpiod, smbus2 and sysfs."""

import errno
import os
import signal
import time
from pathlib import Path

import gpiod
import pytest
from gpiod.line import Bias, Direction, Value
from smbus2 import SMBus

import backlight
from tests.vm.pins import Edge, Pwm, Transfer
from tests.vm.rig import DEVICE_TREE, EXTRA, FAN, wait_for

OUTPUT = gpiod.LineSettings(direction=Direction.OUTPUT)


def pulse(request, line, count):
    for _ in range(count):
        request.set_value(line, Value.INACTIVE)
        request.set_value(line, Value.ACTIVE)


def run_pwm(chip, channel, **settings):
    (chip / "export").write_text(str(channel))
    for name, value in settings.items():
        (chip / f"pwm{channel}" / name).write_text(str(value))


def test_the_package_is_the_installed_one():
    assert backlight.__file__.startswith("/opt/backlight/lib/")
    assert os.stat(backlight.__file__).st_uid == 0


@pytest.mark.parametrize(
    ("pi", "shift", "label", "devices", "channels"),
    [
        ("pi4", 0, "pinctrl-bcm2711", ["fe20c000.pwm", EXTRA], 2),
        ("pi5", 0, "pinctrl-rp1", [FAN, "1f00098000.pwm", EXTRA], 4),
        ("pi5", 1, "pinctrl-rp1", ["decoy0.pwm", FAN, "1f00098000.pwm", EXTRA], 4),
    ],
)
def test_names_and_numbers(rig, pi, shift, label, devices, channels):
    rig.load(pi, shift=shift)
    with gpiod.Chip(f"/dev/gpiochip{shift}") as chip:
        assert chip.get_info().label == label
    assert [(chip / "device").resolve().name for chip in sorted(Path("/sys/class/pwm").iterdir())] == devices
    assert int((rig.pwmchip() / "npwm").read_text()) == channels
    assert (DEVICE_TREE / "model").read_text().startswith(f"Raspberry Pi {pi[2]}")
    assert Path("/sys/class/backlight/reference/max_brightness").read_text() == "1000\n"


@pytest.mark.parametrize(
    ("persist", "word", "levels"), [(True, "Y\n", [True]), (False, "N\n", [True, False])]
)
def test_an_output_after_its_release(rig, persist, word, levels):
    rig.load(persist=persist)
    before_ns = time.monotonic_ns()
    with gpiod.request_lines(rig.gpiochip, {17: OUTPUT}) as request:
        request.set_value(17, Value.ACTIVE)
    edges = rig.log()
    assert [edge.high for edge in edges] == levels
    assert before_ns < edges[0].time_ns < time.monotonic_ns()
    with gpiod.Chip(rig.gpiochip) as chip, chip.request_lines({17: None}):  # line info is stale until then
        assert (chip.get_line_info(17).direction == Direction.OUTPUT) == persist
    assert Path("/sys/module/pinctrl_bcm2835/parameters/persist_gpio_outputs").read_text() == word


def test_an_input_interrupts(rig):
    settings = gpiod.LineSettings(Direction.INPUT, gpiod.line.Edge.BOTH, Bias.PULL_UP)
    with gpiod.request_lines(rig.gpiochip, {25: settings}) as request:
        for level, name in ((False, "FALLING_EDGE"), (None, "RISING_EDGE")):
            rig.drive(25, level)
            assert request.wait_edge_events(5)
            assert [event.event_type.name for event in request.read_edge_events()] == [name]


def test_pulses_reach_the_model_and_a_stretched_one_is_a_violation(rig, leds):
    with gpiod.request_lines(rig.gpiochip, {17: OUTPUT}) as request:
        request.set_value(17, Value.ACTIVE)
        time.sleep(0.001)
        pulse(request, 17, 8)
        assert (leds["keys"].current_ma, leds["keys"].peak_ma) == pytest.approx((10.58, 21.16), abs=0.01)
        assert rig.violations == []
        rig.log()
        rig.stretch(1000, after=1)
        pulse(request, 17, 3)
    times = [edge.time_ns for edge in rig.log(Edge)]
    assert [rise - fall > 900_000 for fall, rise in zip(times[::2], times[1::2], strict=True)] == [0, 1, 0]
    assert "too long to count" in leds["keys"].violations.pop()


def test_a_long_log_is_read_whole(rig):
    with gpiod.request_lines(rig.gpiochip, {17: OUTPUT}) as request:
        pulse(request, 17, 2000)
    assert len(rig.log()) == 2 * 2000 - 1


def test_pwm_is_rounded_logged_and_refused(rig, leds):
    run_pwm(rig.pwmchip(), 0, period=40_000, duty_cycle=10_011, enable=1)
    assert rig.log(Pwm)[-1][1:] == ("fe20c000.pwm", 0, 40_000, 10_020, False, True)
    rig.refuse_pwm()
    with pytest.raises(OSError, match="Input/output error"):
        (rig.pwmchip() / "pwm0/duty_cycle").write_bytes(b"0")
    time.sleep(0.1)
    assert leds["small"].current_ma == pytest.approx(5.01)
    (rig.pwmchip() / "pwm0/polarity").write_text("inversed")
    assert rig.log(Pwm)[-1].high_ns == 29_980


def test_the_aw99703_answers_only_while_awake(rig):
    rig.hwen(22)
    with gpiod.request_lines(rig.gpiochip, {22: OUTPUT}) as request, SMBus(1) as bus:
        with pytest.raises(OSError, match="Remote I/O"):
            bus.read_byte_data(0x36, 0)
        request.set_value(22, Value.ACTIVE)
        time.sleep(0.001)
        assert bus.read_i2c_block_data(0x36, 0, 4) == [0x03, 0, 0, 0x9F]
        bus.write_i2c_block_data(0x36, 6, [1, 2])
        assert rig.registers[6:8] == b"\1\2"
        bus.write_byte_data(0x36, 1, 1)
        with pytest.raises(OSError, match="Remote I/O"):
            bus.read_byte_data(0x36, 0)
        assert rig.registers[6:8] == b"\x07\xff"
    log = rig.log(Transfer)
    assert [transfer.result for transfer in log] == ["nak", "ack", "ack", "ack", "nak"]
    assert (log[1].read, log[2].written) == (b"\3\0\0\x9f", b"\6\1\2")


def test_faults_on_i2c(rig):
    with SMBus(1) as bus:
        rig.flags(0x80, 0x40)
        assert [bus.read_i2c_block_data(0x36, 14, 2) for _ in range(2)] == [[0x80, 0x40], [0, 0]]
        rig.flags(2, lasting=True)
        assert [bus.read_byte_data(0x36, 14) for _ in range(2)] == [2, 2]
        rig.refuse_i2c(after=1, error=errno.ETIMEDOUT)
        bus.write_byte_data(0x36, 3, 1)
        with pytest.raises(TimeoutError):
            bus.write_byte_data(0x36, 3, 2)
        assert bus.read_byte_data(0x36, 3) == 1
        rig.reset_chip()
        rig.chip_id(0x55)
        assert bus.read_i2c_block_data(0x36, 0, 4) == [0x55, 0, 0, 0x9F]
        rig.chip_id(None)
        with pytest.raises(OSError, match="Remote I/O"):
            bus.read_byte_data(0x36, 0)


def test_the_kernels_bh1750_driver_reads_the_light(rig):
    sensor = rig.add_light_sensor()
    rig.lux(500)
    raw, scale = (float((sensor / f"in_illuminance_{name}").read_text()) for name in ("raw", "scale"))
    assert raw * scale == pytest.approx(500, rel=0.001)


def test_a_signal_follows_the_chosen_event(rig):
    rig.interrupt(signal.SIGKILL, after=1)
    script = f"cd {rig.pwmchip()}; echo 0 >export; for n in 1 2 3; do echo ${{n}}000 >pwm0/period; done"
    rig.run(["sh", "-c", script], status=-signal.SIGKILL)
    assert [event.period_ns for event in rig.log()] == [1000, 2000]


def test_users_have_a_pis_access(rig):
    def may_write(user, path):
        return rig.run(["test", "-w", path], user=user, status=None).returncode == 0

    paths = [rig.gpiochip, "/dev/i2c-1", "/sys/class/backlight/reference/brightness"]
    access = {user: [may_write(user, path) for path in paths] for user in ("pi", "viewer", "guest")}
    assert access == {"pi": [1, 1, 1], "viewer": [0, 0, 1], "guest": [0, 0, 0]}
    rig.udev_delay_s = None
    run_pwm(rig.pwmchip(), 0)
    assert not may_write("pi", rig.pwmchip() / "pwm0/enable")
    rig.udev_delay_s = 0.2
    run_pwm(rig.pwmchip(), 1)
    assert wait_for(lambda: may_write("pi", rig.pwmchip() / "pwm1/enable"))


def test_stock_modules_load(rig):
    rig.run("modprobe -a fuse uinput evdev")
    assert Path("/dev/uinput").is_char_device()
    assert Path("/dev/fuse").is_char_device()
