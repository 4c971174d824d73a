"""Trouble at every point of every operation: the shipped suite, and what only the AW99703 can suffer."""

import itertools
from contextlib import suppress

import pytest

from backlight.errors import HardwareError
from backlight.testing.conformance.interrupts import OPERATIONS, Interrupts, assert_recovers, upset
from tests.support.rigs import CHIPS, FLASH, VARIANTS, Bench, interrupt, near


class TestEveryChip(Interrupts):
    BOARDS = (
        *CHIPS,
        *map(
            VARIANTS.get, ["aw99703-tied", "aw99703-ramps", "oz9906-pwm-adim", "oz9906-vsync", "ddc-standby"]
        ),
    )


@pytest.mark.parametrize("bus_fails_too", [False, True])
@pytest.mark.parametrize("operation", OPERATIONS)
def test_a_chip_reset_never_lets_the_aw99703_run_on_its_20_ma_default(operation, bus_fails_too):
    def brown_out(bench):
        bench.chip.inject("power-cycle")
        bench.bus.refuse(10**6 * bus_fails_too, after=1)

    def judge(bench, _):
        assert bench.settled_ma() <= bench.full_ma * 1.0001
        assert bench.chip.current_ma == near(bench.light.status().current_ma)
        assert_recovers(bench)

    upset(f"chip: aw99703, current: 5mA, {FLASH}", operation, brown_out, judge)


@pytest.mark.parametrize("wiring", ["aw99703", "aw99703-tied"])
@pytest.mark.parametrize("trouble", [lambda bench: interrupt(), lambda bench: bench.bus.refuse(3)])
def test_trouble_while_dropping_a_string_does_not_leave_it_on(wiring, trouble):
    for chance in itertools.count():
        with Bench(wiring, level=60) as bench:
            bench.chip.inject("open", 3)
            fired = bench.at(chance, lambda bench=bench: trouble(bench))
            with suppress(KeyboardInterrupt, HardwareError):
                bench.light.status()
            bench.disarm()
            if not fired:
                break
            assert "string-3-open" in bench.light.status().faults
            assert bench.settled_ma() > 0
            assert not bench.chip.registers[3] & 0b100
