"""Bringing up an OZ9906. Section numbers refer to its datasheet."""

import math
from collections.abc import Iterator, Mapping
from typing import ClassVar

from backlight.circuit import COLD_MARGIN, LEAST_FORWARD, checks
from backlight.circuit.checks import about
from backlight.drivers.oz9906 import settings as spec
from backlight.drivers.oz9906.driver import OZ9906, SENSE_MV
from backlight.drivers.oz9906.settings import DIMMING_LEAST_HZ, DIMMING_MOST_HZ, Filtered
from backlight.guide import Finding, Guide, Pin, failure, passed, warning

AMBIENT_C = (-20, 85)
SCP_DUTY_PER_V = 0.78  # section 5.2
USUAL_DELAY_S = (0.01, 2)  # our rule: the fault delay should outlast start-up, yet stop a short quickly
LEAST_ON_S = 400e-9  # parameters guaranteed by design
SPREAD = 1.03  # section 2.0
R_RT_MOST_OHM = 220e3

# The RC filter is our own design. The datasheet gives no input current for PDIM or ADIM, so the resistor is
# small: it takes 0.7 mA from the GPIO at most, and drops 4.7 mV for each µA that the pin draws.
FILTER_OHM = 4700
FILTER_UF = (0.1, 0.22, 0.47, 1, 2.2, 4.7, 10, 22, 47)
SETTLING = 1.2 * math.log(1000)  # time constants to come within 0.1 %, with a capacitor that is 20 % large
MOST_RIPPLE_V = 0.02  # 1 % of ADIM's span


def _filter(name: str, keys: Filtered) -> Finding:
    """Propose the largest capacitor that settles in time, and check the ripple that it leaves."""
    topic, remedy = f"{name} filter", "use `frequency: 25kHz` and `settle: 100ms`, with 4.7kΩ and 2.2µF"
    fitting_uf = [uf for uf in FILTER_UF if SETTLING * FILTER_OHM * uf * 1e-6 <= keys.settle_s]
    if not fitting_uf:
        return warning(topic, f"no useful filter settles in {about(keys.settle_s, 's')}", remedy)
    ripple_v = keys.voltage_v / (4 * keys.frequency_hz * FILTER_OHM * fitting_uf[-1] * 1e-6)
    parts = f"{about(FILTER_OHM, 'Ω')} and {about(fitting_uf[-1], 'uF')}"
    message = f"{parts} settle within {about(keys.settle_s, 's')}, and leave {about(ripple_v, 'V')} of ripple"
    return passed(topic, message) if ripple_v <= MOST_RIPPLE_V else warning(topic, message, remedy)


class OZ9906Guide(Guide[OZ9906]):
    PINS: ClassVar[Mapping[str, Pin]] = {
        "enable": Pin("ENA", 24, "tie it to 3.3 V, never to VCC"),
        "status": Pin("STATUS", 25, pull_up="10kΩ"),
        "pwm": Pin("PWM", 12, "tie it to 3.3 V, never to VCC"),
        "pdim": Pin("PDIM, through an RC filter", unwired="tie it to VREF"),
        "adim": Pin("ADIM, through an RC filter", unwired="tie it to VREF"),
        "vsync": Pin("VSYNC", unwired="unless the panel drives it, tie it to ground, and LPF to VREF"),
    }
    SUPPLIES: ClassVar[Mapping[str, str]] = {"VCC": "7V to 16V", "LED anodes": "3.6V per LED in series"}
    CAUTIONS = (
        "Pull STATUS up to 3.3 V, never to the chip's 5 V VREF: 5 V on any GPIO damages the Pi.",
        "The LEDs' supply must be above a string's voltage; 3.6 V for each suits ordinary white LEDs.",
        "Power the LEDs' supply first, then VCC. Join GNDA to GNDP. No input may exceed 5 V.",
        "Tie unused ISEN pins to VREF, or they read as open strings. Leave out 6 for five strings, 5 and 6 "
        "for four, 2, 4 and 6 for three, and all but 2 and 4 for two.",
        "A GPIO reaches PDIM or ADIM through 4.7 kΩ, with 2.2 µF from the pin to ground. "
        "If you change `settle`, `backlight check` gives the capacitor.",
    )
    RESISTOR = "R_ISEN"

    @staticmethod
    def r_set_ohm(current_ma: float, strings: int) -> float:
        return SENSE_MV / current_ma

    def findings(self) -> Iterator[Finding]:
        settings, parts = self.driver.settings, self.driver.settings.circuit
        remedy = "fit larger R_ISEN resistors, and correct r_set"
        yield from checks.led_rating(parts, self.driver.full_scale_ma, remedy)
        yield from checks.within("ambient", parts.ambient_c, "°C", AMBIENT_C)
        if settings.r_rt_ohm:  # r_rt's range was already checked when the board was loaded
            yield passed("switching frequency", f"{about(settings.switching_hz, 'Hz')}, spread by 3%")
        if settings.enable is None:
            yield from checks.lit_from_power_on(settings.pwm, "PWM", "ENA")
            yield from checks.lit_from_power_on(settings.pdim, "PDIM", "ENA")
        for name, keys in (("PDIM", settings.pdim), ("ADIM", settings.adim)):
            if keys:
                yield _filter(name, keys)
        yield from self._dimming()
        yield from self._protection()
        if (delay_s := settings.c_timer_uf) is not None:  # the delay is one second for each µF
            message = f"STATUS falls {about(delay_s, 's')} after a string opens or shorts"
            if USUAL_DELAY_S[0] <= delay_s <= USUAL_DELAY_S[1]:
                yield passed("fault delay", message)
            else:
                yield warning("fault delay", message, "fit a C_TIMER of 10nF to 2µF")

    def _dimming(self) -> Iterator[Finding]:
        """Check the internal PWM by section 4.1. The driver's warnings() reports a frequency out of range."""
        settings, free_hz = self.driver.settings, self.driver.settings.free_running_hz
        if (free_hz or settings.vsync) and DIMMING_LEAST_HZ <= settings.dimming_hz <= DIMMING_MOST_HZ:
            yield passed("dimming frequency", f"the internal PWM runs at {about(settings.dimming_hz, 'Hz')}")
        if not (vsync := settings.vsync):
            return
        if free_hz is None:
            yield checks.unchecked("VSYNC lock", {"r_lrt": None})
            return
        locked = f"{vsync.ratio} × {about(vsync.frequency_hz, 'Hz')} = {about(vsync.locked_hz, 'Hz')}"
        message = f"it runs free at {about(free_hz, 'Hz')}, and has to be pulled up to {locked}"
        if free_hz < vsync.locked_hz:
            yield passed("VSYNC lock", message)
            return
        strapped_hz = {sel: ratio * vsync.frequency_hz for sel, ratio in spec.SYNC_RATIOS.items()}
        usable = [(sel, hz) for sel, hz in strapped_hz.items() if DIMMING_LEAST_HZ < hz <= DIMMING_MOST_HZ]
        if DIMMING_LEAST_HZ < vsync.locked_hz <= DIMMING_MOST_HZ:
            least, most = (about(spec.DIMMING_HZ_OHM / hz, "Ω") for hz in (vsync.locked_hz, DIMMING_LEAST_HZ))
            remedy = f"fit an R_LRT above {least}, and of {most} at most"
        elif usable:
            remedy = f"strap SEL for {about(usable[0][1], 'Hz')}, and write `sel: {usable[0][0]}`"
        else:
            remedy = "no ratio turns this signal into 2kHz to 10kHz, so do without VSYNC"
        yield failure("VSYNC lock", message, remedy)

    def _on_time(self, duty: float) -> Finding:
        """A pulse cannot be shorter than the least, so a string that needs one gets too much current."""
        settings = self.driver.settings
        pulses = f"{about(duty / settings.switching_hz, 's')} at {about(settings.switching_hz, 'Hz')}"
        message = f"a string needs pulses of {pulses}, and the chip's shortest is {about(LEAST_ON_S, 's')}"
        fastest_hz = duty / LEAST_ON_S / SPREAD
        if settings.switching_hz <= fastest_hz * LEAST_FORWARD:
            return passed("on-time", message)
        remedy = "lower the LED supply, or put more LEDs in series"
        least_k = math.ceil(spec.SWITCHING_HZ_OHM / (fastest_hz * LEAST_FORWARD) / 1000)
        if least_k * 1000 <= R_RT_MOST_OHM:
            remedy += f", or fit an R_RT of {least_k}k or more (220k at most) with inductors to suit"
        if settings.switching_hz <= fastest_hz:
            return warning("on-time", f"{message}, which leaves little for warm LEDs", remedy)
        return failure("on-time", message, remedy)

    def _protection(self) -> Iterator[Finding]:
        """Check the string's voltage and SCPT. We assume a step-down regulator, whose duty is Vout / Vin."""
        parts, scpt_v, duty = self.driver.settings.circuit, self.driver.settings.scpt_v, None
        if parts.string_v and parts.supply_v:
            needed_v = parts.string_v + SENSE_MV / 1000
            message = f"a string needs {about(needed_v, 'V')} of the {about(parts.supply_v.low, 'V')} supply"
            remedy = "raise the LED supply, or put fewer LEDs in series"
            if needed_v >= parts.supply_v.low:
                yield failure("string voltage", message, remedy)
            else:
                if needed_v * COLD_MARGIN > parts.supply_v.low:
                    yield warning("string voltage", f"{message}, which leaves little for cold LEDs", remedy)
                else:
                    yield passed("string voltage", message)
                duty = needed_v / parts.supply_v.high
                yield self._on_time(duty)
        elif parts.string_v or parts.supply_v:
            needs = {"circuit.series": parts.series, "circuit.supply": parts.supply_v}
            yield checks.unchecked("string voltage", needs)
        if scpt_v is None:
            return
        threshold = min(1.0, SCP_DUTY_PER_V * scpt_v)
        message = f"a string counts as shorted below {threshold:.1%} duty"
        if duty is not None:
            message += f", and a sound one runs at about {duty:.1%}"
        topic, shortest = "short-circuit threshold", LEAST_ON_S * self.driver.settings.switching_hz
        warm = duty * LEAST_FORWARD if duty else 1
        low, high = (about(each / SCP_DUTY_PER_V, "V") for each in (shortest, warm))
        remedy = f"bring SCPT between {low} and {high}" if shortest < warm else "mend the on-time first"
        if threshold >= (duty or 1):
            yield failure(topic, message, remedy)
        elif threshold >= warm:
            yield warning(topic, f"{message}, which leaves little for warm LEDs", remedy)
        elif threshold <= shortest:
            yield warning(topic, f"{message}, which even the shortest pulse exceeds", remedy)
        else:
            yield passed(topic, message)
