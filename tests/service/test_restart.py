"""However the daemon ends, the light stays as it was; after a full stop it starts at the saved level."""

import json
import os
import signal
import time
from pathlib import Path

import pytest

import backlight
from backlight.api import remote
from tests.vm.pins import Edge, Transfer
from tests.vm.rig import FULL_MA, wait_for

LEVELS = {"panel": 37, "keys": 71, "small": 62.5, "laptop": 44, "tv": 83}
KEYS_STEP_MA = FULL_MA["keys"] / 16

ENDINGS = {
    "kill": lambda service: service.kill(),
    "restart": lambda service: service.systemctl("restart"),
    "watchdog": lambda service: service.kill(signal.SIGSTOP),
    "install": lambda service: service.install(),
}


def set_levels(*, power=True, offset=0):
    for name, level in LEVELS.items():
        with backlight.open(name) as light:
            light.set(level + offset)
            if not power:
                light.off()


def states():
    return {row["name"]: (row["level"], row["power"]) for row in remote.rows()}


def changes(rig):
    return [event for event in rig.log() if not isinstance(event, Transfer) or event.is_write]


def currents_ma(service):
    time.sleep(0.2)  # for the chips' own ramps
    return {name: model.current_ma for name, model in service.leds.items()}


def assert_lit_at_levels(service):
    assert states() == {name: (level, True) for name, level in LEVELS.items()}
    for name, current_ma in currents_ma(service).items():
        wanted_ma = FULL_MA[name] * ((LEVELS[name] + 16) / 116) ** 3  # CIE 1931
        assert current_ma == pytest.approx(wanted_ma, abs=FULL_MA[name] / 32), name


@pytest.mark.parametrize(
    ("ending", "power"),
    [
        ("kill", True),
        ("kill", False),
        ("restart", True),
        ("restart", False),
        ("watchdog", True),
        ("install", True),
    ],
)
def test_no_pin_moves(running, ending, power):
    set_levels(offset=-20)
    pid = running.pid
    set_levels(power=power)  # too lately to be among the saved levels
    assert changes(running.rig)

    ENDINGS[ending](running)

    assert running.pid != pid
    assert states() == {name: (level, power) for name, level in LEVELS.items()}
    assert changes(running.rig) == []
    if ending == "watchdog":
        assert "Watchdog timeout" in running.journal()
    if not power:
        assert set(currents_ma(running).values()) == {0}
        for name in LEVELS:
            remote.ask("on", device=name)
    assert_lit_at_levels(running)

    before_ma = running.leds["keys"].current_ma
    running.rig.log()
    remote.ask("set", "-1%", device="keys")
    assert len(running.rig.log(Edge)) == 2  # one pulse: the count was carried over
    assert running.leds["keys"].current_ma == pytest.approx(before_ma - KEYS_STEP_MA, abs=0.01)
    assert running.rig.violations == []


def test_descriptors_do_not_pile_up(running):
    lines, socket, files = 5, 1, 1
    assert int(running.show("NFileDescriptorStore")) == lines + socket + files
    assert Path("/run/backlight/class/panel/max_brightness").read_text() == "1000\n"


def test_a_kill_in_mid_burst_recounts(running):
    remote.ask("set", "100", device="keys")
    pid = running.pid
    with running.rig.start(["socat", "-", "UNIX:/run/backlight/socket"], stdin=-1) as client:
        running.rig.log()
        wait_for(lambda: running.rig.log(Transfer))  # a health check, so that the next events are ours
        time.sleep(0.1)
        running.rig.interrupt(signal.SIGKILL, after=5)
        assert client.communicate("set 1 device=keys\n")[0] == ""
    assert len(running.rig.log(Edge)) == 6  # it ended high, three steps down
    running.wait_for_successor(pid)

    assert states()["keys"] == (100, True)
    assert running.leds["keys"].current_ma == pytest.approx(FULL_MA["keys"], abs=0.01)
    assert running.rig.violations == []


def test_a_full_stop_lets_go_and_starts_lit(running):
    set_levels(power=False)
    running.systemctl("stop")
    assert not os.path.exists("/run/backlight")
    assert "fuse.backlight" not in Path("/proc/mounts").read_text()
    saved = json.loads(Path("/var/lib/backlight/levels.json").read_text())
    assert saved == {"version": 1, "levels": LEVELS}

    running.systemctl("start")
    assert_lit_at_levels(running)
    assert running.rig.violations == []


def test_a_reboot_while_dark_starts_lit_and_waits_for_an_absent_chip(running):
    set_levels(power=False)
    running.systemctl("stop")
    running.leds = running.rig.load("pi5", shift=3).five_chips()
    running.rig.chip_id(None)

    running.rig.run("systemctl start multi-user.target")

    lit = {name for name, current_ma in currents_ma(running).items() if current_ma}
    assert lit == set(LEVELS) - {"panel"}
    assert "panel: no answer at 0x36" in running.journal()
    running.rig.chip_id(3)
    wait_for(lambda: time.sleep(0.3) or running.leds["panel"].current_ma, 40)
    assert_lit_at_levels(running)


def test_a_bad_board_fails_once_and_says_why(running):
    running.rig.board("backlights: {panel: {chip: aw99703}}")
    running.systemctl("restart", status=1)
    wait_for(lambda: time.sleep(0.3) or running.show("ActiveState") == "failed")
    assert running.show("ExecMainStatus") == "2"
    assert running.journal().count("current is missing") == 1
    assert "fuse.backlight" not in Path("/proc/mounts").read_text()
