"""Idle, ambient light and the schedule in the installed service, on the uinput and bh1750 drivers."""

import fcntl
import os
import socket
import subprocess
import time
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import pytest

from backlight.bus import I2cAddress, Line
from backlight.fake.models.aw99703 import AW99703
from tests.vm.inputs import (
    ABS,
    BTN_0,
    EVIOCGRAB,
    KEY,
    KEY_F13,
    KEYBOARD,
    LED,
    MOUSE,
    MULTITOUCH,
    PAD,
    PROPERTY,
    REL,
    SWITCH,
    TOUCH,
)
from tests.vm.pins import Transfer
from tests.vm.rig import wait_for


@pytest.fixture
def panel(rig):
    yield rig.attach(AW99703(i2c=I2cAddress(1, 0x36), hwen=Line(22)))
    assert rig.violations == []


def board(*keys):
    wiring = "chip: aw99703, enable: GPIO22, current: 20mA, strings: 3, ocp: 0.9A, curve: linear"
    return f"backlights:\n  panel: {{{', '.join([wiring, *keys])}}}\n"


def is_at(panel, percent):
    return panel.current_ma == pytest.approx(percent / 5, abs=0.06 if percent else 0)


def reaches(panel, percent):
    wait_for(lambda: is_at(panel, percent))


def ask(line):
    with socket.socket(socket.AF_UNIX) as client:
        client.connect("/run/backlight/socket")
        client.sendall(f"{line}\n".encode())
        return client.makefile().readline()


def wake_ups(pid):
    return int(Path(f"/proc/{pid}/status").read_text().split("\nvoluntary_ctxt_switches:")[1].split()[0])


def test_idle(rig, service, panel, plug):
    unusable = [
        plug({KEY: [BTN_0], ABS: [0, 1, 2], PROPERTY: [6]}),  # an accelerometer
        plug({SWITCH: [0]}),  # a lid
        plug({KEY: [KEY_F13], REL: [0, 1]}, bus=0x1E),  # an HDMI port
        plug(*TOUCH),
    ]
    fcntl.ioctl(unusable[3].application, EVIOCGRAB, 1)
    service.install(board("idle: {dim_after: 1s, dim_to: 10%, off_after: 2s}"))
    ask("set 70")
    time.sleep(3.5)
    unusable[0].send((ABS, 0, 5))
    unusable[1].send((SWITCH, 0, 1))
    time.sleep(0.3)
    assert is_at(panel, 10), "with no way to wake it, it stays dim"
    unusable[3].unplug()

    for description in (TOUCH, MULTITOUCH, MOUSE, KEYBOARD):
        device = plug(*description)
        reaches(panel, 0)
        device.send(device.down)
        reaches(panel, 70)
        time.sleep(0.2)
        device.send(device.up)
        time.sleep(0.2)
        assert device.seen() == [], "the waking press is held back, to its end"
        device.send(device.down, device.up)
        assert device.seen() == [device.down, device.up]
        if description is not KEYBOARD:
            reaches(panel, 0)
            device.unplug()
            reaches(panel, 10)

    device.send(device.down)
    reaches(panel, 0)
    device.send(device.up)
    assert device.seen() == [device.down, device.up], "a key that was down is not left stuck"
    reaches(panel, 70)

    reaches(panel, 0)
    panel.peak_ma = 0
    device.send((LED, 0, 1))
    service.kill()
    service.systemctl("restart")
    service.systemctl("reload")
    assert panel.peak_ma == 0, "neither its own LED nor a restart wakes it"
    assert '"source": "idle"' in ask("status")

    device.seen()
    device.send(*[device.down, device.up] * 500, device.down)  # far more than the kernel queues
    reaches(panel, 70)
    time.sleep(0.2)
    device.send(device.up)
    time.sleep(0.2)
    device.send(device.down, device.up)
    assert device.seen() == [device.down, device.up], "dropped events lose no release"

    mouse, pid = plug(*MOUSE), service.pid
    subprocess.run(["udevadm", "settle"], check=True)
    mouse.send((REL, 0, 1))
    reaches(panel, 70)
    before, end_s, moves = wake_ups(pid), time.monotonic() + 3, 0
    while time.monotonic() < end_s:
        mouse.send((REL, 0, 1))
        moves += 1
        time.sleep(0.002)
    woken = wake_ups(pid) - before
    assert is_at(panel, 70)
    assert woken < 40
    assert "may not open" not in service.journal()


def test_another_programs_grab_and_a_hat(rig, service, panel, plug):
    touch, pad = plug(*TOUCH), plug(*PAD)
    service.install(board("idle: {dim_after: 1s, off_after: 2s, hold_input: false}"))
    reaches(panel, 0)
    with open(touch.path, "rb") as kodi:
        fcntl.ioctl(kodi, EVIOCGRAB, 1)
        reaches(panel, 10)
        assert f"grabbed {touch.path}" in ask("status")
    reaches(panel, 0)
    pad.send((ABS, 0, 503))
    time.sleep(0.7)
    assert is_at(panel, 0), "a stick's drift is no input"
    pad.send(pad.down, pad.up)
    reaches(panel, 50)


def test_waking_from_off(rig, service, panel, plug):
    devices = plug(*TOUCH), plug(*PAD)
    service.install(board("idle: {off_after: 1h, wake_from_off: true}"))
    for device in devices:
        ask("off")
        ask("set 70 wake=false")
        time.sleep(0.3)
        assert is_at(panel, 0)
        device.send(device.down)
        reaches(panel, 70)
        time.sleep(0.2)
        device.send(device.up)
        time.sleep(0.2)
        device.send(device.down, device.up)
        assert device.seen() == [device.down, device.up], "only the second press gets through"


def test_idle_added_without_installing_again(rig, service, panel, plug):
    plug(*TOUCH)
    service.install(board())
    rig.board(board("idle: {off_after: 1s}"))
    service.systemctl("restart")
    time.sleep(6)
    assert "run `sudo backlight apply`" in service.journal()
    assert is_at(panel, 50)
    service.install()
    reaches(panel, 0)


def test_ambient(rig, service, panel):
    rig.lux(0)
    rig.add_light_sensor()
    service.install(
        board("ambient: {sensor: bh1750, curve: {0lx: 10%, 99lx: 50%, 999lx: 90%}, smoothing: 0s}")
    )
    assert is_at(panel, 10)
    assert panel.peak_ma == panel.current_ma
    rig.lux(315)
    reaches(panel, 70)

    rig.log()
    ask("set 5 fade=3300ms")
    transfers = rig.log(Transfer)
    sensor = [transfer for transfer in transfers if transfer.address == 0x23]
    frames_ns = [transfer.time_ns for transfer in transfers if transfer.address == 0x36 and transfer.is_write]
    readings = [(start.time_ns, end.time_ns) for start, end in pairwise(sensor) if end.read]
    during = [sum(start_ns < time_ns < end_ns for time_ns in frames_ns) for start_ns, end_ns in readings]
    assert sum(count > 0 for count in during) >= 2, "the fade goes on while the sensor integrates"

    panel.peak_ma = 0
    service.kill()
    time.sleep(2.5)
    assert panel.peak_ma == panel.current_ma
    assert is_at(panel, 5), "the manual change holds through a restart"
    rig.lux(20_000)
    reaches(panel, 90)

    rig.lux(None)
    time.sleep(1.5)
    rig.remove_light_sensor()
    time.sleep(1.5)
    assert is_at(panel, 90)
    rig.lux(0)
    rig.add_light_sensor()
    reaches(panel, 10)
    assert '"source": "ambient"' in ask("status")
    pid = service.pid
    assert len(os.listdir(f"/proc/{pid}/task")) == 1


def set_zone(name):
    os.symlink(f"/usr/share/zoneinfo/{name}", "/etc/localtime.new")
    os.rename("/etc/localtime.new", "/etc/localtime")


@contextmanager
def tomorrow():
    """Gives a way to set the clock to an hour of tomorrow, in UTC. Ahead, so that the journal shows it."""
    offset_s, midnight_s = time.time() - time.monotonic(), (time.time() // 86_400 + 1) * 86_400
    set_zone("UTC")
    try:
        yield lambda hours: time.clock_settime(time.CLOCK_REALTIME, midnight_s + hours * 3600)
    finally:
        set_zone("UTC")
        time.clock_settime(time.CLOCK_REALTIME, time.monotonic() + offset_s)


def test_schedule(rig, service, panel):
    with tomorrow() as set_clock:
        set_clock(23)
        service.install(board("schedule: {07:00: 80%, 22:30: 20%, 23:30: off}"))
        assert is_at(panel, 20)
        assert panel.peak_ma == panel.current_ma
        set_clock(24 + 12)
        reaches(panel, 80)
        set_clock(3)
        reaches(panel, 0)
        set_zone("Asia/Tokyo")
        reaches(panel, 80)
        ask("set 33")
        set_clock(13.5 - 3 / 3600)
        time.sleep(1.5)
        assert is_at(panel, 33)
        reaches(panel, 20)
        assert '"source": "schedule"' in ask("status")
