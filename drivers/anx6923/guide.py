"""Bringing up an ANX6923. The limits are from its electrical specifications."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import ClassVar

from backlight.circuit import DIODE_V, LEAST_FORWARD, Boost, Span, checks
from backlight.drivers.anx6923.driver import ANX6923, ISET_GAIN_V
from backlight.guide import Finding, Guide, Pin, failure, warning

SUPPLY_V = (2.7, 24)
AMBIENT_C = (-40, 85)
INDUCTOR_UH = (6.8, 10)
HEADROOM_V = 0.7
OVP_LEAST_V, OVP_MOST_V = 38, 40
SINK_OVP_LEAST_V = 15
SWITCHING_HZ, SLOWEST_HZ = 1e6, 0.8e6
LIMIT_LEAST_A = 2.2
MOST_DUTY = (0.94, 0.94)  # the datasheet gives no minimum
SWITCH_OHM, QUIESCENT_A, THERMAL_C_PER_W = 0.45, 0.003, 43


def _limit_a(supply_v: float) -> float:
    """Return the switch's current limit. It falls as the supply drops under 3.3 V, to half at 2.6 V."""
    return LIMIT_LEAST_A * min(1, max(0.5, 0.5 + 0.5 * (supply_v - 2.6) / (3.3 - 2.6)))


def _sink_v(supply_v: float, string_v: float) -> float:
    """Return the voltage on a CH pin. The output cannot fall more than a diode's drop below the supply."""
    return max(HEADROOM_V, supply_v - DIODE_V - string_v)


def _heat_w(boost: Boost, supply_v: Span, string_v: float) -> float:
    return max(
        _sink_v(in_v, string_v) * boost.out_a + boost.switch_w(in_v, SWITCH_OHM) + in_v * QUIESCENT_A
        for in_v in (supply_v.low, supply_v.high)
    )


class ANX6923Guide(Guide[ANX6923]):
    PINS: ClassVar[Mapping[str, Pin]] = {"enable": Pin("EN", 23, "tie it high"), "pwm": Pin("PWM", 19)}
    SUPPLIES: ClassVar[Mapping[str, str]] = {"VIN": checks.volts(SUPPLY_V)}
    PROPOSED: ClassVar[Mapping[str, str]] = {"pwm.frequency": "2kHz"}
    CAUTIONS = (
        checks.FROM_THE_PI,
        "Ground the unused CH pins, or the output rises to 39 V at every start.",
    )
    RESISTOR = "R_ISET"

    @staticmethod
    def r_set_ohm(current_ma: float, strings: int) -> float:
        return 1000 * ISET_GAIN_V / current_ma

    def findings(self) -> Iterator[Finding]:
        settings, full_scale_ma = self.driver.settings, self.driver.full_scale_ma
        parts, boost = settings.circuit, None
        yield from checks.led_rating(parts, full_scale_ma, "fit a larger R_ISET, and correct r_set")
        yield from checks.within("supply", parts.supply_v, "V", SUPPLY_V)
        yield from checks.within("ambient", parts.ambient_c, "°C", AMBIENT_C)
        yield from checks.recommended("inductor", parts.inductor_uh, "uH", INDUCTOR_UH)
        if settings.enable is None:
            yield from checks.lit_from_power_on(settings.pwm, "PWM", "EN")
        yield checks.voltage_rating(parts, OVP_MOST_V)
        if string_v := parts.string_v:
            out_v = string_v + HEADROOM_V
            yield checks.over_voltage(out_v, OVP_LEAST_V, "put fewer LEDs in series")
            if parts.supply_v:
                out_a = full_scale_ma * settings.strings / 1000
                boost = Boost(parts.supply_v, out_v, out_a, SWITCHING_HZ, SLOWEST_HZ)
                yield from checks.duty(boost, MOST_DUTY, SUPPLY_V[1])
                yield from checks.over_supply(boost.in_v, SUPPLY_V[1], partial(self._sinks, boost, string_v))
        remedy = f"{checks.raise_supply(SUPPLY_V[1])}, or lower the LED current"
        limit_a = _limit_a(parts.supply_v.low if parts.supply_v else 0)
        yield from checks.converter(boost, parts, parts.inductor_uh, limit_a, remedy)

    def _sinks(self, boost: Boost, string_v: float, supply_v: Span) -> Iterator[Finding]:
        """The current sinks drop whatever the supply has above the string, and more as the LEDs warm."""
        parts, warm_v = self.driver.settings.circuit, string_v * LEAST_FORWARD
        sink_v, warm_sink_v = _sink_v(supply_v.high, string_v), _sink_v(supply_v.high, warm_v)
        if sink_v >= SINK_OVP_LEAST_V:
            message = f"{checks.about(sink_v, 'V')} is left on each CH pin, which counts as a short"
            yield failure("step-up", message, checks.MORE_IN_SERIES)
        elif warm_sink_v >= SINK_OVP_LEAST_V:
            message = f"warm LEDs may leave {checks.about(warm_sink_v, 'V')} on each CH pin"
            yield warning("step-up", f"{message}, which counts as a short", checks.MORE_IN_SERIES)
        remedy = checks.MORE_IN_SERIES if warm_sink_v > HEADROOM_V else "lower the LED current"
        usual = checks.dissipation(_heat_w(boost, supply_v, string_v), parts, THERMAL_C_PER_W, remedy)
        warm = checks.dissipation(_heat_w(boost, supply_v, warm_v), parts, THERMAL_C_PER_W, remedy)
        if usual.verdict == "pass" and warm.verdict != "pass":
            yield warning(warm.topic, f"with warm LEDs {warm.message}", remedy)
        else:
            yield usual
