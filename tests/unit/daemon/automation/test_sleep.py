"""Sleep, levels that wake nothing, `auto`, and the switches that a front end offers."""

import pytest

from backlight.core.commands import Auto, KeepAwake
from tests.support.automated import board, panel_fixture  # noqa: F401
from tests.support.host import run_here

IDLE = "idle: {dim_after: 2min, dim_to: 5%, off_after: 10min}"
SLEEPY = IDLE.replace("}", ", wake_from_off: true}")
AMBIENT = "ambient: {sensor: bh1750, curve: {0lx: 10%, 99lx: 50%, 999lx: 90%}}"
SCHEDULE = "schedule: {07:00: 100%, 12:30: 40%, 13:00: off, 14:00: 80%}"  # the tests start at 12:00


def device(panel):
    return panel.virtual.daemon.devices["panel"]


def upset(panel, how, *keys):
    if how == "kill":
        panel.kill()
    elif how == "reload":
        panel.virtual.reload(board(*keys, "max_brightness: 255"))
    panel.run(0.1)


@pytest.mark.parametrize("how", [None, "kill", "reload"])
@pytest.mark.parametrize("command", ["off", "set 0", "toggle", "set 0 wake=false", "off fade=1h"])
def test_a_touch_ends_any_off_and_the_application_does_not_see_it(panel, command, how):
    touch = panel.plug()
    panel.boot(board(SLEEPY))
    panel.ask("set 33")
    panel.ask(command)
    upset(panel, how, SLEEPY)
    panel.run(5)
    assert device(panel).readings().dark
    touch.tap()
    panel.run(0.1)
    assert (panel.percent, touch.seen) == (33, [])
    touch.tap()
    assert touch.seen == ["down", "up"]


@pytest.mark.parametrize("held_s", [None, 0, 2])
def test_the_press_that_switches_it_off_does_not_wake_it(panel, held_s):
    touch = panel.plug()
    panel.boot(board(SLEEPY))
    touch.send("down")
    if held_s is None:
        touch.send("up")
    panel.ask("off")
    if held_s is not None:
        panel.run(held_s)
        touch.send("up")
    panel.run(2)
    assert (panel.percent, touch.seen) == (0, ["down", "up"])
    touch.tap()
    panel.run(0.1)
    assert panel.percent == 50


def test_levels_that_wake_nothing_let_it_idle_and_wait_for_a_touch(panel):
    touch = panel.plug()
    panel.boot(board(IDLE))
    seen = []
    for number in range(140):
        panel.ask(f"set {30 + number % 2} wake=false fade=6s")
        panel.run(4.9)
        seen.append(panel.percent)
    assert (seen[30], seen[125:]) == (5, [0] * 15)
    panel.ask("set 70 wake=false fade=1h")
    touch.tap()
    panel.run(0.1)
    assert (panel.percent, touch.seen) == (70, [])


@pytest.mark.parametrize("command", ["off", "set 0"])
def test_a_level_that_wakes_nothing_waits_for_on(panel, command):
    panel.boot(board())
    panel.ask(command)
    panel.ask("set 40 wake=false")
    panel.ask("set -10% wake=false")
    assert panel.percent == 0
    panel.ask("on")
    assert panel.percent == 30


def test_levels_that_wake_nothing_do_not_put_off_a_scheduled_off(panel):
    touch = panel.plug()
    panel.boot(board("idle: {off_after: 1h}", "schedule: {07:00: 80, 12:01: {level: off, fade: 1min}}"))
    for _ in range(30):
        panel.ask("set 30 wake=false")
        panel.run(5)
    assert panel.percent == 0
    touch.tap()
    panel.run(0.1)
    assert (panel.percent, touch.seen) == (30, [])


@pytest.mark.parametrize(("keys", "level"), [([AMBIENT], 50), ([SCHEDULE], 100), ([], 33)])
def test_auto_ends_a_hold(panel, keys, level):
    panel.light(99)
    panel.boot(board(*keys))
    panel.ask("set 33")
    assert device(panel).readings().automatic is (False if keys else None)
    assert panel.ask("auto") == ["ok"]
    panel.run(2)
    assert (panel.percent, device(panel).readings().automatic) == (level, True if keys else None)


def test_auto_with_no_daemon_ends_the_hold_for_the_next(panel):
    panel.boot(board(SCHEDULE))
    panel.ask("off")
    panel.virtual.daemon.close()
    with panel.one_shot() as light:
        light.auto()
    panel.virtual.restart()
    panel.run(2)
    assert panel.percent == 100


@pytest.mark.parametrize("how", [None, "kill", "reload"])
def test_with_automatic_brightness_off_the_schedule_only_switches(panel, how):
    panel.light(99)
    panel.boot(board(AMBIENT, SCHEDULE), at="2025-01-15 12:59")
    device(panel).command(Auto(False))
    upset(panel, how, AMBIENT, SCHEDULE)
    panel.light(999)
    panel.run(30)
    assert (panel.percent, device(panel).readings().automatic) == (40, False)
    panel.run(60)
    assert panel.percent == 0
    panel.jump("2025-01-15 14:01")
    panel.run(2)
    assert panel.percent == 40
    device(panel).command(Auto(True))
    panel.run(2)
    assert panel.percent == 80


@pytest.mark.parametrize("how", [None, "kill", "reload"])
def test_kept_awake_it_outlasts_idle_and_a_scheduled_off(panel, how):
    panel.plug()
    panel.boot(board(IDLE, SCHEDULE), at="2025-01-15 12:40")
    panel.run(700)
    device(panel).command(KeepAwake(True))
    upset(panel, how, IDLE, SCHEDULE)
    panel.until("2025-01-15 13:20")
    assert (panel.percent, device(panel).readings().kept_awake) == (40, True)
    device(panel).command(KeepAwake(False))
    panel.run(602)
    assert panel.percent == 0


def test_each_change_of_the_conditions_is_announced(panel):
    touch, heard = panel.plug(), []
    panel.light(99)
    panel.boot(board(IDLE, AMBIENT))
    panel.virtual.daemon.hooks.readings_changed.append(lambda each: heard.append(each.readings()))
    for act, wanted in [
        (touch.tap, {"active": True, "dark": False, "lux": 99}),
        (lambda: panel.light(100), {"lux": 100}),
        (panel.remove_sensors, {"lux": None}),
        (lambda: panel.run(120), {"active": False, "dark": False}),
        (lambda: panel.run(500), {"dark": True}),
        (
            lambda: device(panel).command(KeepAwake(True)),
            {"kept_awake": True, "dark": False, "active": False},
        ),
        (lambda: device(panel).command(Auto(False)), {"automatic": False}),
    ]:
        act()
        panel.run(2)
        assert heard[-1] == heard[-1]._replace(**wanted)
    assert len(heard) <= 9


@pytest.mark.parametrize(
    ("idle", "mqtt", "suggested"),
    [
        (IDLE, True, True),
        (IDLE, False, False),
        (SLEEPY, True, False),
        (SLEEPY.replace("true", "no"), True, False),
    ],
)
def test_check_suggests_waking_from_off_until_the_board_says_either_way(tmp_path, idle, mqtt, suggested):
    (path := tmp_path / "board.yaml").write_text(board(idle) + "mqtt: {host: localhost}\n" * mqtt)
    status, out, _ = run_here(f"--fake -b {path} check")
    assert (status, "`wake_from_off: true`" in out) == (0, suggested)
