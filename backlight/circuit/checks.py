"""The circuit checks that several chips share. Each chip's guide supplies the limits."""

from collections.abc import Callable, Iterable, Iterator, Mapping

from backlight.circuit import COLD_MARGIN, Boost, BoostParts, Leds, Span
from backlight.guide import Finding, failure, note, passed, warning
from backlight.units import show
from backlight.wiring import PwmKeys

MOST_RIPPLE = 0.01  # as a share of the output voltage; this limit is our own
JUNCTION_MOST_C, ROOM_C = 125, 25  # every datasheet rates its package between these two
FROM_THE_PI = "The Pi's 5 V, on header pin 4, can feed VIN if its power supply has the current to spare."
MORE_IN_SERIES = "put more LEDs in series, or lower the supply"


def about(value: float, unit: str) -> str:
    return show(float(f"{value:.3g}"), unit)


def volts(limits_v: tuple[float, float]) -> str:
    return f"{show(limits_v[0], 'V')} to {show(limits_v[1], 'V')}"


def unchecked(topic: str, keys: Mapping[str, object]) -> Finding:
    missing = ", ".join(name for name, value in keys.items() if value is None)
    return warning(topic, "not checked", f"add {missing} to the board file")


def within(
    topic: str, value: float | Span | None, unit: str, limits: tuple[float, float]
) -> Iterator[Finding]:
    """Check an operating condition against the chip's limits, if the board file gives it."""
    if value is not None:
        low, high = (value.low, value.high) if isinstance(value, Span) else (value, value)
        given = show(low, unit) if low == high else f"{show(low, unit)} to {show(high, unit)}"
        allowed = f"the chip's {show(limits[0], unit)} to {show(limits[1], unit)}"
        if limits[0] <= low and high <= limits[1]:
            yield passed(topic, f"{given} is within {allowed}")
        else:
            yield failure(topic, f"{given} is outside {allowed}", "bring it within that range")


def over_supply(
    supply_v: Span, most_v: float, test: Callable[[Span], Iterable[Finding]]
) -> Iterator[Finding]:
    """Run `test` on the supply. If that is one value, ask for the range where `most_v` would fail it."""
    found = list(test(supply_v))
    yield from found
    if supply_v.single and supply_v.high < most_v and all(each.verdict != "failure" for each in found):
        harms = [each for each in test(Span(supply_v.low, most_v)) if each.verdict == "failure"]
        if harms:
            gap = f"only {show(supply_v.high, 'V')} was tested, but the chip takes up to {show(most_v, 'V')}"
            remedy = "give your supply's lowest and highest; a lithium cell is `supply: {min: 3V, max: 4.2V}`"
            yield warning("supply range", f"{gap}, and by then {harms[0].message}", remedy)


def dissipation(power_w: float, leds: Leds, thermal_c_per_w: float, remedy: str) -> Finding:
    ambient_c = ROOM_C if leds.ambient_c is None else leds.ambient_c
    allowed_w = max(0, JUNCTION_MOST_C - max(ambient_c, ROOM_C)) / thermal_c_per_w
    allowed = f"{about(allowed_w, 'W')} at {ambient_c:g}°C"
    message = f"the chip dissipates up to {about(power_w, 'W')}, where the package allows {allowed}"
    return passed("dissipation", message) if power_w <= allowed_w else failure("dissipation", message, remedy)


def lit_from_power_on(pwm: PwmKeys | None, pin: str, enable: str = "") -> Iterator[Finding]:
    """Check a dimming input that no enable line overrules. A PWM pin rests low until it is started."""
    if pwm and pwm.inverted:
        message = f"the inverter holds {pin} high until the PWM starts, so the LEDs are lit from power-on"
        remedy = "take the inverter out of the circuit, and then remove `inverted`"
        if enable:
            remedy = f"cut {enable} from its supply, wire it to a GPIO above 8, and give that as `enable:`"
        yield warning("boot level", f"{message}, with no dimming", remedy)


def recommended(topic: str, value: float | None, unit: str, limits: tuple[float, float]) -> Iterator[Finding]:
    if value is not None and not limits[0] <= value <= limits[1]:
        remedy = f"fit one of {show(limits[0], unit)} to {show(limits[1], unit)}"
        yield warning(topic, f"{show(value, unit)} is not a recommended value", remedy)


def led_rating(leds: Leds, full_scale_ma: float, remedy: str) -> Iterator[Finding]:
    if leds.rating_ma:
        current, rating = about(full_scale_ma, "mA"), show(leds.rating_ma, "mA")
        if full_scale_ma > leds.rating_ma * (1 + 1e-9):
            yield failure("LED rating", f"full scale, {current}, is above the LEDs' {rating}", remedy)
        else:
            yield passed("LED rating", f"full scale, {current}, is within the LEDs' {rating}")


def over_voltage(out_v: float, trip_v: float, remedy: str, topic: str = "string voltage") -> Finding:
    """Check the output against `trip_v`, the lowest voltage at which over-voltage protection may trip."""
    message = f"the output needs {about(out_v, 'V')}, and OVP may trip from {show(trip_v, 'V')}"
    if out_v >= trip_v:
        return failure(topic, message, remedy)
    if out_v * COLD_MARGIN > trip_v:
        return warning(topic, f"{message}, which leaves little for cold LEDs", remedy)
    return passed(topic, message)


def better_parts(trip_v: float) -> str:
    return f"fit a diode and an output capacitor rated for {show(trip_v, 'V')} or more"


def voltage_rating(parts: BoostParts, trip_v: float) -> Finding:
    """Check the parts against `trip_v`, the highest voltage at which over-voltage protection may trip."""
    topic, message = "voltage rating", f"an open string can raise the output to {show(trip_v, 'V')}"
    if parts.rating_v is None:
        remedy = "fit a diode that stands it and a 50V capacitor, and give `circuit.voltage_rating`"
        return note(topic, f"{message}, and the parts' rating is not known", remedy)
    rating = f"the parts' {show(parts.rating_v, 'V')}"
    if trip_v > parts.rating_v:
        return failure(
            topic, f"{message}, above {rating}", f"{better_parts(trip_v)}, and correct voltage_rating"
        )
    return passed(topic, f"{message}, within {rating}")


def raise_supply(most_v: float) -> str:
    return f"raise the supply (to {show(most_v, 'V')} at most)"


def duty(boost: Boost, most: tuple[float, float], supply_most_v: float) -> Iterator[Finding]:
    """`most` has the highest duty that every chip reaches, and the one that a typical chip does."""
    if (needed := boost.duty(boost.in_v.low)) > most[0]:
        report, chips, limit = (failure, "a typical chip reaches", most[1])
        if needed <= limit:
            report, chips, limit = warning, "some chips reach", most[0]
        message = f"the converter needs {needed:.1%}, and {chips} only {limit:.0%}"
        yield report("duty cycle", message, f"{raise_supply(supply_most_v)}, or put fewer LEDs in series")


def peak(topic: str, boost: Boost, inductor_uh: float, limit_a: float, remedy: str) -> Finding:
    usual_a, worst_a = boost.peak_a(inductor_uh), boost.worst_peak_a(inductor_uh)
    peaks = f"{about(usual_a, 'A')} ({about(worst_a, 'A')} at worst)"
    message = f"the inductor peaks at {peaks}, against {about(limit_a, 'A')}"
    if worst_a <= limit_a:
        return passed(topic, message)
    return (failure if usual_a > limit_a else warning)(topic, message, remedy)


def saturation(boost: Boost, inductor_uh: float, parts: BoostParts, topic: str = "saturation") -> Finding:
    if parts.saturation_a is None:
        return unchecked(topic, {"circuit.saturation_current": None})
    remedy = f"fit an inductor that saturates above {about(boost.worst_peak_a(inductor_uh), 'A')}"
    return peak(topic, boost, inductor_uh, parts.saturation_a, remedy)


def ripple(boost: Boost, parts: BoostParts) -> Iterator[Finding]:
    if parts.capacitor_uf:
        ripple_v = boost.ripple_v(parts.capacitor_uf)
        message = f"{about(ripple_v, 'V')} peak to peak, and more as DC bias shrinks the capacitor"
        if (excess := ripple_v / (MOST_RIPPLE * boost.out_v)) > 1:
            remedy = f"fit an output capacitor above {about(parts.capacitor_uf * excess, 'uF')}"
            yield warning("output ripple", message, remedy)
        else:
            yield passed("output ripple", message)


def converter(
    boost: Boost | None,
    parts: BoostParts,
    inductor_uh: float | None,
    limit_a: float,
    remedy: str,
    inductor_key: str = "circuit.inductor",
) -> Iterator[Finding]:
    """Check the inductor and the capacitor. `limit_a` is the switch's current limit, at its lowest."""
    if boost and inductor_uh:
        yield peak("current limit", boost, inductor_uh, limit_a, remedy)
        yield saturation(boost, inductor_uh, parts)
    elif parts.inductor_uh or parts.saturation_a or parts.capacitor_uf or parts.series:
        needs = {"circuit.series": parts.series, "circuit.supply": parts.supply_v, inductor_key: inductor_uh}
        yield unchecked("inductor current", needs)
    if boost:
        yield from ripple(boost, parts)
