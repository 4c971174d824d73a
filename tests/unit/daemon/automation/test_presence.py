"""A panel that knows when someone is there: a sensor, `wake`, and claims to stay awake."""

import os
from pathlib import Path

import pytest

from backlight.core.commands import KeepAwake
from backlight.errors import UsageError
from tests.support.automated import board, panel_fixture  # noqa: F401
from tests.support.daemons import parse

IDLE = "idle: {dim_after: 1min, dim_to: 5%, off_after: 2min}"
SENSED = IDLE.replace("}", ", presence: GPIO27}")
NIGHT = "schedule: {07:00: 80%, 21:00: 35%, 22:00: off}"


def levels(panel, *waits_s):
    return [panel.run(wait_s) or panel.percent for wait_s in waits_s]


@pytest.mark.parametrize("there_at_start", [False, True])
def test_it_is_lit_while_someone_is_there_and_needs_no_touchscreen(panel, there_at_start):
    panel.motion.active = there_at_start
    panel.boot(board(SENSED))
    assert levels(panel, 300) == [50 * there_at_start]
    panel.motion.set(True)
    assert levels(panel, 0, 600) == [50, 50]
    panel.motion.set(False)
    assert levels(panel, 59, 2, 60) == [50, 5, 0]
    assert not [each for each in panel.virtual.status()["warnings"] if "inputs" in each]


def test_nothing_polls_the_sensor(panel):
    panel.boot(board(SENSED, chip="chip: pwm, pwm: GPIO18"))
    panel.motion.set(True)
    panel.run(300)
    assert panel.virtual.loop.next_ns() is None


def test_a_pulse_that_is_over_before_it_is_read_counts(panel):
    panel.boot(board(SENSED))
    panel.run(300)
    panel.motion.set(False)
    assert levels(panel, 0, 121) == [50, 0]


def test_the_idle_time_counts_from_a_restart_if_someone_left_during_it(panel):
    panel.motion.active = True
    panel.boot(board(SENSED))
    panel.run(600)
    panel.motion.active = False
    panel.kill()
    assert levels(panel, 59, 2) == [50, 5]


@pytest.mark.parametrize(("at", "command"), [("23:00", "get"), ("12:00", "off")])
def test_it_ends_no_off(panel, at, command):
    panel.boot(board(SENSED.replace("}", ", wake_from_off: true}"), NIGHT), at=f"2025-01-15 {at}")
    panel.ask(command)
    panel.motion.set(True)
    assert levels(panel, 5) == [0]


@pytest.mark.parametrize("from_start", [False, True])
def test_a_line_that_cannot_be_had_never_leaves_it_dark(panel, from_start):
    panel.plug()
    panel.motion.broken = from_start
    panel.boot(board(SENSED))
    panel.run(300)
    panel.motion.broken = True
    panel.motion.set(False)
    panel.run(300)
    status = panel.virtual.status()
    assert (panel.percent, "GPIO27" in status["reason"], "GPIO27" in status["warnings"][-1]) == (
        5,
        True,
        True,
    )
    panel.motion.broken = False
    assert levels(panel, 4) == [0]


def two(first, second):
    rest = "chip: pwm, idle: {off_after: 1min, presence: "
    return (
        f"backlights:\n  panel: {{pwm: GPIO18, {rest}{first}}}}}\n  keys: {{pwm: GPIO19, {rest}{second}}}}}\n"
    )


def test_one_sensor_serves_two_backlights(panel):
    panel.boot(two("GPIO27", "{pin: GPIO27}"))
    for active in (False, True):
        panel.motion.set(active)
        panel.run(100)
        assert [panel.virtual.rig.model(name).current_ma > 0 for name in ("panel", "keys")] == [active] * 2


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ("GPIO18", "GPIO18 is already used by panel.pwm"),
        ("{pin: GPIO27, active_low: true}", "write both alike"),
    ],
)
def test_its_pin_is_no_other_wires(second, message):
    with pytest.raises(UsageError, match=rf"keys\.idle\.presence: .*{message}"):
        parse(two("GPIO27", second))


def test_the_mirror_recipe(panel):
    recipe = Path(__file__).parents[4] / "docs/recipes/mirror.yaml"
    text = recipe.read_text()
    assert text[text.index("    idle:") :] in recipe.with_suffix(".md").read_text()

    def visit(when):
        panel.jump(f"2025-01-15 {when}")
        panel.run(70)
        currents_ma = [panel.model.current_ma]
        for active in (True, False):
            panel.motion.set(active)
            panel.run(62)
            currents_ma.append(round(panel.model.current_ma))
        return currents_ma

    panel.boot(text)
    assert [visit(when) for when in ("12:00", "21:30", "23:45")] == [[0, 57, 0], [0, 6, 0], [0, 0, 0]]
    panel.ask("wake")
    assert round(panel.model.current_ma) == 6


def test_wake_at_night_lasts_for_the_idle_time_and_holds_nothing(panel):
    panel.plug()
    panel.boot(board(IDLE, NIGHT), at="2025-01-15 23:00")
    assert panel.ask("wake") == ["ok"]
    assert (panel.percent, panel.virtual.status()["hold"]) == (35, None)
    assert (levels(panel, 61, 60), panel.source) == ([5, 0], "schedule")


@pytest.mark.parametrize(("sleeps", "level"), [("false", 0), ("true", 50)])
def test_wake_ends_an_off_by_hand_only_as_a_tap_would(panel, sleeps, level):
    panel.plug()
    panel.boot(board(IDLE.replace("}", f", wake_from_off: {sleeps}}}")))
    panel.ask("off")
    assert (panel.ask("wake"), panel.percent) == (["ok"], level)


def test_claims_and_the_switch_add_up(panel):
    panel.plug()
    panel.boot(board(IDLE, NIGHT), at="2025-01-15 21:50")
    panel.run(300)
    device = panel.virtual.daemon.devices["panel"]
    with panel.claim("print"):
        with panel.claim("film\x1b"):
            holders = [f"kept awake by process {os.getpid()} ({name})" for name in ("print", "film")]
            assert (panel.percent, panel.virtual.status()["hold"]) == (35, "; ".join(holders))
        assert levels(panel, 600) == [35]
        device.command(KeepAwake(True))
        device.command(KeepAwake(False))
        assert levels(panel, 600) == [35]
        device.command(KeepAwake(True))
    assert levels(panel, 600) == [35]
    device.command(KeepAwake(False))
    assert levels(panel, 59, 2, 60) == [35, 5, 0]


@pytest.mark.parametrize("ends_meanwhile", [False, True])
def test_a_claim_outlasts_a_restart_and_ends_gently(panel, ends_meanwhile):
    panel.plug()
    panel.boot(board(IDLE, NIGHT), at="2025-01-15 23:00")
    with panel.claim() as claim:
        panel.run(600)
        if ends_meanwhile:
            claim.close()
        panel.kill()
        if not ends_meanwhile:
            assert (levels(panel, 600), "(film)" in panel.virtual.status()["hold"]) == ([35], True)
    assert levels(panel, 59, 2, 60) == [35, 5, 0]


def test_off_works_under_a_claim_and_stays_after_it(panel):
    panel.plug()
    panel.boot(board(IDLE))
    with panel.claim():
        panel.ask("off")
        assert panel.percent == 0
    assert levels(panel, 5) == [0]


@pytest.mark.parametrize(("hold", "seen"), [("true", ["down", "up"]), ("dimmed", [])])
def test_a_tap_on_a_dimmed_panel(panel, hold, seen):
    touch = panel.plug()
    panel.boot(board(IDLE.replace("}", f", hold_input: {hold}}}")))
    panel.run(70)
    touch.tap()
    assert (levels(panel, 1), touch.seen) == ([50], seen)
    touch.tap()
    assert touch.seen == [*seen, "down", "up"]


def test_a_daemon_that_may_not_open_the_inputs_does_not_dim(panel, monkeypatch):
    def refuse(path):
        raise PermissionError

    panel.plug()
    monkeypatch.setattr("backlight.daemon.automation.inputs.Input.open", refuse)
    panel.boot(board(IDLE))
    assert (levels(panel, 300), "backlight apply" in panel.virtual.status()["reason"]) == ([50], True)
