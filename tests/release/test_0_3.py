"""What 0.3 added for programs and board files."""

import asyncio
import json
import sys
from pathlib import Path

import pytest

import backlight
from backlight.testing import Rig

BOARD = Path(__file__).parent / "boards/keys-of-0.3.yaml"
# Each backlight's chip and steps, and its step at level 40.
RELEASED = {
    "mirror": ("ddc", 100, 40),
    "second": ("ddc", 100, 40),
    "hat": ("gpio", 1, 1),
    "wall": ("kernel", 255, 29),
}


@pytest.mark.parametrize("name", RELEASED)
def test_the_board_gives_the_same_light(name):
    with Rig(BOARD).open(name) as light:
        light.set(40)
        status = light.status()
    assert (status.chip, status.steps, status.step) == RELEASED[name]


def test_each_way_to_wake_and_keep_awake_leaves_an_off_by_hand(daemon, command):
    command("off")
    command("wake")
    command(f"keep-awake -- {sys.executable} -c 'raise SystemExit(7)'", status=7)
    assert (daemon.ask("wake"), daemon.ask("keep-awake program=test")) == ("ok", "ok")
    with backlight.open() as light, light.keep_awake():
        light.wake()
    assert daemon.shows("panel") == (40, False)


def test_a_watch_closes_and_serves_async_for_on_a_rig():
    async def levels(light):
        heard = []
        with light.watch() as changes:
            assert isinstance(changes, backlight.Watch)
            light.set(70)
            async for status in changes:
                heard.append(status.level)
                if status.level == 70:
                    changes.close()
        return heard

    with Rig("aw99703").open() as light:
        light.set(40)
        assert asyncio.run(levels(light)) == [40, 70]


def test_apply_and_edit(own_daemon, command, monkeypatch):
    own_daemon.board.write_text("backlights: {panel: {chip: aw99703, current: 20mA}}")
    own_daemon.start()
    for name, value in own_daemon.variables.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setenv("VISUAL", "sed -i s/20mA/8mA/")
    command("edit")
    own_daemon.board.write_text("backlights: {panel: {chip: aw99703, current: 20}}")
    command("apply", status=2)
    assert json.loads(command("status --json").out)["full_scale_ma"] == 8
