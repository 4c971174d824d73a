"""What the drivers that chop the LEDs share: they warn of flicker, and go dark by any wire that works."""

import errno

import pytest

from backlight import board
from backlight.fake.bus import FakeBus
from backlight.testing import Rig
from tests.support.host import run_here

CHIPS = {"pwm": "", "anx6923": "r_set: 62k", "oz9906": "r_set: 27"}


def text(chip, keys):
    return f"backlights: {{it: {{chip: {chip}, {keys}, {CHIPS[chip]}}}}}"


def warnings(chip, keys):
    with Rig(board.parse(text(chip, keys).encode())).open() as light:
        return " ".join(light.status().warnings)


@pytest.mark.parametrize("chip", CHIPS)
@pytest.mark.parametrize(("frequency", "flickers"), [("100Hz", True), ("999Hz", True), ("1kHz", False)])
def test_flicker_is_a_warning_below_1khz(chip, frequency, flickers):
    assert ("flicker" in warnings(chip, f"pwm: {{pin: 18, frequency: {frequency}}}")) == flickers


def test_the_oz9906s_own_pwm_can_flicker_too():
    assert "flicker" in warnings("oz9906", "pdim: 18, vsync: {frequency: 60Hz, sel: ground}")
    assert "flicker" not in warnings("oz9906", "pdim: 18, vsync: {frequency: 60Hz, sel: open}")


@pytest.mark.parametrize("chip", ["pwm", "oz9906"])
@pytest.mark.parametrize(("frequency", "strobes"), [("25", True), ("200Hz", False)])
def test_every_command_warns_of_a_strobe_but_not_of_faint_flicker(chip, frequency, strobes, tmp_path):
    (path := tmp_path / "board.yaml").write_text(text(chip, f"pwm: {{pin: 18, frequency: {frequency}}}"))
    status, _, error = run_here(f"--fake -b {path} set 40")
    assert (status, "at 25Hz" in error, bool(error)) == (0, strobes, strobes)


class Breakable:
    """A machine's buses, of which one wire's writes can be made to fail for good."""

    def __init__(self, buses):
        self._buses, self.broken = buses, None

    def _wrap(self, device, wire):
        write = device.set

        def refuse_or_write(*values):
            if str(wire) == self.broken:
                raise OSError(errno.EIO, self.broken)
            write(*values)

        device.set = refuse_or_write
        return device

    def output(self, line):
        return self._wrap(self._buses.output(line), line)

    def pwm(self, output):
        return self._wrap(self._buses.pwm(output), output)


@pytest.mark.parametrize(
    ("chip", "keys", "broken"),
    [
        *((chip, "pwm: 18", wire) for chip in CHIPS for wire in ("GPIO23", "GPIO18")),
        *(("oz9906", "pdim: 18, adim: 19", wire) for wire in ("GPIO23", "GPIO18", "GPIO19")),
    ],
)
def test_off_gets_dark_and_leaves_the_other_wires_low_when_one_wire_fails(chip, keys, broken):
    driver, bus = board.parse(text(chip, f"enable: 23, {keys}").encode()).entry().driver(), FakeBus()
    bus.add(leds := driver.model())
    driver.clock = bus.clock
    driver.claim(buses := Breakable(bus.connect()))
    driver.apply(driver.scale.steps)
    bus.clock.sleep_ns(10**9)
    driver.wake()
    assert leds.current_ma > 15

    buses.broken = broken
    with pytest.raises(OSError, match=broken):
        driver.apply(0)
    bus.clock.sleep_ns(10**9)
    assert leds.current_ma == 0
    last = {str(event.wire): event.value[1] if event.kind == "pwm" else event.value for event in bus.log}
    assert [wire for wire, high in last.items() if high] == [broken]
