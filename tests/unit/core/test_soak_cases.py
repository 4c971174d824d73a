"""The smallest case of each fault that the soak test has found."""

import json
import struct
from collections import Counter
from contextlib import suppress

import pytest

from backlight.errors import HardwareError
from tests.soak import chips, parsers
from tests.support.rigs import Bench, interrupt, near


def at_every_line(wiring, act, prepare=lambda bench: None):
    """Gives a bench for each line at which Ctrl-C can strike `act`."""
    for line in range(10_000):
        with Bench(wiring, level=30) as bench:
            prepare(bench)
            try:
                with chips.at_lines({line: interrupt}), suppress(HardwareError):
                    act(bench.light)
            except KeyboardInterrupt:
                yield bench
            else:
                assert line > 50
                return


def test_ctrl_c_at_any_line_leaves_no_fade_without_an_owner():
    for bench in at_every_line("anx6923", lambda light: light.set(70, fade=0.01)):
        assert bench.controller.deadline_ns is None
        bench.assert_truthful()


def test_ctrl_c_at_any_line_leaves_no_chip_waiting_to_be_enabled():
    def fail_a_reset(bench):
        bench.bus.refuse(1000, after=2)
        with pytest.raises(HardwareError):
            bench.light.reset()
        bench.bus.refuse(0)

    for bench in at_every_line("oz9906-adim", lambda light: light.set(70), fail_a_reset):
        assert bench.controller.deadline_ns is None
        assert bench.light.status().current_ma in (None, near(bench.settled_ma()))


def test_ctrl_c_at_any_line_does_not_skip_the_wait_after_a_soft_reset():
    for bench in at_every_line("aw99703-tied", lambda light: light.reset()):
        bench.assert_truthful()
        assert bench.chip.violations == []


def test_ctrl_c_does_not_skip_the_wait_after_hwen_rises_if_it_cannot_be_lowered():
    def refuse_the_write_after_hwen(bench):
        bench.light.off()
        bench.light.reset()
        bench.bus.refuse(1, after=1)

    for bench in at_every_line("aw99703", lambda light: light.set(40), refuse_the_write_after_hwen):
        bench.assert_truthful()
        assert bench.chip.violations == []


def test_ctrl_c_while_a_failure_is_handled_leaves_the_report_true():
    def refuse_the_second_input(bench):
        bench.bus.refuse(1, after=1)

    for bench in at_every_line("oz9906-pwm-adim", lambda light: light.set(90), refuse_the_second_input):
        bench.assert_truthful()


def test_ctrl_c_while_a_second_failure_is_handled_leaves_the_report_true():
    """The bus refuses to change the level, and then to put it back."""
    struck = 0
    for line in range(400):
        steps = [("set", (7, 0), [], 4_000_000), ("set", (70, 0), [("line", line, 0), ("refuse", 0, 2)], 0)]
        chips.run(("oz9906-pdim", steps), counts := Counter())
        struck += counts["struck by line"]
    assert 100 < struck < 400  # the lines outnumber the operation's


def test_ctrl_c_at_any_line_does_not_lose_another_program_s_write():
    def write(bench):
        bench.chip.store("brightness", 99)

    for bench in at_every_line("kernel", lambda light: light.status(), write):
        assert bench.light.status().step == bench.chip.brightness


def test_ctrl_c_at_any_line_leaves_the_next_unwaited_fade_a_thread(monkeypatch):
    monkeypatch.setattr("threading.Thread", chips.HeldThread)
    for bench in at_every_line("pwm", lambda light: light.set(70, fade=0.01, wait=False)):
        bench.light.set(100, fade=0.01, wait=False)
        bench.light.close()
        assert bench.settled_ma() == near(bench.full_ma)


def test_an_unwaited_change_that_fails_still_finishes_the_way_back(monkeypatch):
    """The way back has to wait for the OZ9906's filter, and then raise ENA."""
    monkeypatch.setattr("threading.Thread", chips.HeldThread)
    with Bench("oz9906-adim", level=41) as bench:
        lit_ma = bench.chip.current_ma
        bench.light.off()
        bench.light.on(wait=False)
        bench.light.set(70, wait=False)
        bench.bus.refuse(1)
        with pytest.raises(HardwareError):
            bench.light.close()
        assert bench.settled_ma() == near(lit_ma)


def test_a_self_test_that_the_bus_stops_puts_the_level_back():
    """The bus refuses a step and the way back from it, and then works again."""
    steps = [("set", (40, 0), [], 0), ("selftest", (), [("refuse", 25, 2)], 0)]
    chips.run(("kernel", steps), counts := Counter())
    assert (counts["struck by refuse"], counts["current as reported"]) == (1, 2)


def test_an_unwaited_fade_ends_though_ctrl_c_kept_its_handle_from_being_closed():
    steps = [("takeover", (86, 128, 14, "selftest"), [("line", 0, 0)], 0)]
    chips.run(("kernel", steps), counts := Counter())
    assert (counts["struck by line"], counts["current as reported"]) == (1, 1)


def test_a_trip_from_a_reset_in_a_flash_is_reported_and_spoils_no_light():
    """For one byte of the transfer, the chip drives the string that is not fitted."""
    with Bench("aw99703-tied") as bench:
        chips.Judge(bench, Counter()).attempt("flash", (), [("reset", 9, 0)])
        bench.chip.violations.remove("the chip was lit with string 2 enabled, which has no LEDs")
        bench.light.set(100)
        assert bench.light.status().faults == ("over-voltage", "string-2-open")
        assert bench.settled_ma() == near(4.8)
        bench.light.reset()
        assert (bench.light.status().faults, bench.settled_ma()) == ((), near(4.8))


def test_a_failed_request_leaves_no_brightness_in_a_dark_device():
    """The next owner would take that brightness for another program's, and make it the level."""
    with Bench("kernel", level=40) as bench:
        bench.light.off()
        parked = bench.chip.brightness
        bench.bus.refuse(1, after=1)  # the brightness goes through, and the power does not
        with pytest.raises(HardwareError):
            bench.light.set(90)
        assert (bench.chip.brightness, bench.settled_ma()) == (parked, 0)


def test_the_next_owner_does_not_take_a_reset_for_another_program_s_off():
    with Bench("kernel") as bench:
        for power in (4, 0):
            bench.chip.store("bl_power", power)
            bench.light.status()
        bench.light.reset()
        bench.kill()
        assert (bench.light.level, bench.light.power) == (0, True)


def test_a_chip_that_was_never_enabled_again_is_not_reported_lit():
    with Bench("oz9906-adim", level=41) as bench:
        bench.bus.refuse(1000, after=3)  # the chip goes dark, and ADIM rises again, but ENA cannot
        with pytest.raises(HardwareError):
            bench.light.reset()
        assert bench.light.status().current_ma in (None, near(bench.settled_ma()))


def test_the_last_thousandth_of_a_filter_s_fall_is_no_overshoot():
    steps = [
        ("set", (0.16, 0), [], 0),
        ("set", ("+7%", 0.001), [], 0),
        ("set", (0, 0.02), [], 1000),
        ("set", (67, 0), [("refuse", 5, 1)], 0),
        ("toggle", (0.128,), [], 0),
    ]
    chips.run(("oz9906-pdim", steps), counts := Counter())
    assert counts["current as reported"] == len(steps)


@pytest.mark.parametrize(
    "notes",
    [
        {"trips": 0},
        {"trips": [2, "x"]},
        {"faults": 1},
        {"faults": [1]},
        {"faults": ["of-a-later-version"]},
        {"cool_ns": None},
        {"cool_ns": 10**400},
        "[" * 3000,
    ],
    ids=lambda notes: str(notes)[:30],
)
def test_a_live_record_with_damaged_notes_does_not_stop_the_daemon(notes):
    state = struct.pack("<dddi??12s", 40, 40, 100, 2, True, False, b"user")
    text = notes if isinstance(notes, str) else json.dumps(notes)
    counts = Counter()
    parsers.run(("live records", [state + text.encode() + b"\n"]), counts)
    assert counts == {f"live records {'accepted' if 'version' in text else 'refused'}": 1}


def test_ctrl_c_at_any_line_leaves_another_programs_write_followed():
    def write_while_off(bench):
        bench.light.off()
        bench.chip.store("brightness", 0)
        bench.chip.store("bl_power", 0)
        bench.light.status()
        bench.chip.store("bl_power", 4)
        bench.light.set(0)
        bench.chip.store("brightness", 23)

    for bench in at_every_line("kernel", lambda light: light.status(), write_while_off):
        assert bench.light.status().step == bench.controller.target == 23


def test_ctrl_c_at_any_line_after_a_failure_keeps_a_monitor_s_delay_for_the_next_owner():
    for line in range(10_000):
        failing_set = "takeover", (69, 128, 30, "no-wake", 28, 0), [("line", line, 0), ("refuse", 2, 4)], 0
        chips.run(("ddc", [failing_set, ("restart", (), [], 0)]), counts := Counter())  # a violation raises
        if not counts["struck by line"]:
            break
    assert line > 50
