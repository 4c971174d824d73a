"""Fades: their timing, and what happens when something else comes along."""

import threading

import pytest

from backlight.core.commands import Set
from tests.support.rigs import AW99703, CHIPS, FADING, MS, SECOND, Bench, interrupt, near, share

SMOOTH = ["aw99703", "aw99703-linear", "aw99703-ramps", "aw9962e", "anx6923", "oz9906"]


@pytest.mark.parametrize("wiring", SMOOTH)
def test_a_stepped_fade_is_even_in_level(wiring):
    with Bench(wiring, level=20) as bench:
        bench.controller.command(Set(("level", 100), 2 * SECOND))
        for level, current_ma in zip((40, 60, 80, 100), bench.sample(2004 * MS, 501 * MS), strict=True):
            assert current_ma == pytest.approx(bench.full_ma * share(level), rel=0.02)


@pytest.mark.parametrize("wiring", FADING)
def test_lateness_drops_frames_and_adds_no_time(wiring):
    with Bench(wiring, level=90) as bench:
        start_ns = bench.clock.now_ns()
        bench.at(20, lambda: bench.clock.sleep_ns(300 * MS))
        bench.light.set(40, fade=0.9)
        assert bench.clock.now_ns() - start_ns == pytest.approx(900 * MS, abs=MS)
        bench.assert_truthful()


@pytest.mark.parametrize("end", [100, 0])
def test_the_boards_own_ramps_do_not_stretch_a_fade(end):
    with Bench("aw99703-ramps", level=50) as bench:
        bench.light.set(end, fade=0.04)
        bench.clock.sleep_ns(2 * MS)
        assert bench.chip.current_ma == pytest.approx(end / 5, abs=0.15)


@pytest.mark.parametrize("wiring", SMOOTH)
@pytest.mark.parametrize("first_ms", [900, 1024])
@pytest.mark.parametrize("second_ms", [900, 1024, 512])
def test_a_fade_is_taken_over_from_where_it_has_got_to(wiring, first_ms, second_ms):
    with Bench(wiring, level=20) as bench:
        bench.controller.command(Set(("level", 100), first_ms * MS))
        bench.run(500 * MS)
        reached_ma = bench.chip.current_ma
        assert 0.1 < reached_ma / bench.full_ma < 0.6
        bench.controller.command(Set(("level", 30), second_ms * MS))
        assert bench.sample(4 * MS) == [pytest.approx(reached_ma, rel=0.04)]
        bench.controller.settle()
        bench.assert_truthful()
        assert bench.chip.peak_ma == pytest.approx(reached_ma, rel=0.01)


@pytest.mark.parametrize("wiring", CHIPS)
def test_a_step_during_a_fade_starts_from_its_target(wiring):
    with Bench(wiring, level=20) as bench:
        bench.controller.command(Set(("level", 80), SECOND))
        bench.run(100 * MS)
        bench.light.set("+10%")
        assert bench.light.level == 90
        bench.assert_truthful()


@pytest.mark.parametrize("wiring", SMOOTH)
@pytest.mark.parametrize("fade_ms", [900, 1024])
def test_closing_leaves_a_fade_where_it_has_got_to(wiring, fade_ms):
    with Bench(wiring, level=20) as bench:
        bench.controller.command(Set(("level", 100), fade_ms * MS))
        bench.run(500 * MS)
        reached_ma = bench.chip.current_ma
        bench.reopen()
        assert bench.settled_ma() == pytest.approx(reached_ma, rel=0.01)
        bench.assert_truthful()


@pytest.mark.parametrize("start", [60, 80])
def test_ctrl_c_as_the_chips_ramp_ends_does_not_jump_back(start):
    with Bench(AW99703, level=start) as bench:
        end_ns = bench.clock.now_ns() + 256 * MS

        def late():
            if bench.clock.now_ns() >= max(end_ns, bench.controller.deadline_ns or 0):
                bench.clock.watchers.remove(late)
                interrupt()

        bench.clock.watchers.append(late)
        with pytest.raises(KeyboardInterrupt):
            bench.light.set(100, fade=0.256)
        assert (bench.light.level, bench.settled_ma()) == (100, near(20))


@pytest.mark.parametrize("wiring", FADING)
@pytest.mark.parametrize("fade_s", [4.096, 10])
@pytest.mark.parametrize("action", ["set", "off", "close"])
def test_another_thread_takes_over_and_the_first_returns(wiring, fade_s, action):
    with Bench(wiring, level=40) as bench:
        start_ns, sleep_ns = bench.clock.now_ns(), bench.clock.sleep_ns
        other = threading.Thread(target=getattr(bench.light, action), args=[60] * (action == "set"))

        def nap(duration_ns):
            sleep_ns(duration_ns)
            if other.ident is None and duration_ns > 4 * MS and bench.clock.now_ns() > start_ns + SECOND:
                other.start()
                other.join(60)
                assert not other.is_alive()

        bench.clock.sleep_ns = nap
        bench.light.set(100, fade=fade_s)
        assert SECOND < bench.clock.now_ns() - start_ns < 1.1 * SECOND
        bench.reopen()
        bench.assert_truthful()
        assert bench.light.power == (action != "off")
        if action == "close":
            assert 40 < bench.light.level < 60
        else:
            assert bench.light.level == (60 if action == "set" else 100)
