"""A monitor in the daemon, judged by what its model shows and counts."""

import random

import pytest

from backlight.daemon import requests
from backlight.daemon.automation import sensor
from backlight.errors import HardwareError
from tests.support.automated import panel_fixture  # noqa: F401
from tests.support.daemons import Virtual

AMBIENT = "ambient: {sensor: bh1750, curve: {0lx: 10%, 99lx: 50%, 999lx: 90%}"


def monitor(*keys):
    return f"backlights:\n  panel: {{{', '.join(['chip: ddc', *keys])}}}\n"


def send(daemon, line):
    """Unlike ask(), this lets no time pass."""
    try:
        requests.answer(requests.parse(line.encode()), daemon.daemon.devices, (answers := []).append)
    except HardwareError as error:
        return [requests.outcome(error)]
    return answers


def boot(panel, *keys, **when):
    panel.boot(monitor(*keys), **when)
    panel.run(2)
    panel.model.writes = panel.model.reads = 0
    return panel.model


def test_no_wait_holds_up_the_loop(tmp_path):
    daemon = Virtual(monitor("standby: true") + "  hat: {chip: gpio, enable: GPIO22}\n", tmp_path)
    clock, model = daemon.rig.clock, daemon.rig.model()
    model.waking_ns, model.loses = 10**9, 1
    for line in ("set 30", "off", "set +10%", "status"):
        daemon.run(0.3)  # or they would count as a drag
        answers, longest_ns = send(daemon, line), 0
        while not answers:
            clock.sleep_ns(daemon.loop.next_ns() - clock.now_ns())
            start_ns = clock.now_ns()
            assert send(daemon, "toggle device=hat") == ["ok"]
            daemon.loop.run_once(wait=False)
            longest_ns = max(longest_ns, clock.now_ns() - start_ns)
        assert (answers[0][:2], 0 < longest_ns < 3_000_000) == ("ok", True)
    assert (model.luminance, model.lit, model.violations) == (40, True, [])


def held_s(daemon, action):
    start_ns = daemon.rig.clock.now_ns()
    action()
    return (daemon.rig.clock.now_ns() - start_ns) / 1e9


@pytest.mark.parametrize("stops", [False, True])
@pytest.mark.parametrize(("habit", "value"), [("loses", 10**6), ("waking_ns", 2 * 10**9), ("locked", True)])
def test_a_reload_or_a_stop_leaves_a_slow_change_to_the_next_opening(panel, stops, habit, value):
    model, daemon = boot(panel, "standby: true"), panel.virtual
    panel.ask("off")
    panel.run(1)
    setattr(model, habit, value)
    answers = send(daemon, "set 70")
    panel.run(0.5)
    if stops:
        assert held_s(daemon, daemon.daemon.close) < 0.5
        assert held_s(daemon, panel.restart) < 0.5
    else:
        assert held_s(daemon, lambda: daemon.reload(monitor("standby: true", "min_level: 5"))) < 0.8
    assert ["too slow" in answer for answer in answers] == [True]
    setattr(model, habit, 0)
    panel.run(10)
    assert (model.lit, model.luminance) == (True, 70)


def test_a_reload_waits_for_no_lock_and_then_follows_what_its_holder_set(panel):
    model, daemon = boot(panel), panel.virtual
    model.locked = True
    assert held_s(daemon, lambda: daemon.reload(monitor("min_level: 5"))) < 0.5
    panel.run(0.5)
    model.luminance, model.locked = 20, False
    panel.run(4)
    assert (panel.ask("get"), model.luminance, model.writes) == (["ok 20"], 20, 0)


@pytest.mark.parametrize("standby", ["false", "true"])
@pytest.mark.parametrize("lines", [["set 70"], ["off", "set 70"], [f"set {n}" for n in range(65, 71)]])
def test_a_stop_finishes_a_change_on_a_monitor_that_works(panel, caplog, standby, lines):
    model, daemon = boot(panel, f"standby: {standby}"), panel.virtual
    for line in lines[:-1]:
        daemon.ask(line)
    answers = send(daemon, lines[-1])
    assert held_s(daemon, daemon.daemon.close) < 0.5
    assert (answers, model.lit, model.luminance, "ERROR" in caplog.text) == (["ok"], True, 70, False)


def test_at_rest_it_is_never_disturbed_and_a_request_follows_its_buttons(panel):
    model = boot(panel)
    model.luminance = 70
    panel.run(3600)
    assert (model.reads, panel.virtual.loop.next_ns()) == (0, None)
    assert panel.ask("get") == ["ok 70"]
    model.luminance = 20
    assert (panel.ask("set +5%"), model.luminance, model.writes) == (["ok"], 25, 1)


@pytest.mark.parametrize("waits", [False, True])
def test_a_drag_of_two_seconds_is_a_few_writes(panel, waits):
    model, daemon = boot(panel), panel.virtual
    for level in range(1, 101):
        daemon.ask(f"set {level}") if waits else send(daemon, f"set {level}")
        panel.run(0.02)
    panel.run(0.5)
    assert (model.luminance, model.writes <= 6) == (100, True)


@pytest.mark.parametrize(("standby", "most"), [("false", 8), ("true", 12)])
@pytest.mark.parametrize("last", [0, 50])
def test_a_drag_that_keeps_touching_0_is_a_few_writes_too(panel, standby, most, last):
    model = boot(panel, f"standby: {standby}")
    for level in [50 - last, last] * 20:
        send(panel.virtual, f"set {level}")
        panel.run(0.1)
    panel.run(0.5)
    assert (model.luminance * model.lit, model.writes <= most) == (last, True)


def test_an_off_straight_after_a_drag_is_on_the_monitor_when_it_is_answered(panel):
    model = boot(panel, "standby: true")
    for level in range(60, 70):
        panel.virtual.ask(f"set {level}")
    assert (panel.virtual.ask("off"), model.lit) == (["ok"], False)


def test_a_monitor_that_rounds_is_not_written_again_after_a_repeat_or_a_sleep(panel):
    model = boot(panel)
    model.rounds_to = 5
    assert [panel.ask("set 43") for _ in range(3)] == [["ok"]] * 3
    model.inject("asleep")
    panel.ask("status")
    model.repair()
    panel.run(10)
    assert (panel.ask("get"), model.luminance, model.writes) == (["ok 43"], 45, 1)


def test_separate_commands_are_each_on_the_monitor_when_they_are_answered(panel):
    model = boot(panel)
    for level in range(10, 100, 10):
        assert (panel.virtual.ask(f"set {level}"), model.luminance) == (["ok"], level)
        panel.run(0.3)


def test_it_catches_up_after_sleep_with_one_line_in_the_log(panel, caplog):
    model = boot(panel, "schedule: {08:00: 80, 13:00: 30}")
    model.inject("asleep")
    assert "does not answer" in panel.ask("off")[0]
    panel.until("2025-01-15 13:10")
    assert [record.levelname for record in caplog.records].count("ERROR") == 1
    model.repair()
    panel.run(4)
    assert (model.luminance, model.writes, panel.source) == (30, 1, "schedule")
    reads = model.reads
    panel.run(60)
    assert model.reads == reads


def test_a_monitor_that_answers_in_its_sleep_catches_up_when_it_wakes(panel, caplog):
    touch = panel.plug()
    model = boot(panel, "idle: {off_after: 2min}")
    panel.run(200)
    model.power_mode, model.writes = 4, 0
    touch.tap()
    panel.run(60)
    assert "is asleep" in panel.ask("status")[0]
    assert [record.levelname for record in caplog.records].count("ERROR") == 1
    model.power_mode = 1
    panel.run(4)
    assert (model.luminance, model.writes) == (50, 2)


@pytest.mark.parametrize("keys", ["idle: {dim_after: 2min}", "standby: true, idle: {off_after: 2min}"])
def test_a_tap_brings_the_light_back_after_the_daemon_has_given_up(panel, keys):
    touch = panel.plug()
    model = boot(panel, keys)
    panel.run(200)
    model.loses = 10**6
    touch.tap()
    panel.run(30)
    model.loses = 0
    touch.tap()
    panel.run(1)
    assert (model.lit, model.luminance) == (True, 50)


def test_an_hour_of_taps_does_not_wear_out_a_monitor_that_keeps_nothing(panel):
    touch = panel.plug()
    model = boot(panel, "idle: {off_after: 2min}")
    panel.run(200)
    model.loses, model.writes = 10**6, 0
    for _ in range(1800):
        touch.tap()
        panel.run(2)
    assert 3 < model.writes <= 150


def test_a_standby_that_is_not_ours_is_no_off_and_is_left_alone(panel):
    model = boot(panel, "standby: true")
    model.power_mode = 4
    status = panel.virtual.status()
    panel.run(60)
    assert (status["level"], status["power"], model.lit) == (50, True, False)
    assert (panel.ask("on"), model.lit) == (["ok"], True)


def test_a_monitor_that_keeps_nothing_is_not_written_again_and_again(panel):
    model = boot(panel, "schedule: {08:00: 80, 12:01: 30}")
    model.loses = 10**6
    panel.run(3600)
    assert "does not keep" in str(panel.ask("status"))
    assert model.writes == 3


def test_a_press_of_the_buttons_holds_until_the_next_entry_and_no_longer(panel):
    model = boot(panel, "schedule: {08:00: 80, 13:00: 30, 14:00: off}")
    for when, shown in (("13:01", 30), ("14:01", 0)):
        model.luminance = 55
        panel.until(f"2025-01-15 {when}")
        assert model.luminance == shown


def test_idle_returns_to_the_level_of_the_buttons(panel):
    touch = panel.plug()
    model = boot(panel, "standby: true", "idle: {dim_after: 1min, off_after: 2min}")
    model.luminance = 77
    panel.run(300)
    assert not model.lit
    touch.tap()
    panel.run(1)
    assert (model.lit, model.luminance) == (True, 77)


def test_a_lamp_is_followed_with_one_write_unless_the_buttons_were_used(panel):
    panel.light(0)
    model = boot(panel, AMBIENT + "}")
    panel.light(999)
    panel.run(40)
    assert (model.luminance, model.writes) == (pytest.approx(90, abs=3), 1)
    panel.run(600)
    model.luminance = 33
    panel.light(600)
    panel.run(600)
    assert (model.luminance, panel.source) == (33, "user")


@pytest.mark.parametrize(("more", "most"), [("", 54), (", off_below: 2lx", 108)])
def test_the_worst_day_of_light_stays_within_the_ration(panel, monkeypatch, more, most):
    monkeypatch.setattr(sensor, "INTERVAL_S", 60)  # so that a day passes quickly
    panel.light(99)
    model, rng = boot(panel, f"{AMBIENT}, smoothing: 0s{more}}}"), random.Random(most)
    for _ in range(24 * 60):
        panel.light(rng.choice([0, 20, 200, 2000]))
        panel.run(60)
    assert 40 < model.writes <= most
    panel.light(999)
    panel.run(1900)
    assert model.luminance == pytest.approx(90, abs=3)


@pytest.mark.parametrize(
    ("keys", "away_s", "writes"),
    [
        ("idle: {dim_after: 2min, off_after: 10min}", 130, 2),
        ("idle: {dim_after: 2min, off_after: 10min}", 610, 3),
        ("standby: true, idle: {dim_after: 2min, off_after: 10min}", 610, 5),
        ("standby: true, idle: {off_after: 10min}", 610, 3),
    ],
)
def test_each_return_from_idle_costs_the_writes_that_the_manual_gives(panel, keys, away_s, writes):
    touch = panel.plug()
    model = boot(panel, keys)
    for _ in range(3):
        panel.run(away_s)
        touch.tap()
        panel.run(1)
    assert (model.lit, model.luminance, model.writes) == (True, 50, 3 * writes)


@pytest.mark.parametrize(("fade", "most"), [("20s", 1), ("1h", 9)])
def test_a_scheduled_fade_is_rationed_and_ends_on_time(panel, fade, most):
    model = boot(panel, f"schedule: {{08:00: 90, 12:01: {{level: 10, fade: {fade}}}}}")
    panel.until("2025-01-15 12:01:22" if fade == "20s" else "2025-01-15 13:01:02")
    assert (model.luminance, model.writes <= most) == (10, True)


def test_shutting_down_leaves_the_monitor_fit_for_its_next_user(panel):
    model = boot(panel, "standby: true")
    panel.virtual.daemon.devices["panel"].shut_down()
    assert (model.lit, model.luminance) == (True, 50)


@pytest.mark.parametrize("standby", ["false", "true"])
@pytest.mark.parametrize("seed", range(3))
def test_after_any_history_each_request_is_answered_and_the_monitor_agrees(panel, standby, seed):
    rng, touch = random.Random(seed), panel.plug()
    panel.light(99)
    model = boot(panel, f"standby: {standby}", "idle: {dim_after: 8s, off_after: 14s}", AMBIENT + "}")
    asked = []

    def restart():
        panel.virtual.daemon.close()
        panel.restart()

    lines = ["get", "status", "on", "off", "toggle", "auto", "reset", "set +9%", "set 0", "set 33 fade=1s"]
    events = [
        *[lambda: asked.append(send(panel.virtual, rng.choice(lines)))] * 6,
        lambda: setattr(model, "luminance", rng.randrange(101)),
        lambda: setattr(model, "loses", rng.randrange(3)),
        lambda: panel.light(rng.randrange(1000)),
        lambda: panel.virtual.rig.bus.refuse(rng.randrange(8)),
        lambda: model.inject("asleep"),
        *[model.repair] * 3,
        touch.tap,
        restart,
    ]
    for number in range(1, 201):
        rng.choice(events)()
        panel.run(rng.choice([0, 0.01, 0.06, 0.3, 3, 12]))
        if number % 20 == 0:
            model.repair()
            model.loses = 0
            panel.virtual.rig.bus.refuse(0)
            panel.run(15)
            assert {len(answers) for answers in asked} <= {1}
            assert (panel.ask(f"set {number // 5}"), model.lit, model.luminance) == (
                ["ok"],
                True,
                number // 5,
            )


def test_status_waits_for_a_try_that_is_under_way_after_a_failure(panel):
    model, daemon = boot(panel), panel.virtual
    model.inject("asleep")
    answers = send(daemon, "set 10")
    while not answers:
        panel.run(0.01)
    model.repair()
    assert "does not answer" in answers[0]
    answers = send(daemon, "status")
    panel.run(1)
    assert answers[0].startswith("ok ")
