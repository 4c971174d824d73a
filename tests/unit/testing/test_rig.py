"""The first tests that a newcomer writes with Rig."""

import pytest

import backlight
from backlight import board
from backlight.fake.model import NOMINAL_MA
from backlight.testing import Rig
from backlight.testing.conformance.bench import board_for
from tests.support.rigs import CHIPS, VARIANTS, WIRINGS


@pytest.mark.parametrize("wait", [True, False])
@pytest.mark.parametrize("wiring", WIRINGS)
def test_the_model_is_at_rest_when_a_call_returns(wiring, wait):
    rig = Rig(board_for(VARIANTS.get(wiring, wiring)))
    with rig.open() as panel:
        for level, fade in ((80, 0), (60, 0), (90, 2)):
            panel.set(level, fade, wait=wait)
            now = panel.status()
            reported_ma = now.current_ma or NOMINAL_MA * panel._controller.driver.scale.fraction(now.step)
            assert rig.model().current_ma == pytest.approx(reported_ma, rel=1e-3)
        panel.off(wait=wait)
        assert rig.model().current_ma == 0


@pytest.mark.parametrize("chip", CHIPS)
def test_every_change_fails_while_it_is_unplugged(chip):
    rig = Rig(chip)
    with rig.open() as panel:
        panel.set(80)
        rig.bus.unplug()
        for change in (lambda: panel.set(0), panel.off, panel.reset):
            with pytest.raises(backlight.BacklightError):
                change()
        rig.bus.plug_in()
        panel.off()
        assert (panel.level, rig.model().current_ma) == (80, 0)


def test_a_fade_that_nobody_waits_for_fails_at_the_next_call():
    rig = Rig("aw9962e")
    with rig.open() as panel:
        rig.bus.refuse(1, after=5)
        panel.set(80, fade=1, wait=False)
        with pytest.raises(backlight.BacklightError):
            panel.status()


def test_an_applications_own_open_gets_the_rig():
    rig = Rig("several")
    with rig.as_default(), backlight.open("small") as panel:
        panel.set(100)
        assert backlight.names() == ["panel", "keys", "small", "laptop"]
    assert rig.model("small").current_ma == pytest.approx(20)
    with pytest.raises(backlight.BacklightError, match="no board file"):
        backlight.open(board="/nowhere.yaml")


def test_keys_that_it_does_not_simulate_are_warned_of(caplog):
    Rig("several")
    assert caplog.messages == []
    Rig(
        board.parse(
            b"{backlights: {a: {chip: aw99703, current: 5mA, idle: {off_after: 1h}}}, mqtt: {host: h}}"
        )
    )
    assert [message.split("`")[1] for message in caplog.messages] == ["a.idle", "mqtt"]
