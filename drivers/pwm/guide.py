"""Bringing up an LED driver of which we know only that it has a PWM input."""

from collections.abc import Iterator, Mapping
from typing import ClassVar

from backlight.circuit import checks
from backlight.drivers.pwm.driver import Pwm
from backlight.guide import Finding, Guide, Pin


class PwmGuide(Guide[Pwm]):
    PINS: ClassVar[Mapping[str, Pin]] = {
        "pwm": Pin("PWM", 18),
        "enable": Pin("EN", None, "if the board has such a pin, wire it as its manual says for always on"),
    }
    SUPPLIES: ClassVar[Mapping[str, str]] = {"VIN": "see its datasheet"}
    CAUTIONS = (
        "The board's own parts set the LED current; `current` only tells `status` what they give.",
        "The inputs must take 3.3 V. One that is pulled up to 5 V or more damages the Pi.",
        "The PWM runs at 1kHz unless `pwm.frequency` is given; take the range from the chip's datasheet.",
    )

    def findings(self) -> Iterator[Finding]:
        if self.driver.settings.enable is None:
            yield from checks.lit_from_power_on(self.driver.settings.pwm, "PWM")
