"""Only a command that has succeeded, or another program's write, is the user's wish."""

import errno
import os

import pytest

from backlight.api.direct import Direct
from backlight.bringup.selftest import Observer, SelfTest
from backlight.state import saved
from tests.support.automated import board, panel_fixture  # noqa: F401
from tests.support.daemons import Virtual
from tests.support.rigs import CHIPS

KERNEL, PWM = "chip: kernel", "chip: aw9962e, pwm: GPIO18, r_set: 10"
IDLE = "idle: {dim_after: 2min, dim_to: 5%, off_after: 10min}"
NIGHT = "schedule: {07:00: 80%, 22:00: off}"
AMBIENT = "ambient: {sensor: bh1750, curve: {5lx: 10%, 500lx: 100%}}"


def report(panel):
    status = panel.virtual.status()
    return tuple(status[key] for key in ("level", "power", "source", "reason", "hold"))


def mode_change(panel):
    for showing in (False, True):
        panel.model.set_output(showing)
        panel.run(1)


@pytest.mark.parametrize("upset", ["none", "kill", "reload"])
@pytest.mark.parametrize("cause", ["schedule", "idle", "off", "set 0", "another program"])
def test_a_dark_display_stays_dark_through_a_mode_change(panel, cause, upset):
    panel.plug()
    panel.boot(
        board(IDLE, NIGHT, chip=KERNEL), at="2025-01-15 21:59" if cause == "schedule" else "2025-01-15 12:00"
    )
    if cause == "another program":
        panel.model.store("bl_power", 4)
    elif cause in ("off", "set 0"):
        panel.ask(cause)
    panel.run(700 if cause == "idle" else 70)
    before, panel.model.peak_ma = report(panel), 0
    mode_change(panel)
    if upset == "kill":
        panel.kill()
    elif upset == "reload":
        panel.virtual.reload(board(IDLE, NIGHT, "max_brightness: 9", chip=KERNEL))
    mode_change(panel)
    assert (panel.model.peak_ma, report(panel)) == (0, before)


def test_an_entry_that_passes_while_the_output_is_blanked_is_obeyed(panel):
    panel.plug()
    panel.boot(board(IDLE, "schedule: {07:00: 80, 12:01: 40}", chip=KERNEL))
    panel.model.set_output(False)
    assert report(panel)[:3] == (80, True, "schedule")
    assert "blanked" in panel.virtual.status()["warnings"][0]
    panel.run(65)
    panel.model.set_output(True)
    assert (panel.model.current_ma, report(panel)[2], report(panel)[4]) == (40, "schedule", None)
    panel.run(600)
    assert panel.model.current_ma == 0


def test_with_no_daemon_a_dark_display_holds_the_level_to_return_to(panel):
    panel.boot(board(chip=KERNEL))
    panel.ask("set 40")
    panel.ask("off fade=1min")
    panel.virtual.daemon.close()
    assert (panel.model.brightness, panel.model.current_ma) == (102, 0)


@pytest.mark.parametrize("running", [True, False])
@pytest.mark.parametrize(("last", "current_ma"), [("off", 0), ("on", 20)])
def test_a_driver_that_is_loaded_again_gets_the_wish(panel, running, last, current_ma):
    panel.boot(board(chip=KERNEL))
    panel.ask("set 20")
    panel.ask(last)
    if running:
        panel.model.reload()
    else:
        panel.virtual.daemon.close()
        panel.model.reload()
        with panel.one_shot() as light:
            assert light.status().level == 20
        panel.virtual.restart()
    panel.run(5)
    assert (panel.model.current_ma, panel.virtual.saved()) == (current_ma, {"panel": 20})


def test_a_display_that_comes_late_is_found_within_seconds(tmp_path):
    daemon = Virtual("kernel", tmp_path, start=False)
    daemon.rig.bus.unplug()
    daemon.daemon.start()
    daemon.run(605)
    daemon.rig.bus.plug_in()
    daemon.run(3)
    assert daemon.rig.model().current_ma > 0


@pytest.mark.parametrize("chip", CHIPS)
def test_a_look_or_a_self_test_before_the_first_start_asks_for_nothing(chip, tmp_path):
    name = (daemon := Virtual(chip, tmp_path, start=False)).board.entry().name
    saved.write(str(daemon.saved_path), {name: 20})
    if chip == "kernel":
        daemon.rig.model().reload()
    with Direct(daemon.rig._controller(daemon.board.entry())) as light:
        list(SelfTest(light, Observer(lambda seconds: daemon.rig.clock.sleep_ns(10**8))).run())
    daemon.restart()
    daemon.run(10)
    assert (daemon.ask("get"), daemon.saved()) == (["ok 20"], {name: 20})
    assert daemon.rig.model().current_ma > 0


@pytest.mark.parametrize("chip", [chip for chip in CHIPS if chip != "aw9656"])
def test_a_self_test_that_is_killed_leaves_no_level_behind(chip, tmp_path):
    daemon = Virtual(chip, tmp_path)
    daemon.ask("set 30")
    daemon.run(5)
    lit_ma = daemon.rig.model().current_ma
    daemon.daemon.close()
    light = Direct(daemon.rig._controller(daemon.board.entry()))
    light._selftest_show(10**9, None)
    light._controller.close()
    with Direct(daemon.rig._controller(daemon.board.entry())) as light:
        assert light.status().level == 30
    daemon.restart()
    daemon.run(10)
    assert (daemon.rig.model().current_ma, list(daemon.saved().values())) == (lit_ma, [30])


@pytest.mark.parametrize("step", ["step=9999 string=0", "step=0 dark=true"])
def test_a_stop_in_a_self_test_puts_the_level_back(panel, step):
    panel.boot(board(chip=PWM))
    panel.ask(f"selftest {step}")
    assert panel.percent == (0 if "dark" in step else 100)
    panel.virtual.daemon.close()
    assert panel.percent == 50


def fail_midway(panel, command):
    answers = panel.ask(f"{command} fade=1s")
    panel.run(0.4)
    panel.virtual.rig.bus.refuse(1)
    panel.run(0.02)
    assert answers[0].startswith("error failed")


@pytest.mark.parametrize("command", ["on", "set 33"])
@pytest.mark.parametrize(("at", "seconds"), [("23:00", 1), ("12:00", 700)], ids=["night", "idle"])
def test_a_fade_that_fails_was_never_asked_for(panel, command, at, seconds):
    touch = panel.plug()
    panel.boot(board(IDLE, NIGHT, chip=PWM), at=f"2025-01-15 {at}")
    panel.run(seconds)
    before = report(panel)
    fail_midway(panel, command)
    assert (panel.trace(5), report(panel), panel.virtual.saved()) == ([0] * 50, before, {})
    touch.tap()
    panel.run(0.1)
    assert panel.percent == 80


def test_a_fade_that_fails_does_not_freeze_a_scheduled_one(panel):
    panel.boot(board("schedule: {07:00: 20, 12:00: {level: 100, fade: 100s}}", chip=PWM))
    fail_midway(panel, "set 33")
    panel.run(100)
    assert (panel.percent, panel.virtual.saved()) == (100, {})


@pytest.mark.parametrize("dark", ["off", "set 0"])
def test_on_after_any_off_is_at_the_level_for_the_present_light(panel, dark):
    panel.light(500)
    panel.boot(board(AMBIENT))
    panel.ask(dark)
    panel.light(5)
    panel.run(60)
    panel.ask("on")
    assert (panel.percent, panel.source, report(panel)[4]) == (10, "ambient", None)


@pytest.mark.parametrize("command", ["set 40 wake=false", "auto"])
def test_a_command_that_leaves_it_dark_is_answered_at_once_and_the_fade_keeps_its_pace(panel, command):
    panel.boot(board(NIGHT), at="2025-01-15 23:00")
    panel.ask("set 100")
    first = panel.ask("off fade=50s")
    panel.run(9.9)
    assert (panel.ask(command), first) == (["ok"], [])
    panel.run(14.9)
    assert (panel.percent, first) == (50, [])
    panel.run(26)
    assert (panel.percent, first) == (0, ["ok"])


def test_removing_the_schedule_late_in_its_fade_to_off_brings_the_level_back(panel):
    panel.boot(board("schedule: {07:00: on, 12:01: {level: off, fade: 100s}}"))
    panel.ask("set 80")
    panel.until("2025-01-15 12:02:38.5")
    assert 0 < panel.model.current_ma < 0.3
    panel.virtual.reload(board())
    panel.run(1)
    assert panel.percent == 80


def test_a_command_is_not_drawn_out_by_the_automatic_fade_that_it_ends(panel):
    panel.light(500)
    panel.boot(board(AMBIENT, "schedule: {07:00: 20, 12:00: {level: 100, fade: 10h}}"))
    panel.run(400)
    assert panel.ask("set 77") == ["ok"]
    assert set(panel.trace(5)) == {panel.trace(0.1)[0]}
    assert (panel.percent, panel.virtual.daemon.devices["panel"].controller.deadline_ns) == (77, None)


def test_three_falls_are_a_fade_out_and_two_are_not(tmp_path):
    for levels, wanted in (([60, 40], 40), ([60, 40, 20], 70)):
        daemon = Virtual("aw9962e", tmp_path)
        daemon.ask("set 70")
        daemon.run(2)
        for level in (*levels, 0):
            daemon.ask(f"set {level}")
        daemon.close()
        assert daemon.saved() == {"small": wanted}


def test_a_level_that_cannot_be_saved_is_a_warning_until_it_is(panel, monkeypatch):
    def full(fd):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def warned():
        return ["No space left" in text for text in (str(panel.virtual.status()), *panel.ask("check"))]

    panel.boot(board(chip=PWM))
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        panel.ask("set 60")
        panel.run(5)
    assert warned() == [True, True]
    panel.run(60)
    assert warned() == [False, False]
