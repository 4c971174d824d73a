"""Seeded random use of every wiring, against a plain statement of what should result."""

import random
from contextlib import suppress

import pytest

from backlight.core.commands import Set, named
from backlight.errors import BacklightError
from tests.support.rigs import MS, WIRINGS, Bench, interrupt

FADES_MS = (0, 0, 0, 1, 30, 128, 200)
PAUSES_NS = (0, 0, MS // 3, MS, 10 * MS, 70 * MS)


def any_level(rng):
    return rng.choice([0, 100, rng.uniform(0, 3), rng.uniform(0, 100), rng.uniform(0, 100)])


def most_ma(bench):
    return 40 if getattr(bench.board.entry().settings, "flash", None) else bench.full_ma * 1.0001


@pytest.mark.parametrize("wiring", WIRINGS)
@pytest.mark.parametrize("seed", range(3))
def test_the_newest_request_always_wins(wiring, seed):
    rng = random.Random(seed)
    level, last_lit, power = 0, 50, False
    with Bench(wiring) as bench:
        bench.light.off()  # until then the level of an inverted pin is unknown
        for _ in range(120):
            controller, fade_ns = bench.controller, rng.choice(FADES_MS) * MS
            action = rng.choice(
                ["set", "set", "set", "on", "off", "toggle", "flash", "reset", "look", "reopen"]
            )
            if action == "toggle":
                controller.command(named(action, fade_ns))
                action = "off" if power and level else "on"
            elif action in ("on", "off"):
                controller.command(named(action, fade_ns))
            elif action == "set":
                controller.command(Set(("level", level := any_level(rng)), fade_ns))
            elif action == "look":
                assert bench.light.status().faults == ()
            elif action == "reopen":
                controller.settle()
                bench.reopen()
                bench.assert_truthful()
            else:
                with suppress(BacklightError):  # the chip may lack it, or be cooling
                    controller.command(named(action))
            power = {"set": True, "on": True, "off": False}.get(action, power)
            level = level or (last_lit if action == "on" else 0)
            last_lit = level or last_lit
            assert (bench.light.level, bench.light.power) == (level, power)
            bench.run(rng.choice(PAUSES_NS))
        bench.controller.settle()
        bench.assert_truthful()
        assert bench.chip.peak_ma <= most_ma(bench)


@pytest.mark.parametrize("wiring", WIRINGS)
@pytest.mark.parametrize("seed", range(2))
def test_trouble_upon_trouble_leaves_a_chip_that_obeys(wiring, seed):
    rng = random.Random(seed)
    with Bench(wiring) as bench:
        troubles = [interrupt, lambda: bench.bus.refuse(rng.choice([1, 3, 4, 1000]))]
        for _ in range(80):
            light, fade_s = bench.light, rng.choice(FADES_MS) / 1000
            value = rng.choice([any_level(rng), "+7%", "-7%"])
            action, *arguments = rng.choice(
                [
                    *[(light.set, value, fade_s)] * 3,
                    (light.toggle, fade_s),
                    (light.flash,),
                    (light.reset,),
                    (light.status,),
                ]
            )
            bench.at(rng.randrange(40), rng.choice(troubles))
            with suppress(KeyboardInterrupt, BacklightError):
                action(*arguments)
            bench.disarm()
            if rng.random() < 0.2:
                bench.kill()
            if rng.random() < 0.3:
                bench.light.set(any_level(rng))
                bench.assert_truthful()
        assert bench.chip.peak_ma <= most_ma(bench)
        # When an OZ9906's ENA refuses to fall, getting dark comes before the recommended order.
        bench.chip.violations[:] = [text for text in bench.chip.violations if "off before ENA" not in text]
