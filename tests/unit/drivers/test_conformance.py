"""The shipped conformance suite, on every chip's example and on the other ways to wire ours."""

import pytest

from backlight.errors import UsageError
from backlight.testing.conformance.behaviour import Behaviour
from tests.support.rigs import VARIANTS, WIRINGS, Bench


class TestEveryWiring(Behaviour):
    BOARDS = tuple(pytest.param(VARIANTS.get(name, name), id=name) for name in WIRINGS)


@pytest.mark.parametrize("wiring", VARIANTS)
def test_only_a_missing_enable_pin_rules_out_a_reset(wiring):
    with Bench(wiring, level=60) as bench:
        if wiring in ("anx6923-tied", "oz9906-tied"):
            with pytest.raises(UsageError, match="has no GPIO; add `enable:`"):
                bench.light.reset()
        else:
            bench.light.reset()
            assert bench.changes() or wiring == "ddc-standby"


@pytest.mark.parametrize("wiring", [name for name, keys in VARIANTS.items() if "flash" in keys])
def test_a_flash_stays_within_the_boards_40_ma(wiring):
    with Bench(wiring, level=60) as bench:
        bench.light.flash()
        assert bench.full_ma < bench.chip.peak_ma <= 40
