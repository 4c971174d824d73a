import errno
import os

import pytest

from backlight.bus import libc
from backlight.errors import UsageError
from tests.support.automated import board, panel_fixture  # noqa: F401
from tests.support.daemons import parse

IDLE = "idle: {dim_after: 2min, dim_to: 10%, off_after: 10min}"


def dark(panel, kind="touch", **options):
    device = panel.plug(kind, **options)
    panel.boot(board(IDLE))
    panel.run(601)
    assert panel.percent == 0
    return device


def test_it_dims_goes_dark_and_wakes_to_the_users_level(panel):
    touch = panel.plug()
    panel.boot(board(IDLE))
    panel.ask("set 73")
    panel.run(119.5)
    assert (panel.percent, panel.source) == (73, "user")
    panel.run(1.5)
    assert (panel.percent, panel.source, panel.ask("get")) == (10, "idle", ["ok 73"])
    panel.run(478)
    assert panel.percent == 10
    panel.run(2)
    assert (panel.percent, panel.source) == (0, "idle")
    touch.tap()
    panel.run(0.1)
    assert (panel.percent, panel.source) == (73, "user")


@pytest.mark.parametrize(("keys", "expected"), [("dim_after: 5s", 10), ("off_after: 5s", 0)])
def test_either_time_may_stand_alone(panel, keys, expected):
    panel.plug()
    panel.boot(board(f"idle: {{{keys}}}"))
    panel.run(3600)
    assert panel.percent == expected


def test_idle_never_raises_the_level(panel):
    panel.plug()
    panel.boot(board(IDLE))
    panel.ask("set 4")
    assert max(panel.trace(200, 0.25)) < 4.3
    assert panel.source == "user"


@pytest.mark.parametrize("act", [lambda panel, touch: touch.tap(), lambda panel, touch: panel.ask("set 50")])
def test_input_and_setting_a_level_start_the_time_again(panel, act):
    touch = panel.plug()
    panel.boot(board(IDLE))
    panel.run(100)
    act(panel, touch)
    panel.run(119)
    assert panel.percent == 50
    panel.run(3.5)
    assert panel.percent == 10


def test_a_command_wakes_it_and_lets_input_through(panel):
    touch = dark(panel)
    panel.ask("set 30")
    touch.tap()
    assert (panel.percent, touch.seen) == (30, ["down", "up"])


@pytest.mark.parametrize("event_bytes", [16, 24], ids=["32-bit", "64-bit"])
@pytest.mark.parametrize("kind", ["touch", "multitouch", "keyboard", "mouse"])
def test_the_waking_press_reaches_no_application_and_the_next_does(panel, kind, event_bytes):
    device = dark(panel, kind, event_bytes=event_bytes)
    device.send("down")
    panel.run(5)
    assert panel.percent == 50
    device.send("move")
    device.send("up")
    assert device.seen == []
    device.tap()
    assert device.seen == ["down", "up"]


def test_a_dimmed_panel_passes_its_tap_on(panel):
    touch = panel.plug()
    panel.boot(board(IDLE))
    panel.run(200)
    touch.tap()
    panel.run(0.1)
    assert (panel.percent, touch.seen) == (50, ["down", "up"])


def test_a_key_that_is_down_when_it_goes_dark_is_not_left_stuck(panel):
    keyboard = panel.plug("keyboard")
    panel.boot(board(IDLE))
    keyboard.send("down")
    panel.run(700)
    assert panel.percent == 0
    keyboard.send("up")
    assert keyboard.seen == ["down", "up"]


def test_a_latching_switch_does_not_keep_its_device_from_the_applications(panel):
    buttons = dark(panel, "keyboard")
    buttons.send("down")
    panel.run(61)
    buttons.send("another key")
    assert buttons.seen == ["another key"]


@pytest.mark.parametrize("kind", ["accelerometer", "bare axes", "lid", "power button", "hdmi"])
def test_what_no_person_would_use_neither_wakes_it_nor_lets_it_go_dark(panel, kind, caplog):
    device = panel.plug(kind)
    panel.boot(board(IDLE))
    panel.run(700)
    device.send("move")
    panel.run(1)
    assert (panel.percent, device.seen) == (10, ["move"])
    assert "no input could wake" in caplog.text


def test_an_input_that_another_program_has_grabbed_is_no_way_to_wake(panel):
    panel.plug().owner = "another program"
    panel.boot(board(IDLE))
    panel.run(700)
    assert panel.percent == 10


def test_the_last_input_leaves_and_returns(panel):
    touch, knob = dark(panel), panel.plug("knob")
    panel.run(1)
    touch.unplug()
    panel.run(1)
    assert panel.percent == 0
    knob.unplug()
    panel.run(1)
    assert panel.percent == 10
    (panel.folder / "dev/input").rmdir()
    panel.run(1)
    touch = panel.plug()
    panel.run(1)
    assert panel.percent == 0
    touch.tap()
    panel.run(0.1)
    assert (panel.percent, touch.seen) == (50, [])


def test_a_replug_under_the_same_name_between_two_turns_of_the_loop(panel):
    dark(panel).unplug()
    touch = panel.plug()
    panel.run(1)
    assert panel.percent == 0
    touch.tap()
    panel.run(0.1)
    assert (panel.percent, touch.seen) == (50, [])


@pytest.mark.parametrize(("late_s", "complaint"), [(1, False), (30, True)])
def test_permission_that_comes_late(panel, monkeypatch, caplog, late_s, complaint):
    def refuse(path, flags):
        raise PermissionError(errno.EACCES, "Permission denied")

    panel.boot(board(IDLE))
    touch = panel.plug()
    with monkeypatch.context() as patch:
        patch.setattr(os, "open", refuse)
        panel.run(late_s)
    touch.path.chmod(0o660)
    panel.run(700)
    assert panel.percent == 0
    assert ("run `sudo backlight apply`" in caplog.text) == complaint


def test_without_inotify_a_new_device_is_still_found(panel, monkeypatch):
    def used_up(name, *arguments):
        raise OSError(errno.EMFILE, "Too many open files")

    monkeypatch.setattr(libc, "call", used_up)
    panel.boot(board(IDLE))
    panel.plug()
    panel.run(700)
    assert panel.percent == 0


def test_a_stream_of_motion_is_read_twice_a_second_and_keeps_it_lit(panel, monkeypatch):
    mouse, reads, read = panel.plug("mouse"), [], os.read
    panel.boot(board("idle: {off_after: 1s}"))
    monkeypatch.setattr(os, "read", lambda fd, size: reads.append(fd) or read(fd, size))
    for _ in range(1000):
        mouse.send("move")
        panel.run(0.01)
        assert panel.percent == 50
    assert len(reads) <= 21


def test_nothing_is_timed_once_it_is_dark(panel):
    panel.plug()
    panel.boot(board(IDLE, chip="chip: aw9656, enable: GPIO17, r_set: 7.5k"))
    panel.run(601)
    assert (panel.percent, panel.virtual.loop.next_ns()) == (0, None)


@pytest.mark.parametrize(("hold", "seen"), [("true", []), ("false", ["down", "up"])])
def test_backlights_share_the_inputs(panel, hold, seen):
    keyboard = panel.plug("keyboard")
    keys = f"{{chip: aw9656, enable: GPIO17, r_set: 7.5k, idle: {{off_after: 10s, hold_input: {hold}}}}}"
    panel.boot(f"{board(IDLE)}  keys: {keys}\n")
    model = panel.virtual.rig.model("keys")
    panel.run(130)
    assert (panel.percent, model.current_ma) == (10, 0)
    keyboard.tap()
    panel.run(0.1)
    assert (panel.percent, keyboard.seen) == (50, seen)
    assert model.current_ma > 0


def test_shut_down_while_dark_it_boots_lit_at_the_users_level(panel):
    dark(panel)
    panel.ask("set 64")
    panel.run(700)
    panel.boot(board(IDLE))
    assert (panel.percent, panel.virtual.saved()) == (64, {"panel": 64})


def test_removing_idle_lights_the_panel_and_frees_the_input(panel):
    touch = dark(panel)
    keys = "  keys: {chip: aw9656, enable: GPIO17, r_set: 7.5k, idle: {off_after: 1h}}\n"
    panel.boot(board(IDLE) + keys)
    panel.run(700)
    panel.virtual.reload(board() + keys)
    panel.run(0.1)
    touch.tap()
    assert (panel.percent, touch.seen) == (50, ["down", "up"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("{}", "idle: needs a time"),
        ("{dim_after: 5min, off_after: 2min}", "off_after: must be longer than dim_after"),
        ("{dim_after: 120}", "needs a unit"),
        ("{dim_after: 1min, dim_to: 0}", "use a level above 0"),
    ],
)
def test_mistakes(keys, message):
    with pytest.raises(UsageError, match=message):
        parse(board(f"idle: {keys}"))
