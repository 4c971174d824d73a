import pytest

from tests.support.host import run_here
from tests.support.rigs import Bench


@pytest.mark.parametrize("wiring", ["gpio", "gpio-inverted"])
def test_every_level_is_fully_lit_and_no_fade_makes_an_extra_edge(wiring):
    with Bench(wiring, level=0) as bench:
        for level in (0.001, 100, 3, 50):
            bench.light.set(level, fade=0.3)
            assert (bench.light.level, bench.chip.current_ma) == (level, 100)
        bench.light.off(fade=0.3)
        assert [event.value for event in bench.changes()] == [True, False]


def test_a_new_board_is_said_only_to_switch(tmp_path):
    assert run_here(f"init gpio --enable GPIO18 -o {tmp_path}/board.yaml")[0] == 0
    status, out, _ = run_here(f"--fake -b {tmp_path}/board.yaml check")
    assert (status, "it only switches on and off" in out) == (0, True)
