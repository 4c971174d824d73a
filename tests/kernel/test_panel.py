"""`chip: kernel` on a backlight that the kernel's DRM panel code blanks and unblanks."""

import fcntl
import os
import time

import pytest

import backlight
from tests.vm.pins import Light
from tests.vm.rig import wait_for

TOUCH = "backlights:\n  touch: {chip: kernel, device: 10-0045}\n"


class Panel:
    def __init__(self, rig):
        self.rig, self.daemon = rig, None
        self.device = rig.display(255, "non-linear")
        rig.board(TOUCH)

    def start(self):
        self.daemon = self.rig.start("backlight daemon")
        assert any("serving" in line for line in self.daemon.stderr)

    def stop(self, *, kill=False):
        self.daemon.kill() if kill else self.daemon.terminate()
        self.daemon.wait()

    def shown(self):
        return [event.brightness for event in self.rig.log(Light)]

    def state(self):
        with backlight.open() as light:
            status = light.status()
        return status.level, status.power

    def files(self):
        return [int((self.device / name).read_text()) for name in ("brightness", "bl_power")]

    def mode_change(self):
        self.rig.output(False)
        self.rig.output(True)


@pytest.fixture
def panel(rig):
    yield (panel := Panel(rig))
    if panel.daemon:
        panel.stop()


def ask(*calls):
    with backlight.open() as light:
        for call in calls:
            light.off() if call == "off" else light.set(call)


def test_what_the_daemon_has_made_dark_stays_dark(panel):
    panel.start()
    ask(40, "off")
    panel.shown()
    panel.mode_change()
    assert panel.state() == (40, False)
    panel.stop(kill=True)
    panel.mode_change()
    panel.start()
    panel.mode_change()
    assert panel.state() == (40, False)
    (panel.device / "bl_power").write_text("4")  # the file reads 0 while the shell has it open
    time.sleep(0.2)
    panel.stop()
    assert (set(panel.shown()), panel.files()) == ({0}, [102, 4])


def test_blanking_is_no_wish_whoever_looks(panel):
    ask(40)
    panel.rig.output(False)
    assert panel.state() == (40, True)
    panel.start()
    assert panel.state() == (40, True)
    panel.shown()
    ask(80)
    assert set(panel.shown()) == {0}
    panel.rig.output(True)
    assert (panel.shown(), panel.state()) == ([204], (80, True))


@pytest.mark.parametrize("held_open", [False, True])
def test_a_write_is_followed_though_blanking_has_set_that_value(panel, held_open):
    with open(os.open(panel.device / "bl_power", os.O_WRONLY), "wb", buffering=0) as file:
        write = file.write if held_open else (panel.device / "bl_power").write_bytes
        panel.start()
        ask(40, "off")
        panel.mode_change()
        assert panel.state() == (40, False)
        write(b"0")
        wait_for(lambda: panel.shown()[-1:] == [102])
        panel.rig.output(False)
        assert panel.state() == (40, True)
        write(b"4")
        wait_for(lambda: panel.files() == [0, 4])
        panel.rig.output(True)
        assert (set(panel.shown()), panel.state()) == ({0}, (40, False))


def test_with_no_daemon_each_write_of_the_power_is_followed(panel):
    with backlight.open() as light:
        light.set(40)
        light.off()
        for number in (0, 4, 0, 1):
            (panel.device / "bl_power").write_text(str(number))
            assert light.status().power == (number == 0)
    (panel.device / "bl_power").write_text("0")
    assert panel.state() == (40, True)


@pytest.mark.parametrize("running", [True, False])
def test_a_driver_that_is_loaded_again_changes_no_wish(panel, running):
    panel.start()
    ask(20, "off")
    if not running:
        panel.stop()
    panel.rig.display(0)
    time.sleep(0.5)
    panel.rig.display(255, "non-linear")
    if not running:
        assert panel.state() == (20, False)
        panel.start()
    wait_for(lambda: panel.files() == [0, 4], 5)
    assert panel.state() == (20, False)


def test_a_readers_lock_blocks_nobody(panel):
    with open(panel.device / "bl_power") as file:
        fcntl.lockf(file, fcntl.LOCK_SH)
        panel.start()
        ask(40)
    assert panel.shown()[-1] == 102
