"""What 0.2 added for programs and board files."""

import dataclasses
import json
from pathlib import Path

import pytest

import backlight
from backlight.bus import Line
from backlight.schema import Group, key
from backlight.testing import Rig

BOARD = Path(__file__).parent / "boards/keys-of-0.2.yaml"
# Each backlight's chip, steps and full scale in mA, and its model's current in mA at level 50.
RELEASED = {
    "touch": ("kernel", 255, None, 18.43),
    "hat": ("pwm", 2451, 120, 22.08),
    "backlight@0": ("pwm", 50_000, None, 18.42),
    "cell": ("aw99703", 2047, 20, 3.68),
}


@pytest.mark.parametrize("name", RELEASED)
def test_the_board_gives_the_same_light(name):
    rig = Rig(BOARD)
    with rig.as_default(), backlight.open(name) as light:
        assert backlight.names() == list(RELEASED)
        light.set(50)
        status = light.status()
    found = status.chip, status.steps, status.full_scale_ma, round(rig.model(name).current_ma, 2)
    assert found == RELEASED[name]


def test_each_way_to_set_a_level_without_waking(daemon, command):
    with backlight.open(timeout=20) as light:
        light.off(wait=False)
        light.set(10, wake=False)
    assert daemon.shows("panel") == (10, False)
    assert daemon.ask("set 20 wake=false") == "ok"
    assert daemon.shows("panel") == (20, False)
    command("set 30 --no-wake")
    assert daemon.shows("panel") == (30, False)


def test_watching(daemon):
    with backlight.open() as light:
        changes = light.watch()
        assert next(changes).level == 40
        light.set(70, fade=0.01, wait=False)
        status = next(changes)
        assert changes.fileno() >= 0
    assert (status.level, status.min_level, status.max_level) == (70, 0, 100)


def test_the_new_json(daemon, command):
    assert json.loads(command("status --json").out).keys() >= {"reason", "hold", "next_entry"}
    assert json.loads(command("list --json").out)[0].keys() >= {"faults", "warnings"}
    report = json.loads(command(f"--fake -b {BOARD} -d cell selftest --json").out)
    assert report.keys() >= {"tested", "pi", "kernel", "system", "versions", "board", "results"}
    assert report["results"][0].keys() >= {"verdict", "topic", "message", "remedy"}


def test_a_plug_in_may_treat_its_settings_and_wires_as_dataclasses():
    class Settings(Group):
        count: int = key("count", int, default=2)

    assert dataclasses.replace(Settings(), count=3) == Settings(count=3)
    assert dataclasses.asdict(Line(17)) == {"offset": 17, "chip": None, "active_low": False}
