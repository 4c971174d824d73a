"""Bringing up an AW9962E. The limits are from its electrical characteristics and application notes."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import ClassVar

from backlight.circuit import LEAST_FORWARD, Boost, Span, checks
from backlight.drivers.aw9962e.driver import AW9962E, FEEDBACK_MV
from backlight.guide import Finding, Guide, Pin, failure, warning

SUPPLY_V = (2.7, 5.5)
AMBIENT_C = (-40, 85)
INDUCTOR_UH = (4.7, 10)
CAPACITOR_UF = (0.47, 4.7)
OVP_LEAST_V = 36 - 0.4  # the chip senses the voltage at SW, which is a diode's drop above the output
OVP_MOST_V = 40
SWITCH_OHM, THERMAL_C_PER_W = 0.7, 120
SWITCHING_HZ = 1.1e6  # this and LIMIT_A are typical values: the datasheet gives no minimum
LIMIT_A = 2.0
MOST_DUTY = (0.90, 0.93)


def _step_up(string_v: float, supply_v: Span) -> Iterator[Finding]:
    """The inductor and the diode join the supply to the string, and the chip cannot cut that path."""
    if supply_v.high >= string_v:
        message = "the supply lights the string through the diode, with nothing to regulate it, even when off"
        yield failure("step-up", message, checks.MORE_IN_SERIES)
    elif supply_v.high > string_v * LEAST_FORWARD:
        message = "the supply is so near the string's voltage that the LEDs may light even when off"
        yield warning("step-up", message, checks.MORE_IN_SERIES)


class AW9962EGuide(Guide[AW9962E]):
    PINS: ClassVar[Mapping[str, Pin]] = {"pwm": Pin("CTRL", 18)}
    SUPPLIES: ClassVar[Mapping[str, str]] = {"VIN": checks.volts(SUPPLY_V)}
    CAUTIONS = (
        "Parallel strings share one regulated current: if one opens, the others take its part.",
        "A string must need more than the highest supply, or it lights unregulated, even when off.",
        "With three white LEDs or more in a string, the Pi's 5 V, on header pin 4, can feed VIN.",
    )

    @staticmethod
    def r_set_ohm(current_ma: float, strings: int) -> float:
        return FEEDBACK_MV / (current_ma * strings)

    def findings(self) -> Iterator[Finding]:
        settings, full_scale_ma = self.driver.settings, self.driver.full_scale_ma
        parts, boost = settings.circuit, None
        yield from checks.led_rating(parts, full_scale_ma, "fit a larger R_SET, and correct r_set")
        yield from checks.within("supply", parts.supply_v, "V", SUPPLY_V)
        yield from checks.within("ambient", parts.ambient_c, "°C", AMBIENT_C)
        yield from checks.recommended("inductor", parts.inductor_uh, "uH", INDUCTOR_UH)
        yield from checks.recommended("output capacitor", parts.capacitor_uf, "uF", CAPACITOR_UF)
        yield from checks.lit_from_power_on(settings.pwm, "CTRL")
        yield checks.voltage_rating(parts, OVP_MOST_V)
        # A supply above the string's voltage would light it with nothing to regulate it.
        most_v = min(SUPPLY_V[1], math.floor(10 * LEAST_FORWARD * (parts.string_v or 100)) / 10)
        remedy = f"{checks.raise_supply(most_v)}, or lower the LED current"
        if string_v := parts.string_v:
            out_v = string_v + FEEDBACK_MV / 1000
            yield checks.over_voltage(out_v, OVP_LEAST_V, "put fewer LEDs in series")
            if supply_v := parts.supply_v:
                out_a = full_scale_ma * settings.strings / 1000
                boost = Boost(supply_v, out_v, out_a, SWITCHING_HZ, SWITCHING_HZ)
                yield from checks.duty(boost, MOST_DUTY, most_v)
                yield from checks.over_supply(supply_v, SUPPLY_V[1], partial(_step_up, string_v))
                heat_w = boost.switch_w(supply_v.low, SWITCH_OHM)
                yield checks.dissipation(heat_w, parts, THERMAL_C_PER_W, remedy)
        yield from checks.converter(boost, parts, parts.inductor_uh, LIMIT_A, remedy)
