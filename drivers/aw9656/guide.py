"""Bringing up an AW9656. The limits are from its maximum ratings and electrical characteristics."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import ClassVar

from backlight.circuit import Span, checks
from backlight.drivers.aw9656.driver import AW9656, ISET_GAIN_V
from backlight.guide import Finding, Guide, Pin, failure, warning

SUPPLY_V = (3.0, 5.5)
LIGHT_LOAD_MA, LIGHT_SUPPLY_V = 15, (2.8, 5.5)
AMBIENT_C = (-40, 85)
HEADROOM_V = 0.3
OVP_V = 4.8
THERMAL_C_PER_W = 52
GPIO_HIGH_V = 3.3
# We assume that the pump stays in 1× mode if the supply is this far above the LED's voltage.
UNDOUBLED_ABOVE_V = 1.0


class AW9656Guide(Guide[AW9656]):
    PINS: ClassVar[Mapping[str, Pin]] = {"enable": Pin("EN", 17)}
    SUPPLIES: ClassVar[Mapping[str, str]] = {"VIN": checks.volts((GPIO_HIGH_V, SUPPLY_V[1]))}
    RELATIVES: ClassVar[Mapping[str, str]] = {"aw9364": "counts pulses the same way"}
    CAUTIONS = (
        checks.FROM_THE_PI,
        "VIN must never fall below 3.3 V, as a draining cell does, since EN may not exceed it.",
        "D1 must have an LED on it; leave unused D pins open.",
        "Switching on and brightening pass through full current, so the LEDs must be rated for it.",
    )
    RESISTOR = "R_ISET"
    TIMED = True

    @staticmethod
    def r_set_ohm(current_ma: float, strings: int) -> float:
        return 1000 * ISET_GAIN_V / current_ma

    def findings(self) -> Iterator[Finding]:
        settings = self.driver.settings
        parts, enable = settings.circuit, settings.enable
        remedy = "fit a larger R_ISET, and correct r_set"
        yield from checks.led_rating(parts, self.driver.full_scale_ma, remedy)
        limits_v = LIGHT_SUPPLY_V if self.driver.full_scale_ma <= LIGHT_LOAD_MA else SUPPLY_V
        yield from checks.within("supply", parts.supply_v, "V", limits_v)
        yield from checks.within("ambient", parts.ambient_c, "°C", AMBIENT_C)
        driven_by_pi = enable.pin is not None and not enable.active_low
        if driven_by_pi and parts.supply_v and parts.supply_v.low < GPIO_HIGH_V:
            yield failure("EN level", "the Pi's 3.3V on EN is above VIN", "keep the supply at 3.3V or more")
        if parts.forward_v:
            yield checks.over_voltage(parts.forward_v + HEADROOM_V, OVP_V, "use LEDs of a lower voltage")
        if parts.forward_v and parts.supply_v:
            yield from checks.over_supply(parts.supply_v, SUPPLY_V[1], partial(self._heat, parts.forward_v))
        elif parts.forward_v or parts.supply_v:
            needs = {"circuit.forward_voltage": parts.forward_v, "circuit.supply": parts.supply_v}
            yield checks.unchecked("dissipation", needs)

    def _heat(self, forward_v: float, supply_v: Span) -> Iterator[Finding]:
        """Check the chip's heat by the datasheet's estimate, which is for the pump's 2× mode."""
        settings, remedy = self.driver.settings, "lower the LED current or the ambient temperature"
        out_a = self.driver.full_scale_ma * settings.strings / 1000
        doubled_to_v = forward_v + UNDOUBLED_ABOVE_V
        highest_w = max(0, 2 * supply_v.high - forward_v) * out_a
        doubled_w = max(0, 2 * min(supply_v.high, doubled_to_v) - forward_v) * out_a
        highest = checks.dissipation(highest_w, settings.circuit, THERMAL_C_PER_W, remedy)
        doubled = checks.dissipation(doubled_w, settings.circuit, THERMAL_C_PER_W, remedy)
        if highest.verdict == "pass":
            yield highest
        elif supply_v.low < doubled_to_v and doubled.verdict != "pass":
            yield doubled
        else:
            message = f"{highest.message}, but only if the pump doubles this supply"
            yield warning(highest.topic, message, remedy)
