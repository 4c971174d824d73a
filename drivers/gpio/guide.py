"""Bringing up a backlight that one pin switches."""

from collections.abc import Mapping
from typing import ClassVar

from backlight.drivers.gpio.driver import Gpio
from backlight.guide import Guide, Pin


class GpioGuide(Guide[Gpio]):
    PINS: ClassVar[Mapping[str, Pin]] = {"enable": Pin("BL", 22)}
    SUPPLIES: ClassVar[Mapping[str, str]] = {"VCC": "see its manual"}
    CAUTIONS = (
        "A display that plugs onto the header has its own pin; put the one from its manual in `enable`.",
        "The pin must be a 3.3 V logic input. A GPIO cannot supply the LEDs' current itself.",
        "Every level above 0 is fully lit. To dim it, use `chip: pwm` on GPIO12, 13, 18 or 19.",
    )
