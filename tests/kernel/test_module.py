"""The kernel module: its records, and its devices under a daemon that is run by hand."""

import errno
import os
import select
import signal
import struct
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from backlight.bus import libc
from tests.kernel.test_files import Daemon, write
from tests.vm.pins import Edge, Pwm
from tests.vm.rig import FULL_MA, wait_for

SYS, RUN = Path("/sys/class/backlight"), Path("/run/backlight/class")
LEVELS = ("brightness", "actual_brightness", "bl_power")
BOARD = """\
daemon: {sys_class: true}
backlights:
  small: {chip: aw9962e, pwm: {pin: GPIO18, frequency: 25kHz}, r_set: 10, strings: 1, curve: linear, %s}
"""
WAIT_S = 0.25  # the longest that a writer waits for an answer
IN_MODIFY = 2


@pytest.fixture(scope="module", autouse=True)
def module():
    subprocess.run(["modprobe", "ubacklight"], check=True)
    yield
    subprocess.run(["rmmod", "ubacklight"], check=True)


def levels(directory):
    return tuple(int((directory / name).read_text()) for name in LEVELS)


def seconds(path, text):
    start_s = time.monotonic()
    path.write_text(text)
    return time.monotonic() - start_s


# The records. These are packed here, and not by the daemon's code, because a released layout must not change.


def setup(name=b"lamp", display=b"", maximum=100, scale=1, brightness=40, actual=30, mode=0o664):
    return struct.pack("=128s32s7I", name, display, maximum, scale, brightness, actual, 0, 44, mode)


def report(serial=0, failed=0, brightness=1, actual=1, power=0):
    return struct.pack("=5I", serial, failed, brightness, actual, power)


@pytest.fixture
def node():
    with ExitStack() as stack:
        yield lambda: stack.enter_context(open("/dev/ubacklight", "r+b", buffering=0))


BAD = {
    "short": setup()[:-1],
    "long": setup() + b"\0",
    "no name": setup(name=b""),
    "endless name": setup(name=b"a" * 128),
    "path": setup(name=b"a/b"),
    "dots": setup(name=b".."),
    "space": setup(name=b"a b"),
    "not ASCII": setup(name=b"\xe9"),
    "endless display": setup(display=b"a" * 32),
    "no range": setup(maximum=0, brightness=0, actual=0),
    "range beyond an int": setup(maximum=2**31),
    "scale": setup(scale=3),
    "brightness": setup(brightness=101),
    "actual": setup(actual=101),
    "mode": setup(mode=0o4664),
    "reported brightness": report(brightness=101),
    "reported actual": report(actual=2**32 - 1),
    "reported failure": report(failed=2),
}


def test_bad_records_are_refused_and_change_nothing(node):
    (server := node()).write(setup())
    for what, record in BAD.items():
        with pytest.raises(OSError, match=os.strerror(errno.EINVAL)):
            server.write(record)
        assert (os.listdir(SYS), levels(SYS / "lamp")) == (["lamp"], (40, 30, 0)), what
    with pytest.raises(OSError, match=os.strerror(errno.EINVAL)):
        server.read(19)
    with pytest.raises(OSError, match=os.strerror(errno.ENODEV)):
        node().write(report())
    with pytest.raises(FileExistsError):
        node().write(setup())
    server.close()
    assert os.listdir(SYS) == []


def test_a_write_stands_until_the_latest_one_is_answered(node):
    (server := node()).write(setup())
    (SYS / "lamp/brightness").write_text("70")
    (SYS / "lamp/bl_power").write_text("4")
    server.write(report(serial=1))
    server.write(setup())  # as the next daemon does
    assert select.select([server], [], [], 0)[0]
    assert struct.unpack("=5I", server.read(20)) == (2, 3, 70, 70, 4)
    assert levels(SYS / "lamp") == (70, 70, 4)

    server.write(report(serial=2, brightness=70, actual=60, power=4))
    assert not select.select([server], [], [], 0)[0]
    assert levels(SYS / "lamp") == (70, 60, 4)


# With the daemon


@pytest.fixture
def serve(rig):
    def serve(text):
        rig.board(text)
        return stack.enter_context(Daemon(rig))

    with ExitStack() as stack:
        yield serve


def percent(level):
    return pytest.approx(FULL_MA["small"] * level / 100, abs=0.05)


def test_the_device_and_the_files_are_one_backlight(leds, serve, rig):
    serve(BOARD % "max_level: 80, max_brightness: 200")
    device, small = SYS / "small", leds["small"]
    assert device.resolve().is_relative_to("/sys/devices")
    shown = [(device / name).read_text() for name in ("max_brightness", "scale", "type")]
    assert shown == ["200\n", "linear\n", "raw\n"]
    assert levels(device) == (100, 100, 0)

    for directory, name, text, expected, level in [
        (device, "brightness", "60", (60, 60, 0), 30),
        (device, "brightness", "200", (200, 160, 0), 80),
        (device, "bl_power", "1", (200, 160, 1), 0),
        (device, "brightness", "20", (20, 20, 1), 0),
        (device, "bl_power", "0", (20, 20, 0), 10),
        (RUN / "small", "bl_power", "4", (20, 20, 4), 0),
        (device, "brightness", "0", (0, 0, 4), 0),
        (RUN / "small", "brightness", "90", (90, 90, 4), 0),
        (device, "bl_power", "0", (90, 90, 0), 45),
    ]:
        (directory / name).write_text(text)
        assert small.current_ma == percent(level)
        assert levels(device) == levels(RUN / "small") == expected

    def refused(name, text):
        before = levels(device), small.current_ma
        rig.refuse_pwm(1)
        with pytest.raises(OSError, match=os.strerror(errno.EIO)):
            write(device / name, text)
        assert (levels(device), small.current_ma) == before

    refused("brightness", b"10")
    write(device / "bl_power", b"4")
    refused("bl_power", b"0")
    write(device / "brightness", b"50")
    write(device / "bl_power", b"0")
    assert small.current_ma == percent(25)

    with (
        open(device / "actual_brightness", "rb", buffering=0) as polled,
        open(libc.call("inotify_init1", 0), "rb", buffering=0) as watcher,
    ):
        libc.call("inotify_add_watch", watcher.fileno(), str(RUN / "small/actual_brightness"), IN_MODIFY)
        polled.read(9)
        assert not select.select([], [], [polled], 0)[2]
        rig.run("backlight set 35")
        assert select.select([], [], [polled], 0)[2]
        assert select.select([watcher], [], [], 20)[0]
    assert levels(device) == (70, 70, 0)


def test_a_frozen_daemon_holds_up_one_writer_briefly_and_the_console_never(leds, serve, rig):
    rig.run("modprobe virtio-gpu")
    daemon, device, blank = serve(BOARD % ""), SYS / "small", Path("/sys/class/graphics/fb0/blank")
    daemon.process.send_signal(signal.SIGSTOP)
    assert max(seconds(blank, text) for text in "0404") < WAIT_S / 2
    assert WAIT_S * 0.9 < seconds(device / "brightness", "900") < WAIT_S * 2
    assert seconds(device / "bl_power", "4") + seconds(device / "brightness", "800") < WAIT_S / 2
    assert seconds(blank, "0") < WAIT_S / 2
    assert leds["small"].current_ma == percent(50)

    leds["small"].peak_ma = 0
    daemon.process.send_signal(signal.SIGCONT)
    wait_for(lambda: levels(RUN / "small") == (800, 800, 4))
    assert leds["small"].current_ma == 0
    assert leds["small"].peak_ma <= FULL_MA["small"] * 0.51  # the new level did not flash up on the way
    (device / "bl_power").write_text("0")
    assert leds["small"].current_ma == percent(80)


def test_a_write_waits_for_a_slow_chip_and_the_daemon_sleeps_meanwhile(serve, rig):
    filtered = "  tv: {chip: oz9906, enable: GPIO16, adim: {pin: GPIO19, settle: 100ms}, r_set: 10}\n"
    daemon = serve(BOARD % "" + filtered)

    def busy_s():
        return int(Path(f"/proc/{daemon.process.pid}/schedstat").read_text().split()[0]) / 1e9

    write(SYS / "tv/bl_power", b"4")
    rig.log()
    before_s = busy_s()
    assert 0.1 <= seconds(SYS / "tv/bl_power", "0") < WAIT_S
    assert [(edge.line, edge.high) for edge in rig.log(Edge)] == [(16, True)]
    assert busy_s() - before_s < 0.02


def test_a_reload_adds_replaces_and_removes_devices(leds, serve, rig):
    def reload(text):
        daemon.reload(text)
        rig.run("backlight list")  # as the unit's reload does

    daemon = serve(BOARD % "")
    rig.log()
    with open(SYS / "small/brightness", "rb", buffering=0) as held:
        reload(BOARD % "" + "  i2c@7e:keys: {chip: aw9656, enable: GPIO17, r_set: 7.5k}\n")
        assert sorted(os.listdir(SYS)) == ["i2c@7e:keys", "reference", "small"]
        assert held.read(9) == b"500\n"
    reload(BOARD % "max_brightness: 10")
    assert sorted(os.listdir(SYS)) == ["reference", "small"]
    assert ((SYS / "small/max_brightness").read_text(), levels(SYS / "small")) == ("10\n", (5, 5, 0))
    assert rig.log(Pwm) == []

    reload((BOARD % "").replace("small", "reference"))
    assert os.listdir(SYS) == ["reference"]
    assert "the kernel has a backlight of this name" in rig.run("backlight status").stdout


def test_a_kernel_backlight_gets_no_second_device_and_ours_is_no_display(leds, serve, rig):
    serve(BOARD % "" + "  wall: {chip: kernel}\n")  # with no `device`, it must be the kernel's only one
    assert sorted(os.listdir(SYS)) == ["reference", "small"]
    (RUN / "wall/brightness").write_text("1000")
    assert (SYS / "reference/brightness").read_text() == "1000\n"
    Path("/tmp/ours.yaml").write_text("backlights: {loop: {chip: kernel, device: small}}")
    refusal = rig.run("backlight -b /tmp/ours.yaml set 10", status=1).stderr
    assert "no backlight named small (it has reference)" in refusal
