"""Doubts about the frequency at which a chip chops its LEDs; see "Flicker" in docs/reference/chips.md.

A strobe is surely a mistake, so every command warns of it. Some chips need a frequency that flickers
faintly, so that is only advice.
"""

from collections.abc import Iterator

from backlight.driver import Concern
from backlight.units import show

STROBE_BELOW_HZ, FLICKER_BELOW_HZ = 100, 1000
STEADIER = "set `pwm.frequency: 2kHz`"


def strobe(frequency_hz: float, remedy: str = STEADIER) -> Iterator[Concern]:
    if frequency_hz < STROBE_BELOW_HZ:
        cause = f"at {show(frequency_hz, 'Hz')} the dimmed LEDs flicker like a strobe, a risk of seizures"
        yield Concern(cause, remedy)


def faint(frequency_hz: float, remedy: str = STEADIER) -> Iterator[Concern]:
    if STROBE_BELOW_HZ <= frequency_hz < FLICKER_BELOW_HZ:
        yield Concern(f"at {show(frequency_hz, 'Hz')} the dimmed LEDs flicker, which tires some eyes", remedy)
