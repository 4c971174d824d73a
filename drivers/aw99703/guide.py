"""Bringing up an AW99703."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import ClassVar

from backlight.bus import I2cDevice
from backlight.bus.regmap import NO_ANSWER
from backlight.circuit import DIODE_V, Boost, Span, checks
from backlight.drivers.aw99703 import circuit
from backlight.drivers.aw99703 import registers as reg
from backlight.drivers.aw99703.circuit import SUPPLY_V
from backlight.drivers.aw99703.driver import AW99703
from backlight.guide import Finding, Guide, Pin, failure, note, passed, warning
from backlight.units import show

AMBIENT_C = (-40, 85)
CAPACITOR_UF = (0.523, 4.7)  # the lower value still leaves 0.4 µF after tolerance and temperature
MOST_DUTY = (0.92, 0.94)
SWITCH_OHM, THERMAL_C_PER_W = 0.4, 80
# The most output at 250 kHz, where the duty is limited to 50 %. It is just above every load in Table 5.
SLOW_MOST_W = 0.105


class AW99703Guide(Guide[AW99703]):
    PINS: ClassVar[Mapping[str, Pin]] = {"enable": Pin("HWEN", 22, "tie it to VIN")}
    SUPPLIES: ClassVar[Mapping[str, str]] = {"VIN": checks.volts(SUPPLY_V)}
    CAUTIONS = (
        checks.FROM_THE_PI,
        "Pull SDA and SCL up to 3.3 V only; the Pi has its own pull-ups on bus 1.",
        "The battery gauges of many UPS boards answer at 0x36 too, and cannot share the bus.",
    )

    def identify(self, device: I2cDevice) -> Finding:
        address, enable = self.driver.settings.i2c.wire, self.driver.settings.enable
        try:
            found = device.read(reg.ID, 1)[0]
        except OSError as error:
            if error.errno not in NO_ANSWER:
                raise
            if enable:  # HWEN may be low, and we cannot read it without claiming the line
                message = f"no answer at {address}, as is right while HWEN ({enable.wire}) is low"
                return warning("chip ID", message, "`backlight set 40` raises HWEN and reads the ID")
            remedy = "check SDA, SCL and the supply, and tie HWEN high or give its GPIO as `enable:`"
            return failure("chip ID", f"no answer at {address}", remedy)
        if found != reg.DEFAULTS[reg.ID]:
            message = f"the device at {address} has ID 0x{found:02x}, not 0x03 (a UPS board's battery gauge?)"
            return failure("chip ID", message, "move one of them to another bus")
        return passed("chip ID", f"an AW99703 answers at {address}")

    def findings(self) -> Iterator[Finding]:
        settings, parts = self.driver.settings, self.driver.settings.circuit
        yield from checks.led_rating(parts, settings.full_scale_ma, "lower `current`")
        if (flash_ma := settings.flash_ma) and parts.rating_ma and flash_ma > parts.rating_ma:
            message = (
                f"a flash, {checks.about(flash_ma, 'mA')}, is above the LEDs' {show(parts.rating_ma, 'mA')}"
            )
            yield warning(
                "flash rating", message, "remove `flash`, unless their datasheet allows such a pulse"
            )
        yield from checks.within("supply", parts.supply_v, "V", SUPPLY_V)
        yield from checks.within("ambient", parts.ambient_c, "°C", AMBIENT_C)
        yield from checks.recommended("output capacitor", parts.capacitor_uf, "uF", CAPACITOR_UF)
        if settings.inductor_uh is None:
            yield note(
                "inductor", "the chip is tuned for 4.7µH", "if a 10µH one is fitted, set `inductor: 10uH`"
            )
        yield checks.voltage_rating(parts, circuit.OVP_MOST_V[settings.chosen_ovp_v])
        yield from self._voltage()
        yield from self._current()
        if settings.switching_hz is None and settings.outputs_v:
            yield self._slow_switching(settings.outputs_v[0])

    def _slow_switching(self, out_v: float) -> Finding:
        image, w_per_ma = self.driver.settings.image(), out_v * len(self.driver.settings.strings) / 1000
        power_w = reg.current_ma(image, reg.AF_LOW.get(image) << 3) * w_per_ma
        message = f"it switches at 250kHz up to {checks.about(power_w, 'W')} of output"
        if power_w <= SLOW_MOST_W:
            return passed("automatic frequency", message)
        remedy = f"set `low: {checks.about(0.09 / w_per_ma, 'mA')}` in auto_frequency"
        return warning("automatic frequency", f"{message}, where the duty is too limited for that", remedy)

    def _voltage(self) -> Iterator[Finding]:
        settings, outputs_v = self.driver.settings, self.driver.settings.outputs_v
        if not outputs_v:
            return
        ovp_v, best_v = settings.chosen_ovp_v, circuit.lowest_ovp_v(outputs_v)
        for topic, out_v in zip(("string voltage", "flash voltage"), outputs_v, strict=False):
            remedy = "put fewer LEDs in series" + ", or remove `flash`" * (topic == "flash voltage")
            if best_v and best_v > ovp_v and out_v < circuit.OVP_LEAST_V[best_v]:
                remedy = circuit.ovp_remedy(best_v)
                if best_v > settings.circuit.highest_ovp_v:
                    remedy = f"{checks.better_parts(circuit.OVP_MOST_V[best_v])}, and correct voltage_rating"
            yield checks.over_voltage(out_v, circuit.OVP_LEAST_V[ovp_v], remedy, topic)
        if best_v and best_v < ovp_v:
            message = f"{show(ovp_v, 'V')} lets an open string raise the output further than is needed"
            yield warning("OVP", message, f"remove `ovp`, which then becomes {show(best_v, 'V')}")
        elif best_v == ovp_v and max(outputs_v) < circuit.OVP_LEAST_V[ovp_v]:
            yield passed("OVP", f"{show(ovp_v, 'V')} is the lowest setting that suits the string")

    def _heat(self, boost: Boost, supply_v: Span) -> Iterator[Finding]:
        """The sinks drop their headroom, and whatever the supply has above the output."""
        power_w = max(
            (circuit.HEADROOM_V + max(0, in_v - DIODE_V - boost.out_v)) * boost.out_a
            + boost.switch_w(in_v, SWITCH_OHM)
            for in_v in (supply_v.low, supply_v.high)
        )
        yield checks.dissipation(power_w, self.driver.settings.circuit, THERMAL_C_PER_W, "lower `current`")

    def _current(self) -> Iterator[Finding]:
        settings = self.driver.settings
        parts, inductor_uh = settings.circuit, settings.inductor_uh
        loads, ocp_a = settings.loads(), settings.chosen_ocp_a or circuit.RESET_OCP_A
        limit_a, best_a = circuit.OCP_LEAST_A[ocp_a], settings.sufficient_ocp_a
        remedy = f"{checks.raise_supply(SUPPLY_V[1])}, or lower the LED current"
        if best_a and best_a > ocp_a:
            remedy = circuit.ocp_remedy(best_a)
        steady = loads[0] if loads else None
        yield from checks.converter(steady, parts, inductor_uh, limit_a, remedy, inductor_key="inductor")
        if loads:
            yield from checks.duty(loads[-1], MOST_DUTY, SUPPLY_V[1])
            yield from checks.over_supply(loads[0].in_v, SUPPLY_V[1], partial(self._heat, loads[0]))
            if loads[0].in_v.high >= loads[0].out_v:
                message = "the supply is above the string's voltage, so the current sinks burn the rest"
                yield warning("step-up", message, checks.MORE_IN_SERIES)
        if inductor_uh and len(loads) > 1:
            yield checks.peak("flash current limit", loads[1], inductor_uh, limit_a, remedy)
            if parts.saturation_a:
                yield checks.saturation(loads[1], inductor_uh, parts, "flash saturation")
        if parts.saturation_a:
            most_a = circuit.OCP_MOST_A[ocp_a]
            inductor = f"an inductor that saturates at {show(parts.saturation_a, 'A')}"
            message = f"the {show(ocp_a, 'A')} setting lets up to {show(most_a, 'A')} through {inductor}"
            if most_a <= parts.saturation_a:
                yield passed("OCP", message)
            elif best_a and best_a < ocp_a:
                yield warning("OCP", message, circuit.ocp_remedy(best_a))
            else:
                remedy = f"to be safe in a fault too, fit one that saturates above {show(most_a, 'A')}"
                yield warning("OCP", message, remedy)
