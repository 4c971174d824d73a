"""What every chip must do, however it is wired."""

from contextlib import suppress
from types import SimpleNamespace

import pytest

from backlight.api.direct import Direct
from backlight.core.commands import Set
from backlight.core.controller import Controller
from backlight.errors import BusyError, UsageError
from backlight.state import live
from backlight.testing.conformance.bench import MS, SECOND, Bench, lightness, near, share

LEVELS = (0.001, 1, 5, 12.5, 37, 50, 75, 99.9, 100)


def allowed_peak_ma(bench, lit_ma):
    return bench.full_ma if bench.controller.driver.PASSES_THROUGH_FULL else lit_ma


class Behaviour:
    BOARDS = ()

    def pytest_generate_tests(self, metafunc):
        assert self.BOARDS, "give the class BOARDS, a list with one backlight's keys for each wiring"
        metafunc.parametrize("wiring", self.BOARDS)

    @pytest.fixture
    def bench(self, wiring):
        with Bench(wiring) as bench:
            yield bench

    def test_opening_a_fresh_chip_leaves_it_dark(self, bench):
        status = bench.light.status()
        assert (status.power, status.faults) == (False, ())
        assert status.step == 0 or (status.step is None and bench.controller.buses.undriven())
        assert bench.changes() == []
        assert bench.chip.peak_ma == 0

    @pytest.mark.parametrize(
        ("curve", "wanted"), [("perceptual", share), ("linear", lambda level: level / 100)]
    )
    def test_a_level_gives_the_nearest_current_and_is_kept_exactly(self, wiring, curve, wanted):
        with Bench(wiring, f"curve: {curve}") as bench:
            scale = bench.controller.driver.scale
            for level in (*LEVELS, *reversed(LEVELS)):
                bench.light.set(level)
                bench.assert_truthful()
                assert bench.light.level == level
                error = abs(bench.chip.current_ma / bench.full_ma - wanted(level))
                for step in {max(bench.step - 1, 1), min(bench.step + 1, scale.steps)}:
                    assert error <= abs(scale.fraction(step) - wanted(level)) + 2e-5
            assert bench.chip.peak_ma == near(bench.current_ma_at(scale.steps))

    def test_zero_is_dark_and_the_least_level_is_the_lowest_step(self, bench):
        bench.light.set(1e-7)
        assert bench.step == 1
        assert bench.settled_ma() > 0
        bench.light.set(0)
        assert bench.settled_ma() == 0

    def test_a_current_can_be_asked_for_if_it_is_known(self, bench):
        if bench.light.status().full_scale_ma is None:
            with pytest.raises(UsageError, match="current is not known"):
                bench.light.set("1mA")
            assert bench.changes() == []
            return
        wanted_ma = bench.current_ma_at(bench.light.status().steps * 3 // 4 or 1)
        bench.light.set(f"{wanted_ma:.6f}mA")
        assert bench.mark() == near(wanted_ma)
        with pytest.raises(UsageError, match="above the full scale"):
            bench.light.set(f"{bench.full_ma * 1.01:.4f}mA")
        assert bench.changes() == []

    def test_power_is_separate_from_the_level(self, bench):
        light = bench.light
        light.set(70)
        lit_ma = bench.settled_ma()
        for action, level, power, current_ma in [
            (light.off, 70, False, 0),
            (light.on, 70, True, lit_ma),
            (light.toggle, 70, False, 0),
            (light.toggle, 70, True, lit_ma),
            (lambda: light.set(0), 0, True, 0),
            (light.on, 70, True, lit_ma),
            (light.off, 70, False, 0),
            (lambda: light.set("-5%"), 70, False, 0),
            (lambda: light.set(70), 70, True, lit_ma),
        ]:
            action()
            assert (light.level, light.power, bench.settled_ma()) == (level, power, near(current_ma))

    def test_the_first_on_is_at_50(self, bench):
        bench.light.on()
        assert bench.light.level == 50
        bench.assert_truthful()

    def test_limits_clamp_the_output_but_not_the_request_or_the_dark(self, wiring):
        with Bench(wiring, "min_level: 60", "max_level: 80") as limited, Bench(wiring) as free:
            for asked, given in ((100, 80), (1, 60), (70, 70), (0, 0)):
                limited.light.set(asked)
                free.light.set(given)
                assert limited.settled_ma() == near(free.settled_ma())
                assert limited.light.level == asked

    def test_switching_on_never_overshoots(self, bench):
        kept_ma = 0
        for level in (100, 20):
            bench.light.off()
            bench.mark()
            bench.light.set(level)
            lit_ma = bench.settled_ma()
            assert bench.chip.peak_ma == near(allowed_peak_ma(bench, max(lit_ma, kept_ma)))
            if getattr(bench.controller.driver, "has_standby", False):
                kept_ma = lit_ma  # a device leaves standby at the level that it had

    def test_dimming_never_brightens(self, bench):
        bench.light.set(90)
        for level in (70, 40, 3, 0):
            before_ma = bench.mark()
            bench.light.set(level)
            assert bench.settled_ma() <= before_ma
            assert bench.chip.peak_ma == near(before_ma)

    def test_off_and_straight_on_again(self, bench):
        for pause_ns in (0, MS // 4, MS, 2 * MS, 5 * MS):
            bench.light.set(90)
            bench.light.off()
            bench.clock.sleep_ns(pause_ns)
            bench.light.set(60)
            bench.assert_truthful()

    def test_repeating_a_request_or_looking_moves_no_pin(self, bench):
        for request in (lambda: bench.light.set(60), lambda: bench.light.off()):
            request()
            before_ma = bench.mark()
            request()
            bench.light.status()
            bench.reopen()
            request()
            assert bench.changes() == []
            assert bench.settled_ma() == before_ma

    @pytest.mark.parametrize("leave", [Bench.reopen, Bench.kill])
    def test_the_next_owner_carries_on(self, bench, leave):
        bench.light.set(63.7)
        lit_ma = bench.mark()
        leave(bench)
        assert (bench.light.level, bench.light.power, bench.settled_ma()) == (63.7, True, lit_ma)
        bench.light.off()
        leave(bench)
        assert (bench.light.level, bench.light.power) == (63.7, False)
        bench.light.set("+10%")
        assert bench.light.level == 73.7
        bench.assert_truthful()

    @pytest.mark.parametrize("doubt", ["private", "outdated"])
    def test_a_step_that_another_user_may_have_changed_is_not_counted_on(self, bench, doubt):
        bench.light.set(90)
        left = live.read(bench.rig._records[bench.light.name].fileno())
        bench.light.set(60)
        bench.light.close()
        touched = SimpleNamespace(stamp=lambda: 7, restamp=lambda: None) if doubt == "outdated" else None
        controller = Controller(bench.board.entry(), bench.bus.connect())
        controller.open(lambda: live.LiveRecord(None, left, private=doubt == "private"), stamps=touched)
        bench.light = Direct(controller)
        bench.light.set(75)
        bench.assert_truthful()

    def test_a_new_owner_can_switch_on_straight_after_an_off(self, bench):
        bench.light.set(90)
        bench.light.off()
        bench.reopen()
        bench.light.set(60)
        bench.assert_truthful()

    def test_a_stretched_pulse_still_ends_on_the_right_step(self, bench):
        for level in (90, 60, 80):
            bench.bus.stretch(50 * MS)  # far past any shutdown time, so that the model sees no violation
            bench.light.set(level)
            bench.assert_truthful()

    def test_looking_at_the_registers_loses_no_fault(self, wiring, bench):
        for fault in bench.chip.FAULTS:
            reported = []
            for look in (False, True):
                with Bench(wiring, level=60) as faulty:
                    faulty.chip.inject(fault)
                    faulty.chip.repair()
                    if look:
                        faulty.reopen()
                        with suppress(UsageError):
                            faulty.controller.registers()
                    reported.append(faulty.light.status().faults)
            assert reported[0] == reported[1], f"{fault} was cleared by something other than read_faults()"

    def test_there_is_one_owner_at_a_time(self, bench):
        with pytest.raises(BusyError, match=f"^{bench.light.name}: "):
            bench.open()
        bench.light.set(60)
        bench.assert_truthful()

    def test_a_closed_handle_refuses(self, bench):
        bench.light.close()
        bench.light.close()
        for action in (bench.light.on, bench.light.status, bench.light.reset):
            with pytest.raises(UsageError, match="closed"):
                action()
        assert bench.changes() == []

    @pytest.mark.parametrize("fade_ms", [40, 300, 512])
    @pytest.mark.parametrize(("start", "end"), [(55, 95), (95, 55), (0, 80), (80, 0)])
    def test_a_fade_goes_one_way_and_ends_on_time(self, bench, start, end, fade_ms):
        bench.light.set(start)
        start_ma, start_step = bench.mark(), bench.step
        bench.controller.command(Set(("level", end), fade_ms * MS))
        if (lit_ns := bench.controller.driver.dark_until_ns()) is not None:
            bench.run(lit_ns - bench.clock.now_ns())
        currents_ma = [start_ma, *bench.sample((fade_ms + 24) * MS)]
        assert currents_ma == sorted(currents_ma, reverse=end < start)
        filtered = bench.controller.driver.wake_ns is not None
        assert bench.controller.deadline_ns is None or filtered
        if bench.controller.driver.SLOW:
            assert len(set(currents_ma)) <= 3, "a slow device wears with each write, so its fade is one jump"
        elif fade_ms > 200:
            assert len(set(currents_ma)) > min(5, abs(bench.controller.target - start_step) // 2)
        bench.controller.settle()
        bench.assert_truthful()
        assert bench.light.level == end
        if not bench.controller.driver.PASSES_THROUGH_FULL:
            assert bench.chip.peak_ma == near(max(start_ma, bench.chip.current_ma))

    @pytest.mark.parametrize("fade_ms", [250, 512, 550, 2048])
    @pytest.mark.parametrize(("start", "end"), [(0, 100), (100, 0), (100, 10), (40, 90)])
    def test_a_fade_is_even_to_the_eye(self, bench, start, end, fade_ms):
        """It is timed from its first light, and runs from or to the chip's lowest step."""
        if bench.controller.driver.SLOW:
            return  # its fade is one jump, as the test above requires
        scale, full_ma = bench.controller.driver.scale, bench.full_ma
        ends = [scale.nearest(share(level)) for level in (start, end)]
        first, last = (lightness(scale.fraction(step)) for step in ends)
        lowest = min(ends)
        coarseness = lightness(scale.fraction(min(lowest + 1, scale.steps))) - lightness(
            scale.fraction(lowest)
        )
        bench.light.set(start)
        bench.mark()
        bench.controller.command(Set(("level", end), fade_ms * MS))
        while not bench.chip.current_ma and bench.controller.deadline_ns is not None:
            bench.run(MS)
        for done, passed_ms in ((0.04, fade_ms * 0.04), (0.5, fade_ms * 0.46)):
            bench.run(round(passed_ms * MS))
            straight = first + (last - first) * done
            assert lightness(bench.chip.current_ma / full_ma) == pytest.approx(
                straight, abs=max(8, coarseness)
            )

    @pytest.mark.parametrize("fade_ms", [300, 512])
    @pytest.mark.parametrize(("start", "end"), [(0, 80), (80, 0)])
    def test_no_frame_of_a_fade_is_below_min_level(self, wiring, start, end, fade_ms):
        with Bench(wiring, "min_level: 60", level=60) as bench:
            floor_ma = bench.chip.current_ma
            bench.light.set(start)
            bench.mark()
            bench.controller.command(Set(("level", end), fade_ms * MS))
            bench.run(8 * MS)  # for the chip's own start
            currents_ma = bench.sample((fade_ms - 32) * MS)
            assert max(currents_ma) > 0
            assert [each for each in currents_ma if 0 < each < floor_ma * 0.99] == []
            bench.controller.stop()  # as Ctrl-C does
            assert bench.settled_ma() == pytest.approx(currents_ma[-1], rel=0.1)

    def test_reset_returns_to_the_level(self, bench):
        bench.light.set(60)
        lit_ma = bench.mark()
        try:
            bench.light.reset()
        except UsageError:
            assert bench.changes() == []
        else:
            assert bench.changes() or bench.controller.driver.SLOW, "reset() did nothing to the chip"
        assert (bench.light.level, bench.settled_ma()) == (60, near(lit_ma))
        assert bench.chip.peak_ma == near(allowed_peak_ma(bench, lit_ma))

    def test_reset_while_off_stays_dark(self, bench):
        bench.light.set(60)
        bench.light.off()
        bench.mark()
        with suppress(UsageError):
            bench.light.reset()
        assert bench.settled_ma() == bench.chip.peak_ma == 0

    def test_flash_happens_only_where_the_board_allows_it(self, bench):
        bench.light.set(60)
        lit_ma = bench.mark()
        if bench.can_flash:
            bench.light.flash()
            assert bench.chip.peak_ma > lit_ma
        else:
            with pytest.raises(UsageError, match=f"^{bench.light.name}: .*flash"):
                bench.light.flash()
            assert bench.changes() == []
        assert bench.sample(SECOND, SECOND) == [near(lit_ma)]

    @pytest.mark.parametrize("value", [101, -1, float("nan"), "bright", "200%", None])
    def test_a_bad_value_changes_nothing(self, bench, value):
        bench.light.set(60)
        bench.mark()
        with pytest.raises(UsageError):
            bench.light.set(value)
        assert (bench.light.level, bench.changes()) == (60, [])
