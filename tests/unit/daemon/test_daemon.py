"""The daemon's own duties, on the virtual clock: start, restart, saving, health and reload."""

import errno
import json
import logging
import os
from contextlib import closing

import pytest

from backlight.bus import PwmOutput
from backlight.bus.linux import LinuxBuses, sysfs
from backlight.daemon import logs
from backlight.errors import HardwareError
from backlight.fake.model import NOMINAL_MA
from backlight.state import saved
from tests.support.daemons import Virtual
from tests.support.rigs import CHIPS, near, share

TWO = """
backlights:
  panel: {chip: aw99703, current: 20mA}
  small: {chip: aw9962e, pwm: GPIO18, r_set: 10}
"""


def pin_changes(rig):
    return [event for event in rig.bus.log if event.kind != "read"]


@pytest.fixture
def writes(monkeypatch):
    """The content of each saved-levels file that reaches its place."""
    seen, replace = [], os.replace

    def noting(source, target):
        replace(source, target)
        with open(target) as file:
            seen.append(json.load(file)["levels"])

    monkeypatch.setattr(os, "replace", noting)
    return seen


@pytest.mark.parametrize("chip", CHIPS)
def test_first_start_is_lit_at_50(chip, tmp_path, caplog):
    daemon = Virtual(chip, tmp_path)
    daemon.run(1)
    status = daemon.status()
    assert (status["level"], status["power"]) == (50, True)
    scale = next(iter(daemon.daemon.devices.values())).controller.driver.scale
    nearest_ma = (status["full_scale_ma"] or NOMINAL_MA) * scale.fraction(scale.nearest(share(50)))
    assert daemon.rig.model().current_ma == near(nearest_ma)
    assert daemon.rig.model().violations == []
    assert "dark" not in caplog.text


@pytest.mark.parametrize("chip", CHIPS)
@pytest.mark.parametrize("last", ["set 63.3", "off", "set 0"])
def test_restart_just_after_a_change_moves_no_pin(chip, last, tmp_path):
    daemon = Virtual(chip, tmp_path)
    daemon.ask("set 80")
    daemon.ask(last)
    before, status = pin_changes(daemon.rig), daemon.status()
    daemon.restart()
    daemon.run(10)
    assert pin_changes(daemon.rig) == before
    assert daemon.status() == status
    assert list(daemon.saved().values()) == [63.3 if "63" in last else 80]


@pytest.mark.parametrize("chip", CHIPS)
def test_restart_in_mid_fade_ends_at_its_target(chip, tmp_path):
    daemon = Virtual(chip, tmp_path)
    daemon.ask("set 100 fade=2s")
    daemon.run(1)
    daemon.restart()
    daemon.run(1)
    assert daemon.rig.model().current_ma == pytest.approx(daemon.status()["full_scale_ma"] or NOMINAL_MA)


@pytest.mark.parametrize("chip", CHIPS)
@pytest.mark.parametrize("dark", ["off", "set 0"])
def test_shut_down_dark_boots_lit_and_no_boot_drifts(chip, dark, tmp_path):
    daemon = Virtual(chip, tmp_path)
    daemon.ask("set 37.3")
    daemon.run(1)
    lit_ma = daemon.rig.model().current_ma
    for _ in range(5):
        daemon.ask(dark)
        daemon.close()
        daemon = Virtual(chip, tmp_path)  # new chips and no live record: a reboot
        daemon.run(1)
        assert daemon.ask("get") == ["ok 37.3"]
        assert daemon.rig.model().current_ma == pytest.approx(lit_ma, rel=1e-3)
        assert daemon.rig.model().current_ma > 0
    if chip != "aw9656":  # which cannot avoid it
        assert daemon.rig.model().peak_ma <= daemon.rig.model().current_ma


def test_a_held_key_is_one_write_within_five_seconds(tmp_path, writes):
    daemon = Virtual("aw9962e", tmp_path)
    for _ in range(300):
        daemon.ask("set +0.1%")
        daemon.run(0.03)
    daemon.run(5)
    assert writes == [{"small": 80}]
    daemon.run(600)
    daemon.close()
    assert len(writes) == 1


def test_a_fade_is_one_write(tmp_path, writes):
    daemon = Virtual("aw9962e", tmp_path)
    daemon.ask("set 90 fade=20s")
    daemon.run(30)
    assert writes == [{"small": 90}]


def test_a_level_that_never_rests_is_still_saved(tmp_path, writes):
    daemon = Virtual("aw9962e", tmp_path)
    for second in range(130):
        daemon.ask(f"set {10 + second / 2}")
        daemon.run(1)
    assert len(writes) == 2


@pytest.mark.parametrize(
    ("levels", "pause_s", "last", "saved_level", "on_level"),
    [
        (
            [78.5 - 1.5 * step for step in range(53)],
            0.02,
            "set 0",
            70,
            70,
        ),  # it starts above the user's level
        ([60, 40, 20, 1], 0.5, "off", 70, 1),
        ([60, 40, 20, 5], 0.02, "get", 5, 5),  # it rests while lit
        ([60, 40, 20, 5], 2, "set 0", 5, 5),
        ([10, 20, 30, 40], 0.02, "off", 40, 40),
        ([30], 0, "set 0", 30, 30),
    ],
)
def test_a_scripts_fade_out_is_not_a_choice_of_level(tmp_path, levels, pause_s, last, saved_level, on_level):
    daemon = Virtual("aw9962e", tmp_path)
    daemon.ask("set 70")
    daemon.run(1.5)
    for level in levels:
        daemon.ask(f"set {level}")
        daemon.run(pause_s)
    daemon.ask(last)
    daemon.restart()
    daemon.run(10)
    assert daemon.saved() == {"small": saved_level}
    daemon.ask("on")
    assert daemon.ask("get") == [f"ok {on_level}"]


def test_an_automatic_level_is_not_saved_even_through_off_and_on(tmp_path):
    board = "backlights: {small: {chip: aw9962e, pwm: GPIO18, r_set: 10, schedule: {00:00: 5}}}"
    daemon = Virtual(board, tmp_path)
    daemon.ask("set 70")
    daemon.ask("auto")
    daemon.ask("off")
    daemon.restart()
    daemon.ask("on")
    daemon.run(10)
    assert (daemon.ask("get"), daemon.saved()) == (["ok 5"], {"small": 70})
    daemon.ask("set 5")
    daemon.run(10)
    assert daemon.saved() == {"small": 5}


def test_format_1_opens_and_keeps_other_backlights(tmp_path):
    (tmp_path / "levels.json").write_text('{"version": 1, "levels": {"small": 12.5, "gone": 9}}')
    daemon = Virtual("aw9962e", tmp_path)
    assert daemon.ask("get") == ["ok 12.5"]
    daemon.ask("set 20")
    daemon.close()
    assert daemon.saved() == {"small": 20, "gone": 9}


@pytest.mark.parametrize(
    "content",
    [b"", b"\0" * 40, b"[" * 100_000, b"[]", b'{"version": 2, "levels": {"small": 9}}', b"\xff\xfe{"]
    + [b'{"version": 1, "levels": {"small": %s}}' % bad for bad in (b"0", b"101", b"NaN", b"true", b'"9"')],
    ids=range(11),
)
def test_a_damaged_file_gives_a_warning_and_light_and_is_kept(content, tmp_path, caplog):
    (tmp_path / "levels.json").write_bytes(content)
    daemon = Virtual("aw9962e", tmp_path)
    assert daemon.rig.model().current_ma == pytest.approx(3.68, rel=0.01)
    assert "unusable" in caplog.text
    assert (tmp_path / "levels.json.damaged").read_bytes() == content


def test_a_full_disk_keeps_the_old_file_warns_once_and_recovers(tmp_path, monkeypatch, caplog):
    saved.write(str(tmp_path / "levels.json"), {"small": 30})
    daemon = Virtual("aw9962e", tmp_path)

    def full(fd):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        assert daemon.ask("set 60") == ["ok"]
        daemon.run(300)
    assert daemon.saved() == {"small": 30}
    assert caplog.text.count("No space left") == 1
    daemon.run(61)
    assert daemon.saved() == {"small": 60}
    assert os.listdir(tmp_path) == ["levels.json"]


@pytest.mark.parametrize("chip", ["aw9656", "aw9962e", "anx6923", "oz9906"])
def test_a_chip_that_cannot_be_polled_costs_no_wake_up(chip, tmp_path):
    daemon = Virtual(chip, tmp_path)
    daemon.ask("set 20 fade=1s")
    daemon.run(10)
    assert daemon.loop.next_ns() is None


def test_the_answer_comes_when_the_fade_ends_or_is_taken_over(tmp_path):
    daemon = Virtual("aw9962e", tmp_path)
    first = daemon.ask("set 100 fade=2s")
    daemon.run(1)
    assert daemon.ask("set 101")[0].startswith("error usage")
    assert daemon.ask("flash")[0].startswith("error usage")
    assert first == []
    reached_ma = daemon.rig.model().peak_ma = daemon.rig.model().current_ma
    second = daemon.ask("set 10 fade=1s")
    assert (first, second) == (["ok"], [])
    daemon.run(0.99)
    assert second == []
    daemon.run(0.02)
    assert second == ["ok"]
    assert daemon.rig.model().peak_ma == reached_ma


def test_a_bus_failure_in_mid_fade_reaches_the_client_and_the_level_is_put_back(tmp_path):
    daemon = Virtual("aw9962e", tmp_path)
    answer = daemon.ask("set 100 fade=1s")
    daemon.run(0.5)
    daemon.rig.bus.refuse(3, error=errno.EIO)
    daemon.run(0.1)
    assert answer[0].startswith("error failed small: ")
    daemon.run(10)
    assert daemon.rig.model().current_ma == pytest.approx(20 * share(50), rel=0.01)
    assert daemon.ask("get") == ["ok 50"]
    assert daemon.saved() == {}
    assert daemon.loop.next_ns() is None


def test_an_absent_chip_stops_no_other_and_is_retried(tmp_path, caplog):
    daemon = Virtual(TWO, tmp_path, start=False)
    daemon.rig.model("panel").chip_id = 0x55
    daemon.daemon.start()
    daemon.run(600)
    assert daemon.rig.model("small").current_ma > 0
    assert "ID 0x55" in daemon.ask("set 10")[0]
    assert [bool(row["error"]) for row in json.loads(daemon.ask("list")[0][3:])] == [True, False]
    assert caplog.text.count("ID 0x55") == 1
    daemon.rig.model("panel").chip_id = 0x03
    daemon.run(31)
    assert daemon.rig.model("panel").current_ma == pytest.approx(20 * share(50), rel=0.01)


def test_a_chip_that_is_mute_at_its_first_write_still_starts_lit(tmp_path):
    daemon = Virtual("aw99703", tmp_path, start=False)
    daemon.rig.bus.refuse(20)
    daemon.daemon.start()
    daemon.run(60)
    assert daemon.rig.model().current_ma == pytest.approx(20 * share(50), rel=0.01)


def test_a_reset_chip_is_programmed_again(tmp_path):
    daemon = Virtual(TWO.replace("20mA", "8mA"), tmp_path)
    daemon.ask("set 100")
    daemon.run(1)
    daemon.rig.model().inject("power-cycle")
    assert daemon.rig.model().current_ma == 0
    daemon.run(4)
    assert daemon.rig.model().current_ma == daemon.rig.model().peak_ma == pytest.approx(8)


@pytest.mark.parametrize("fault", ["open", "short"])
def test_a_failed_string_is_dropped_and_latched_until_reset(fault, tmp_path):
    daemon = Virtual("aw99703", tmp_path)
    model = daemon.rig.model()
    daemon.ask("set 100")
    model.inject(fault, 2)
    daemon.run(4)
    assert model.string_currents_ma == pytest.approx((20, 0, 20))
    model.repair()
    daemon.restart()
    daemon.run(100)
    assert f"string-2-{fault}" in daemon.status()["faults"]
    assert model.string_currents_ma == pytest.approx((20, 0, 20))
    assert daemon.ask("reset") == ["ok"]
    daemon.run(4)
    assert daemon.status()["faults"] == []
    assert model.string_currents_ma == pytest.approx((20, 20, 20))


def test_with_every_string_failed_status_still_names_them(tmp_path):
    daemon = Virtual("aw99703", tmp_path)
    for string in (1, 2, 3):
        daemon.rig.model().inject("short", string)
    daemon.run(10)
    status = daemon.status()
    assert (len(status["faults"]), status["current_ma"]) == (3, 0)
    daemon.rig.model().repair()
    assert daemon.ask("reset") == ["ok"]
    daemon.run(1)
    assert min(daemon.rig.model().string_currents_ma) > 0


def test_a_fault_that_keeps_returning_is_backed_off_from(tmp_path):
    daemon = Virtual("aw99703", tmp_path)
    daemon.rig.model().inject("ocp")
    for _ in range(360):
        daemon.run(10)
        assert daemon.status()["faults"] == ["over-current"]
    assert 5 < daemon.rig.model().restarts < 15  # polling blindly would make it 1,500
    assert "left alone" in daemon.ask("reset")[0]


def test_status_line_is_heard_by_its_edge(tmp_path):
    daemon = Virtual("oz9906", tmp_path)
    events = []
    daemon.daemon.hooks.changed.append(lambda device: events.append(device.event()["faults"]))
    daemon.rig.model().inject("open")
    daemon.run(2)
    assert events == [("string-open-or-short",)]
    daemon.rig.model().repair()
    daemon.ask("reset")
    daemon.run(2)
    assert events[1:] == [()]
    daemon.run(1)
    assert daemon.loop.next_ns() is None


def test_reload_touches_only_what_changed(tmp_path):
    daemon = Virtual(TWO, tmp_path)
    fade = daemon.ask("set 100 fade=3s")
    daemon.run(1)
    daemon.reload(TWO.replace("r_set: 10", "r_set: 10, curve: linear"))
    assert fade == []
    assert daemon.rig.model("small").current_ma == pytest.approx(10)
    daemon.run(3)
    assert fade == ["ok"]
    daemon.reload(TWO.replace("  small", "#").replace("20mA", "8mA"))
    daemon.run(1)
    assert daemon.rig.model("panel").current_ma == pytest.approx(8)
    assert "no backlight is named" in daemon.ask("get device=small")[0]
    assert daemon.rig.model("small").current_ma == 0


def test_stopping_in_mid_flash_ends_it(tmp_path):
    daemon = Virtual(TWO.replace("20mA", "20mA, flash: {current: 40mA, timeout: 1s}"), tmp_path)
    answer = daemon.ask("flash")
    daemon.run(0.2)
    assert daemon.rig.model().current_ma > 35
    daemon.close()
    assert answer == ["ok"]
    assert daemon.rig.model().current_ma == pytest.approx(20 * share(50), rel=0.01)


def test_logs_carry_journal_priorities_and_do_not_flood(monkeypatch, capsys):
    monkeypatch.setenv("JOURNAL_STREAM", "8:1")
    logger = logging.Logger("flood")
    logger.addHandler(logs.Handler())
    for count in range(1000):
        logger.warning("%s", f"panel: failure {count}")
    logger.error("%s", "keys: another matter")
    lines = capsys.readouterr().err.splitlines()
    assert [line[:3] for line in lines] == ["<4>"] * 5 + ["<3>"]
    assert "left out" in lines[4]


@pytest.mark.parametrize("keys", ["chip: anx6923, r_set: 61k9", "chip: oz9906, r_set: 4R7"])
def test_a_refused_reset_leaves_a_running_fade_alone(keys, tmp_path):
    daemon = Virtual(f"backlights: {{panel: {{{keys}, pwm: GPIO12}}}}", tmp_path)
    fade = daemon.ask("set 100 fade=60s")
    daemon.run(1)
    before_ma = daemon.rig.model().current_ma
    assert "add `enable:`" in daemon.ask("reset")[0]
    assert (daemon.rig.model().current_ma, fade) == (before_ma, [])


def test_watchers_hear_of_a_backlight_that_a_reload_removes(tmp_path):
    daemon, events = Virtual(TWO, tmp_path), []
    daemon.daemon.hooks.changed.append(lambda device: events.append(device.event()))
    daemon.reload(TWO.replace("  small", "#"))
    assert [(event["name"], bool(event["error"])) for event in events] == [("small", True)]


def test_a_pwm_channel_that_stays_forbidden_keeps_no_other_backlight_waiting(tmp_path, monkeypatch):
    chip = tmp_path / "class/pwm/pwmchip0"
    (chip / "pwm0").mkdir(parents=True)
    (chip / "device").symlink_to(tmp_path / "fe20c000.pwm")
    (chip / "npwm").write_text("2\n")
    (chip / "export").touch()  # and none of the channel's own files can be written
    monkeypatch.setattr(sysfs, "SYS", str(tmp_path))
    monkeypatch.setattr("time.sleep", lambda seconds: pytest.fail("the event loop was put to sleep"))
    with closing(LinuxBuses(daemon=True)) as buses, pytest.raises(HardwareError, match="no permission"):
        buses.pwm(PwmOutput(18)).set(40_000, 20_000)
