"""Who wins, among the user, the schedule, ambient and idle."""

import subprocess
import sys
from pathlib import Path

import pytest

from backlight.board import load
from backlight.core.commands import WriteBrightness
from tests.support.automated import board, panel_fixture  # noqa: F401

IDLE = "idle: {dim_after: 2min, dim_to: 5%, off_after: 10min}"
AMBIENT = "ambient: {sensor: bh1750, curve: {0lx: 10%, 99lx: 50%, 999lx: 90%}}"
SCHEDULE = "schedule: {07:00: 100%, 12:30: 40%, 13:00: off, 14:00: 80%}"  # the tests start at 12:00


def test_a_manual_change_holds_until_the_light_changes_markedly(panel):
    panel.light(200)
    panel.boot(board(AMBIENT))
    panel.ask("set 33")
    for lux in (200, 315, 120):
        panel.light(lux)
        panel.run(60)
        assert (panel.percent, panel.source) == (33, "user")
    panel.light(999)
    panel.run(60)
    assert (panel.percent, panel.source) == (90, "ambient")


@pytest.mark.parametrize(("during", "after"), [(999, 999), (0, 99)], ids=["lamp just on", "hand over it"])
def test_a_manual_change_holds_though_the_light_was_moving(panel, during, after):
    panel.light(99)
    panel.boot(board(AMBIENT))
    panel.light(during)
    panel.run(1)
    panel.ask("set 33")
    panel.light(after)
    panel.run(60)
    assert panel.percent == 33


def test_a_manual_change_holds_when_the_sensor_turns_up_later(panel):
    panel.boot(board(AMBIENT))
    panel.ask("set 33")
    panel.light(999)
    panel.run(60)
    assert panel.percent == 33
    panel.light(0)
    panel.run(60)
    assert panel.percent == 10


@pytest.mark.parametrize("command", ["set 33", "off", "set 0"])
def test_a_manual_change_holds_until_the_next_entry(panel, command):
    panel.boot(board(SCHEDULE))
    panel.ask(command)
    panel.until("2025-01-15 12:29:59")
    assert (panel.percent, panel.source) == (33 if command == "set 33" else 0, "user")
    panel.run(3)
    assert (panel.percent, panel.source) == (40, "schedule")


def test_a_manual_change_ends_a_scheduled_fade(panel):
    panel.boot(board("schedule: {07:00: 20, 12:00: {level: 100, fade: 10min}}"))
    panel.run(60)
    panel.ask("set 33")
    panel.run(600)
    assert panel.percent == 33


@pytest.mark.parametrize("command", ["off", "set 0"])
def test_neither_ambient_nor_a_touch_undoes_the_users_off(panel, command):
    touch = panel.plug()
    panel.light(0)
    panel.boot(board(AMBIENT, IDLE))
    panel.ask(command)
    panel.model.peak_ma = 0
    panel.light(999)
    panel.run(700)
    touch.tap()
    panel.run(5)
    assert (panel.model.peak_ma, touch.seen) == (0, ["down", "up"])


def test_on_comes_back_at_the_level_for_the_present_light(panel):
    panel.light(999)
    panel.boot(board(AMBIENT))
    panel.ask("off")
    panel.light(0)
    panel.run(60)
    panel.model.peak_ma = 0
    panel.ask("on")
    assert panel.percent == 10
    assert panel.model.peak_ma == panel.model.current_ma


@pytest.mark.parametrize("command", ["on", "flash", "reset"])
def test_a_command_that_sets_no_level_does_not_stop_ambient(panel, command):
    panel.light(200)
    panel.boot(board(AMBIENT))
    panel.ask(command)
    panel.light(315)
    panel.run(60)
    assert (panel.percent, panel.source) == (70, "ambient")


def test_the_lower_of_ambient_and_the_schedule_wins(panel):
    panel.light(315)
    panel.boot(board(AMBIENT, SCHEDULE))
    assert (panel.percent, panel.source) == (70, "ambient")
    panel.jump("2025-01-15 12:29:50")
    panel.until("2025-01-15 12:31")
    assert (panel.percent, panel.source) == (40, "schedule")
    panel.light(9)
    panel.run(60)
    assert (panel.percent, panel.source) == (30, "ambient")
    panel.jump("2025-01-15 13:01")
    panel.light(999)
    panel.run(60)
    assert (panel.percent, panel.source) == (0, "schedule")


def test_the_two_holds_end_apart_and_an_entry_ends_both(panel):
    panel.light(9)
    panel.boot(board(AMBIENT, SCHEDULE))
    panel.ask("set 77")
    panel.jump("2025-01-15 12:29:50")
    panel.until("2025-01-15 12:31")
    assert panel.percent == 30
    panel.ask("set 77")
    panel.light(999)
    panel.run(60)
    assert panel.percent == 90


def test_while_idle_the_level_moves_on_unseen(panel):
    touch = panel.plug()
    panel.light(0)
    panel.boot(board(AMBIENT, IDLE, SCHEDULE))
    panel.run(700)
    panel.model.peak_ma = 0
    panel.light(999)
    panel.jump("2025-01-15 13:59")
    panel.until("2025-01-15 14:01")
    assert (panel.model.peak_ma, panel.source) == (0, "idle")
    touch.tap()
    panel.run(0.1)
    assert (panel.percent, panel.source, touch.seen) == (80, "schedule", [])


def test_a_scheduled_fade_goes_on_through_dimming_and_waking(panel):
    touch = panel.plug()
    panel.boot(board(IDLE, "schedule: {07:00: 20, 12:00: {level: 100, fade: 20min}}"))
    panel.run(121)
    assert panel.percent == 5
    panel.run(480)
    assert panel.percent == 0
    touch.tap()
    panel.run(59)
    assert panel.percent == 64


def test_a_slow_entry_does_not_draw_out_the_going_dark(panel):
    panel.plug()
    schedule = "schedule: {07:00: 20, 12:10:01: {level: 100, fade: 2h}}"
    panel.boot(board(IDLE, schedule), at="2025-01-15 12:00:00.8")
    panel.run(601)
    assert panel.percent == 0


def test_a_touch_wakes_a_scheduled_off_until_it_is_idle_again(panel):
    touch = panel.plug()
    panel.boot(board(IDLE, SCHEDULE), at="2025-01-15 13:00:30")
    touch.tap()
    panel.run(0.1)
    assert (panel.percent, touch.seen) == (40, [])
    panel.run(602)
    assert (panel.percent, panel.source) == (0, "schedule")
    touch.tap()
    panel.run(0.1)
    assert (panel.percent, touch.seen) == (40, [])


def test_only_the_users_level_is_saved(panel):
    panel.plug()
    panel.light(9)
    panel.boot(board(AMBIENT, IDLE, SCHEDULE))
    panel.ask("set 77")
    panel.jump("2025-01-15 12:29:50")
    panel.until("2025-01-15 12:31")
    for command in ("off", "on"):
        panel.ask(command)
    panel.jump("2025-01-15 13:59")
    panel.until("2025-01-15 14:01")
    panel.boot(board())
    assert panel.percent == 77


def test_automation_waits_for_a_flash(panel):
    panel.plug()
    panel.boot(board(IDLE, "schedule: {07:00: 100, 12:01: {level: 40, fade: 0s}}"))
    panel.until("2025-01-15 12:00:59.89")
    panel.ask("flash")
    panel.run(0.15)
    assert panel.model.current_ma > 30
    panel.run(1)
    assert panel.percent == 40


def test_automation_waits_for_the_users_fade(panel):
    panel.plug()
    panel.boot(board(IDLE))
    answers = panel.ask("set 100 fade=200s")
    panel.run(160)
    assert (panel.percent, answers) == (90, [])
    panel.run(41)
    assert (panel.percent, answers) == (5, ["ok"])


def test_a_change_that_the_bus_refused_is_made_later(panel):
    panel.boot(board(SCHEDULE))
    panel.until("2025-01-15 12:29:59")
    panel.virtual.rig.bus.refuse(10**6)
    panel.run(30)
    assert panel.percent == 100
    panel.virtual.rig.bus.refuse(0)
    panel.run(10)
    assert panel.percent == 40


SITUATIONS = {  # the command, how long ago, and the current; then the current 10 minutes on, and after a tap
    "following the light": (None, 30, 70, 0, 70),
    "held": ("set 33", 30, 33, 0, 33),
    "dimmed": ("set 33", 200, 5, 0, 33),
    "dark": ("set 33", 700, 0, 0, 33),
    "off": ("off", 30, 0, 0, 0),
}


@pytest.mark.parametrize("upset", ["kill", "reload"])
@pytest.mark.parametrize("situation", SITUATIONS)
def test_a_restart_or_reload_changes_and_undoes_nothing(panel, situation, upset):
    command, seconds, before, later, woken = SITUATIONS[situation]
    touch = panel.plug()
    panel.light(315)
    panel.boot(board(AMBIENT, IDLE, SCHEDULE))
    if command:
        panel.ask(command)
    panel.light(290)  # within the hysteresis
    panel.run(seconds)
    assert panel.percent == before
    source, panel.model.peak_ma = panel.source, 0
    currents_ma = {panel.model.current_ma}
    panel.virtual.rig.clock.watchers.append(lambda: currents_ma.add(panel.model.current_ma))
    if upset == "kill":
        panel.kill()
    else:
        panel.virtual.reload(board(AMBIENT, IDLE, SCHEDULE, "max_brightness: 255"))
    panel.run(60)
    assert (currents_ma, panel.source) == ({panel.model.peak_ma}, source)
    panel.run(350 if situation == "dimmed" else 550)  # a dimmed panel's time has gone on counting
    assert panel.percent == later
    touch.tap()
    panel.run(0.1)
    assert (panel.percent, touch.seen) == (woken, ["down", "up"] if situation == "off" else [])


def test_a_command_run_while_the_daemon_was_down_holds(panel):
    panel.boot(board(SCHEDULE))
    panel.virtual.daemon.close()
    with panel.one_shot() as light:
        light.set(33)
    panel.virtual.restart()
    panel.run(60)
    assert panel.percent == 33


PROBE = """
import os, sys
from tests.support.daemons import Virtual
if "idle" in sys.argv[1]:
    from backlight.daemon.automation import inputs
    inputs.DIRECTORY = sys.argv[2] + "/input"
if "ambient" in sys.argv[1]:
    from backlight.daemon.automation import sensor
    sensor.DIRECTORY = sys.argv[2]
Virtual(sys.argv[1], sys.argv[2]).run(5)
print(*(name.rpartition(".")[2] for name in sys.modules if "automation" in name))
"""


@pytest.mark.parametrize("used", [None, IDLE, AMBIENT, SCHEDULE])
def test_what_a_board_does_not_use_is_not_imported(tmp_path, used):
    parts = {
        IDLE: {"idle", "inputs", "evdev"},
        AMBIENT: {"ambient", "sensor"},
        SCHEDULE: {"schedule", "wallclock"},
    }
    command = [sys.executable, "-c", PROBE, board(used) if used else board(), tmp_path]
    done = subprocess.run(command, cwd=Path(__file__).parents[4], capture_output=True, text=True, check=True)
    imported = set(done.stdout.split())
    assert imported & set().union(*parts.values()) == parts.get(used, set())
    assert ("automation" in imported) == bool(used)


def test_the_wall_panel_recipe(panel):
    path = Path(__file__).parents[4] / "docs/recipes/wall-panel.yaml"
    assert load(path).entry().options.idle
    touch = panel.plug()
    panel.light(1000)
    panel.boot(path.read_text(), at="2025-01-15 03:00")
    assert panel.model.peak_ma == 0
    panel.until("2025-01-15 03:01")
    panel.jump("2025-01-15 12:00")
    panel.run(2)
    assert (panel.percent, panel.source) == (100, "ambient")
    panel.run(600)
    touch.tap()
    panel.run(0.1)
    assert (panel.percent, touch.seen) == (100, [])


def test_setting_the_level_in_force_holds_too(panel):
    panel.light(99)
    panel.boot(board(AMBIENT))
    panel.ask(f"set {panel.virtual.status()['level']}")
    panel.light(160)
    panel.run(60)
    assert (panel.percent, panel.source) == (50, "user")


def test_a_step_down_leaves_an_idle_panel_dark(panel):
    panel.plug()
    panel.boot(board(IDLE))
    panel.run(700)
    panel.ask("set -5%")
    assert panel.percent == 0


def test_a_level_written_during_a_scheduled_off_waits_for_a_touch(panel):
    touch = panel.plug()
    panel.boot(board(IDLE, SCHEDULE), at="2025-01-15 13:10")
    panel.virtual.daemon.devices["panel"].command(WriteBrightness(30))
    panel.run(5)
    assert panel.percent == 0
    touch.tap()
    panel.run(1)
    assert (panel.percent, touch.seen) == (30, [])
