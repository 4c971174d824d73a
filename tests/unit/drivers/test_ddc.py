"""`chip: ddc` with no daemon, judged by what the monitor's model shows and counts."""

import errno

import pytest

from backlight import board
from backlight.bus import Monitor
from backlight.errors import HardwareError, UsageError
from backlight.fake.bus import FakeBus
from backlight.fake.models.ddc import DdcMonitor
from tests.support.host import run_here
from tests.support.rigs import MS, SECOND, Bench

GET, SET_40 = bytes.fromhex("51 82 01 10 ac"), bytes.fromhex("51 84 03 10 00 28 80")


def test_the_model_takes_the_published_messages_and_minds_the_delays():
    (bus := FakeBus()).add(model := DdcMonitor(Monitor()))
    channel = bus.connect().monitor(Monitor())
    for message, wait_ms in ((SET_40, 50), (GET, 40)):
        channel.send(message)
        bus.clock.sleep_ns(wait_ms * MS)
    assert (channel.receive(11).hex(" "), model.violations) == ("6e 88 02 00 10 00 00 64 00 28 e8", [])
    channel.send(GET)
    assert channel.receive(3).hex(" ") == "6e 80 be"
    channel.send(SET_40)
    bus.clock.sleep_ns(SECOND)
    channel.send(SET_40[:-1] + b"\0")
    assert (len(model.violations), model.writes) == (3, 1)


@pytest.mark.parametrize(("maximum", "values"), [(100, [1, 41, 100]), (255, [3, 105, 255]), (10, [1, 4, 10])])
def test_levels_span_the_monitors_own_range_and_a_repeat_writes_nothing(maximum, values):
    with Bench("ddc") as bench:
        bench.chip.maximum, bench.chip.repeats_address = maximum, maximum == 255
        for level, value in zip((0.2, 41, 100), values, strict=True):
            bench.light.set(level)
            bench.reopen()
            assert (bench.light.level, bench.chip.luminance) == (level, value)
            bench.light.set(level)
        assert bench.chip.writes == 3


@pytest.mark.parametrize("notice", [Bench.reopen, lambda bench: None])
@pytest.mark.parametrize(("level", "shown", "writes"), [(43, 45, 1), (41, 40, 3)])
def test_a_repeat_writes_nothing_to_a_monitor_that_rounds(notice, level, shown, writes):
    with Bench("ddc", level=40) as bench:
        bench.chip.rounds_to, bench.chip.writes = 5, 0
        for _ in range(3):
            bench.light.set(level)
            assert (bench.light.level, bench.chip.luminance, bench.chip.writes) == (level, shown, writes)
            notice(bench)
        bench.chip.luminance = 20
        bench.light.set(level)
        assert bench.chip.luminance == shown


def test_a_fade_is_one_write():
    with Bench("ddc") as bench:
        bench.light.set(80, fade=5)
        bench.light.off(fade=5)
        assert (bench.chip.luminance, bench.chip.writes) == (0, 2)


@pytest.mark.parametrize("lost", [1, 2])
@pytest.mark.parametrize(("features", "denies"), [({0x10, 0xD6}, True), ({0x10}, True), ({0x10}, False)])
def test_a_lost_write_is_made_again(lost, features, denies):
    with Bench("ddc") as bench:
        bench.chip.loses, bench.chip.features, bench.chip.denies = lost, features, denies
        bench.light.set(40)
        assert (bench.chip.luminance, bench.chip.writes) == (40, lost + 1)


def test_a_write_that_cannot_be_read_back_is_undone():
    with Bench("ddc", level=60) as bench:
        bench.bus.refuse(3, after=3)
        with pytest.raises(HardwareError, match="does not answer"):
            bench.light.set(40)
        assert (bench.light.level, bench.chip.luminance, bench.chip.writes) == (60, 60, 3)


@pytest.mark.parametrize("level", [40, "+5%"])
def test_a_monitor_that_keeps_nothing_is_an_error_after_three_writes(level):
    with Bench("ddc", level=60) as bench:
        bench.chip.loses, bench.chip.writes = 100, 0
        with pytest.raises(HardwareError, match="does not keep what is written; switch off any picture mode"):
            bench.light.set(level)
        assert (bench.light.level, bench.chip.writes) == (60, 3)


@pytest.mark.parametrize("wiring", ["ddc", "ddc-standby"])
@pytest.mark.parametrize("notice", [Bench.reopen, lambda bench: None])
def test_the_next_request_starts_from_the_buttons(wiring, notice):
    with Bench(wiring, "max_level: 80", level=40) as bench:
        bench.chip.luminance = 20
        notice(bench)
        bench.light.set("+5%")
        assert bench.chip.luminance == 25
        for value in (90, 0):  # beyond the board's limit, and the monitor's own
            bench.chip.luminance, writes = value, bench.chip.writes
            notice(bench)
            assert bench.light.status().level == pytest.approx(value, abs=wiring != "ddc")
            assert (bench.chip.luminance, bench.chip.writes, bench.chip.lit) == (value, writes, True)


def test_off_is_said_to_leave_it_lit():
    with Bench("ddc", level=40) as bench:
        assert bench.light.status().warnings == ()
        bench.light.off()
        assert (bench.chip.lit, "still lit" in bench.light.status().warnings[0]) == (True, True)


def test_sleep_changes_no_wish():
    with Bench("ddc", level=40) as bench:
        bench.chip.inject("asleep")
        bench.reopen()
        for request in (bench.light.off, lambda: bench.light.level):
            with pytest.raises(HardwareError, match=r"^monitor: the monitor does not answer; wake it"):
                request()
        bench.chip.repair()
        bench.reopen()
        assert (bench.light.level, bench.light.power, bench.chip.writes) == (40, True, 1)


@pytest.mark.parametrize("habit", ["answers", "mute", "wakes"])
@pytest.mark.parametrize("lost", [0, 1])
def test_standby_lasts_through_every_look_and_then_ends(habit, lost):
    with Bench("ddc-standby", level=40) as bench:
        chip = bench.chip
        chip.in_standby, chip.waking_ns, chip.loses = habit, 2 * SECOND, lost
        bench.light.off()
        bench.reopen()
        assert (bench.light.status().step, chip.lit, chip.luminance) == (0, False, 40)
        chip.loses = lost
        bench.light.set(60)
        assert (chip.lit, chip.luminance) == (True, 60)


def test_a_monitor_that_needs_its_power_button_says_so_and_obeys_afterwards():
    with Bench("ddc-standby", level=40) as bench:
        bench.chip.in_standby = "deaf"
        bench.light.off()
        with pytest.raises(HardwareError, match="press its power button, and remove `standby`"):
            bench.light.on()
        for _ in range(2):
            bench.chip.power_mode = 1
            bench.light.off()
            assert not bench.chip.lit


def test_a_monitor_that_ignores_the_end_of_standby_says_so_too():
    with Bench("ddc-standby", level=40) as bench:
        bench.light.off()
        bench.chip.in_standby, bench.chip.loses = "mute", 100
        with pytest.raises(HardwareError, match="press its power button"):
            bench.light.on()


def test_a_monitor_with_no_power_mode_is_never_sent_one():
    with Bench("ddc-standby", level=40) as bench:
        bench.chip.features.remove(0xD6)
        with pytest.raises(HardwareError, match="offers no standby"):
            bench.light.off()
        bench.light.set(70)
        assert bench.chip.luminance == 70


def test_it_waits_for_another_programs_lock_but_not_for_ever():
    with Bench("ddc", level=40) as bench:
        bench.chip.locked = True
        with pytest.raises(HardwareError, match="another program keeps"):
            bench.light.set(50)
        bench.at(5, lambda: setattr(bench.chip, "locked", False))
        bench.light.set(60)
        assert bench.chip.luminance == 60


def test_with_no_daemon_the_first_reading_waits_for_the_lock_too():
    with Bench("ddc", level=40) as bench:
        bench.chip.locked = True
        bench.at(20, lambda: setattr(bench.chip, "locked", False))
        bench.reopen()
        assert bench.light.level == 40


def test_a_stuck_bus_is_tried_once_and_then_left_alone():
    with Bench("ddc", level=40) as bench:
        bench.bus.refuse(100, error=errno.ETIMEDOUT)
        for _ in range(3):
            with pytest.raises(HardwareError, match="is stuck"):
                bench.light.set(50)
        assert bench.bus.transfers == 1
        bench.bus.refuse(0)
        bench.clock.sleep_ns(30 * SECOND)
        bench.light.set(50)


def test_two_backlights_cannot_share_a_monitor():
    with pytest.raises(
        UsageError, match=r"already used by a\.display_name; give each its own `display_name`"
    ):
        board.parse(b"backlights: {a: {chip: ddc}, b: {chip: ddc}}")


def test_the_log_explains_each_message():
    status, _, log = run_here("--fake -b ddc -v set 40")
    assert status == 0
    for words in ("write 0x51: 84 03 10 00 28 80", "set luminance to 40", "luminance is 40 of 100"):
        assert words in log
