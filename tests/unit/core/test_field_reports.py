"""What has gone wrong for users of other backlight tools."""

import random
import re

import pytest

from backlight.board import registry
from backlight.core.commands import Set
from backlight.state import Conditions, Idle
from tests.support.rigs import CHIPS, MS, SECOND, Bench, near, share

every_chip = pytest.mark.parametrize("chip", CHIPS)
both_curves = pytest.mark.parametrize("curve", ["curve: perceptual", "curve: linear"])


@both_curves
def test_one_percent_moves_a_coarse_chip_one_step(curve):
    with Bench("aw9656", curve, level=0.1) as bench:
        for change, steps in (("+1%", [*range(2, 17), 16]), ("-1%", [*range(15, 0, -1), 1])):
            for step in steps:
                bench.light.set(change)
                assert bench.settled_ma() == near(bench.full_ma * step / 16)


@every_chip
@both_curves
@pytest.mark.parametrize(("level", "change"), [(37, 1), (50, 5), (3.3, 0.1), (61, 10)])
def test_up_then_down_does_not_drift(chip, curve, level, change):
    with Bench(chip, curve, level=level) as bench:
        start_ma = bench.chip.current_ma
        for _ in range(100):
            bench.light.set(f"+{change}%")
            bench.light.set(f"-{change}%")
        assert bench.settled_ma() == start_ma


@every_chip
def test_the_level_does_not_sink_as_it_is_saved_and_restored(chip):
    rng = random.Random(0)
    with Bench(chip) as bench:
        for level in [*range(101), *(rng.uniform(0, 100) for _ in range(20))]:
            bench.light.set(level)
            bench.reopen()
            bench.light.set(str(bench.light.level))
            assert bench.light.level == level


@every_chip
def test_a_fade_to_a_fractional_level_ends_there_on_time(chip):
    with Bench(chip, level=33.3) as bench:
        end_ma = bench.chip.current_ma
        bench.light.set(90)
        bench.mark()
        bench.controller.command(Set(("level", 33.3), SECOND))
        assert min(bench.sample(1004 * MS)) == bench.chip.current_ma == end_ma
        assert (bench.light.level, bench.controller.deadline_ns) == (33.3, None)


@every_chip
@pytest.mark.parametrize("fade_ms", [1024, 2000])
def test_a_fade_does_not_fight_a_later_set(chip, fade_ms):
    with Bench(chip, level=45) as bench:
        wanted_ma = bench.chip.current_ma
        bench.controller.command(Set(("level", 100), fade_ms * MS))
        bench.run(500 * MS)
        bench.light.set(45)
        assert set(bench.sample(2 * SECOND)) == {wanted_ma}


@every_chip
def test_the_last_lit_level_outlives_the_dark(chip):
    with Bench(chip, level=72) as bench:
        lit_ma = bench.chip.current_ma
        bench.controller.update(Conditions(Idle(bench.clock.now_ns(), cap=10)), 0)
        bench.light.set(0, fade=0.1)
        bench.reopen()
        bench.light.on()
        assert (bench.light.level, bench.settled_ma()) == (72, lit_ma)


@pytest.mark.parametrize("chip", [chip for chip in CHIPS if not registry.find(chip).PASSES_THROUGH_FULL])
@pytest.mark.parametrize("fade_s", [0, 0.1, 0.512])
def test_no_white_flash_at_start(chip, fade_s):
    with Bench(chip) as bench:
        bench.light.set(10, fade=fade_s)
        step = bench.controller.driver.scale.nearest(share(10))
        assert bench.settled_ma() == bench.chip.peak_ma == near(bench.current_ma_at(step))


@pytest.mark.parametrize("wiring", ["aw99703", "aw99703-tied", "aw99703-linear"])
class TestAResetChip:
    def test_is_programmed_again_by_the_health_check(self, wiring):
        with Bench(wiring, level=60) as bench:
            before = bench.chip.registers, bench.chip.current_ma
            assert not bench.controller.check(repair=True)
            bench.chip.inject("power-cycle")
            bench.controller.check(repair=True)
            bench.settled_ma()
            assert any("has reset once" in warning for warning in bench.light.status().warnings)
            assert (bench.chip.registers, bench.chip.peak_ma) == before

    @pytest.mark.parametrize("notice", [Bench.reopen, lambda bench: bench.light.status()])
    def test_is_reported_dark_and_then_obeys(self, wiring, notice):
        with Bench(wiring, level=60) as bench:
            lit_ma = bench.chip.current_ma
            bench.chip.inject("power-cycle")
            notice(bench)
            assert (bench.light.level, bench.light.power, bench.changes()) == (60, True, [])
            for status in (bench.light.status(), bench.light.status()):
                assert (status.step, status.faults) == (0, ())
                assert re.search(r"has reset once.*run `backlight on`", " ".join(status.warnings))
            bench.light.toggle()
            assert bench.settled_ma() == bench.chip.peak_ma == lit_ma
