"""`chip: ddc` on a real I2C adapter and DRM connector, beside the real ddcutil."""

import fcntl
import time
from pathlib import Path

import pytest

import backlight
from tests.vm.monitor import BOARD, DDCUTIL, plugged_into
from tests.vm.pins import Edge
from tests.vm.rig import wait_for


@pytest.fixture
def monitor(rig):
    with plugged_into(rig) as monitor:
        rig.board(BOARD)
        yield monitor


def serve(rig):
    daemon = rig.start("backlight daemon")
    assert any("serving" in line for line in daemon.stderr)
    return daemon


def ask(verb, *values, name=None):
    with backlight.open(name) as light:
        return getattr(light, verb)(*values) if verb != "level" else light.level


@pytest.mark.parametrize("daemon", [False, True])
def test_each_reads_what_the_other_set(rig, monitor, daemon):
    if daemon:
        serve(rig)
    assert (ask("level"), monitor.writes) == (75, 0)
    rig.run("backlight set 40")
    assert monitor.strays == 0
    assert rig.run(f"{DDCUTIL} getvcp 10 --brief").stdout.split() == ["VCP", "10", "C", "40", "100"]
    rig.run(f"{DDCUTIL} setvcp 10 62")
    assert ask("level") == 62
    rig.run(f"{DDCUTIL} setvcp 10 20")
    ask("set", "+5%")
    assert (monitor.luminance, monitor.writes) == (25, 4)


def test_a_new_user_is_offered_the_monitor_and_can_check_and_test_it(rig, monitor):
    Path("/etc/backlight/board.yaml").unlink()
    command = "backlight init ddc --set display_name=HDMI-A-1"
    assert f"`{command}`" in rig.run("backlight init", status=2, stdin=-3).stderr
    assert "Failure" not in rig.run(command).stdout
    assert "HDMI-A-1 answers, and is on step 75" in rig.run("backlight check", status=None).stdout
    assert monitor.writes == 0
    rig.run("backlight selftest", stdin=-3)
    assert (monitor.luminance, monitor.writes, monitor.strays) == (75, 4, 0)
    assert "no permission for /dev/i2c-20" in rig.run("backlight get", user="guest", status=1).stderr


def test_the_daemon_outlasts_lost_writes_sleep_and_unplugging(rig, monitor):
    monitor.most, monitor.plugged = 200, False
    serve(rig)
    with pytest.raises(backlight.BacklightError, match="no monitor is connected"):
        ask("set", 10)
    monitor.plugged = True
    wait_for(lambda: monitor.reads)
    monitor.drop = 1
    ask("set", 40)
    assert (monitor.luminance, monitor.writes) == (80, 2)
    for knob, away in (("asleep", 1), ("plugged", 0)):
        setattr(monitor, knob, away)
        with pytest.raises(backlight.BacklightError, match="does not answer"):
            ask("set", 10)
        setattr(monitor, knob, not away)
        status = ask("status")
        assert (status.level, status.power, status.warnings, monitor.writes) == (40, True, (), 2)


def test_a_drag_is_a_few_writes_and_a_locked_bus_holds_up_no_other_backlight(rig, monitor):
    rig.board(f"{BOARD}  hat: {{chip: gpio, enable: GPIO22}}\n")
    serve(rig)
    for value in range(100, 601, 5):
        Path("/run/backlight/class/monitor/brightness").write_text(str(value))
    wait_for(lambda: monitor.luminance == 60)
    assert monitor.writes <= 6
    with open("/dev/i2c-20") as bus, backlight.open() as light:
        fcntl.flock(bus, fcntl.LOCK_EX)
        light.set(30, wait=False)
        rig.log()
        ask("off", name="hat")
        assert ([edge.high for edge in rig.log(Edge)], monitor.luminance) == ([False], 60)
        fcntl.flock(bus, fcntl.LOCK_UN)
        wait_for(lambda: monitor.luminance == 30)


def test_a_mirror_stands_by_until_someone_comes(rig, monitor):
    keys = "display_name: HDMI-A-1, standby: true, idle: {off_after: 2s, presence: GPIO27}"
    rig.board(f"backlights:\n  mirror: {{chip: ddc, {keys}}}\n")
    rig.drive(27, False)
    daemon = serve(rig)
    wait_for(lambda: monitor.power == 4)
    time.sleep(0.2)
    reads = monitor.reads
    daemon.terminate()
    daemon.wait()
    serve(rig)
    assert (ask("status").step, monitor.reads, monitor.power) == (0, reads, 4)
    rig.drive(27, True)
    wait_for(lambda: monitor.power == 1)
    assert (monitor.luminance, monitor.strays) == (75, 0)
