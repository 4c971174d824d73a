"""The AW99703's board keys, and the register values that follow from them."""

from collections.abc import Iterator, Sequence

from backlight.circuit import Boost, Span
from backlight.driver import Concern
from backlight.drivers.aw99703 import circuit as limits
from backlight.drivers.aw99703 import registers as reg
from backlight.drivers.aw99703.circuit import Circuit
from backlight.scale import Exponential, Linear, Scale
from backlight.schema import Group, key
from backlight.units import Integer, Quantity, Setting, boolean, show, words
from backlight.wiring import I2cKeys, LineKeys, Strings, i2c_address

_ELEVEN_BITS_UP_TO_HZ = (390, 1950)  # Table 3, for the two slower sample rates


def _at_most(values: Sequence[float], limit: float) -> int:
    """The code of the largest value within the limit: currents and flash times are never rounded up."""
    return max(code for code, value in enumerate(values) if value <= limit * (1 + 1e-9))


def nearest(values: Sequence[float], wanted: float) -> int:
    return min(range(len(values)), key=lambda code: abs(values[code] - wanted))


class I2c(I2cKeys):
    address: int = key("address", i2c_address, default=0x36)


class Flash(Group):
    current_ma: float = key("current", Quantity("mA", 35.52, 80, whose="AW99703"), hint="36mA")
    timeout_ms: float = key("timeout", Quantity("ms", 85, 1860, whose="AW99703"), hint="150ms")


class Ramps(Group):
    on_ms: float | None = key("on", Quantity("ms", 0, 20_300), default=None)
    off_ms: float | None = key("off", Quantity("ms", 0, 20_300), default=None)
    transition_ms: float = key("transition", Quantity("ms", 0, 5100), default=0.0)


class AutoFrequency(Group):
    """The string currents at which the converter changes frequency (Table 4)."""

    high_ma: float | None = key("high", Quantity("mA", 0, 29.6), default=None)
    low_ma: float | None = key("low", Quantity("mA", 0, 29.6), default=None)


class PwmInput(Group):
    """The panel's CABC signal."""

    SHORT = "frequency"

    frequency_hz: float = key("frequency", Quantity("Hz", 50, 50e3, whose="AW99703"), hint="10kHz")
    sample_hz: float | None = key("sample_rate", Setting("Hz", reg.SAMPLE_HZ), default=None)
    active_low: bool = key("active_low", boolean, default=False)
    hysteresis: int = key("hysteresis", Integer(0, 7), default=4)
    filter_ns: float = key("filter", Setting("ns", reg.FILTER_NS), default=200)
    ramp_ms: float = key("ramp", Quantity("ms", 0, 320), default=0.0)

    @property
    def sample_code(self) -> int:
        """The sample rate's code. The default is the slowest with 11 bits, as it has the longest timeout."""
        if self.sample_hz:
            return reg.SAMPLE_HZ.index(self.sample_hz)
        return sum(self.frequency_hz > limit_hz for limit_hz in _ELEVEN_BITS_UP_TO_HZ)

    def problems(self) -> Iterator[tuple[str, str]]:
        if self.frequency_hz < (least_hz := reg.SAMPLED_FROM_HZ[self.sample_code]):
            least = show(least_hz, "Hz")
            yield "sample_rate", f"an input below {least} times out to dark; leave this key out"


def _switching(text: str) -> float | None:
    try:
        return None if text.lower() == "auto" else Setting("Hz", reg.SWITCHING_HZ)(text)
    except ValueError as error:
        raise ValueError(f"{error}, auto") from None


class Settings(Group):
    i2c: I2c = key("i2c", I2c, default=I2c())
    enable: LineKeys | None = key("enable", LineKeys, default=None)
    current_ma: float = key("current", Quantity("mA", 4.8, 29.6, whose="AW99703"), hint="20mA")
    strings: tuple[int, ...] = key("strings", Strings(3), default=(1, 2, 3))
    mapping: str = key("mapping", words("exponential", "linear"), default="exponential")
    ovp_v: float | None = key("ovp", Setting("V", reg.OVP_V), default=None)
    ocp_a: float | None = key("ocp", Setting("A", reg.OCP_A), default=None)
    switching_hz: float | None = key("switching_frequency", _switching, default=1e6)  # None: automatic
    shift_percent: float = key("frequency_shift", Setting("%", reg.SHIFT_PERCENT), default=0)
    auto_frequency: AutoFrequency | None = key("auto_frequency", AutoFrequency, default=None)
    inductor_uh: float | None = key("inductor", Quantity("uH", 4.7, 10, whose="AW99703"), default=None)
    slew: str = key("slew", words(*reg.SLEWS), default="typical")
    pwm_input: PwmInput | None = key("pwm_input", PwmInput, default=None)
    ramp: Ramps = key("ramp", Ramps, default=Ramps())
    flash: Flash | None = key("flash", Flash, default=None)
    circuit: Circuit = key("circuit", Circuit, default=Circuit())

    @property
    def full_scale_ma(self) -> float:
        return reg.FULL_SCALE_MA[_at_most(reg.FULL_SCALE_MA, self.current_ma)]

    @property
    def outputs_v(self) -> list[float]:
        """The output voltage at full scale, then in a flash if allowed. Empty if `circuit` lacks the LEDs."""
        modes = (False, True) if self.flash else (False,)
        return [out_v for flash in modes if (out_v := self.circuit.out_v(flash=flash))]

    @property
    def flash_ma(self) -> float | None:
        return reg.FLASH_MA[_at_most(reg.FLASH_MA, self.flash.current_ma)] if self.flash else None

    def loads(self) -> list[Boost]:
        """Return the converter at each of outputs_v, if the supply is given."""
        return self._loads(self.circuit.supply_v, self.outputs_v) if self.circuit.supply_v else []

    def _loads(self, in_v: Span, outputs_v: Sequence[float]) -> list[Boost]:
        hz = (self.switching_hz or reg.SWITCHING_HZ[0]) * (1 + self.shift_percent / 100)  # auto is 500 kHz
        return [
            Boost(in_v, out_v, current_ma * len(self.strings) / 1000, hz, hz * limits.SLOWEST)
            for out_v, current_ma in zip(outputs_v, (self.full_scale_ma, self.flash_ma), strict=False)
            if current_ma
        ]

    @property
    def chosen_ovp_v(self) -> float:
        """The OVP setting to program: the one given, or what the string needs as far as the parts allow."""
        needed_v = limits.lowest_ovp_v(self.outputs_v) if self.outputs_v else None
        return self.ovp_v or min(needed_v or limits.RESET_OVP_V, self.circuit.highest_ovp_v)

    @property
    def load_is_known(self) -> bool:
        return bool(self.inductor_uh and self.loads())

    @property
    def sufficient_ocp_a(self) -> float | None:
        """The lowest OCP setting that carries the load. What the board file leaves out is at its worst."""
        outputs_v = self.outputs_v or [limits.OVP_LEAST_V[self.chosen_ovp_v]] * 2
        loads = self._loads(self.circuit.supply_v or Span(*limits.SUPPLY_V), outputs_v)
        inductor_uh = self.inductor_uh or limits.LEAST_INDUCTOR_UH
        return limits.lowest_ocp_a(max(load.worst_peak_a(inductor_uh) for load in loads))

    @property
    def chosen_ocp_a(self) -> float | None:
        """The OCP setting to program, or None to keep the chip's default.

        Without `ocp`, we only ever lower the limit, and only for a known load at a fixed frequency: an
        automatic one can fall to 250 kHz.
        """
        if self.ocp_a or not (self.switching_hz and self.load_is_known):
            return self.ocp_a
        sufficient_a = self.sufficient_ocp_a
        return sufficient_a if sufficient_a and sufficient_a < limits.RESET_OCP_A else None

    def protection_advice(self) -> Iterator[Concern]:
        """Yield the limits that the user did not choose, and that the recommended parts cannot stand."""
        if not (self.ovp_v or self.circuit.rating_v) and (ovp_v := self.chosen_ovp_v) > limits.RESET_OVP_V:
            most_v = limits.OVP_MOST_V[ovp_v]
            needs = f"the string needs an ovp of {ovp_v}V, which may trip as high as {most_v}V"
            remedy = f"{limits.ovp_remedy(ovp_v)}; or put fewer LEDs in series"
            yield Concern(f"{needs}, but the recommended diodes are 40V parts", remedy)
        saturation_a, sufficient_a = self.circuit.saturation_a, self.sufficient_ocp_a
        if self.chosen_ocp_a or (saturation_a or 0) >= limits.OCP_MOST_A[limits.RESET_OCP_A]:
            return
        inductor = "this inductor" if saturation_a else "any recommended inductor"
        cause = f"the default ocp, 2.7A, would saturate {inductor}"
        if not self.load_is_known:
            remedy = "give `inductor` and the `circuit`, to have it chosen"
            if sufficient_a and sufficient_a < limits.RESET_OCP_A:
                remedy = f"set `ocp: {sufficient_a}A`, or {remedy}"
        elif sufficient_a:
            remedy = limits.ocp_remedy(sufficient_a)
        else:
            remedy = "no setting covers this load, so lower the LED or flash current"
        yield Concern(cause, remedy)

    def scale(self) -> Scale:
        if self.mapping == "linear":
            return Linear(1, reg.CODES)
        return Exponential(reg.CODES, reg.EXPONENTIAL_RATIO)

    def shifted(self, times_ms: Sequence[float]) -> list[float]:
        return reg.shifted(times_ms, self.shift_percent)

    def problems(self) -> Iterator[tuple[str, str]]:
        if self.ovp_v and self.ovp_v > self.circuit.highest_ovp_v:
            most = show(limits.OVP_MOST_V[self.ovp_v], "V")
            yield "ovp", f"it lets the output reach {most}, above circuit.voltage_rating; remove `ovp`"
        if self.flash and self.flash.timeout_ms < (shortest_ms := self.shifted(reg.FLASH_TIMEOUT_MS)[1]):
            yield "flash.timeout", f"the chip's shortest flash is {shortest_ms:.1f}ms; allow at least that"
        elif self.auto_frequency and self.switching_hz:
            yield "auto_frequency", "it has no effect without `switching_frequency: auto`; add that"
        elif reg.AF_LOW.get(image := self.image()) > reg.AF_HIGH.get(image):
            high = show(reg.current_ma(image, reg.AF_HIGH.get(image) << 3), "mA")
            yield "auto_frequency", f"low must not be above high, which is {high}"

    def image(self) -> bytearray:
        """Return the register values that the board asks for, in standby and at the lowest brightness."""
        image = bytearray(reg.DEFAULTS)
        codes = {
            # An unused PWM pin is pulled down, which would keep the LEDs dark.
            reg.PDIS: int(self.pwm_input is None),
            reg.MAP: int(self.mapping == "linear"),
            reg.BL_FS: reg.FULL_SCALE_MA.index(self.full_scale_ma),
            **{field: int(string in self.strings) for string, field in reg.CH_EN.items()},
            reg.SF_SFT: reg.SHIFT_PERCENT.index(int(self.shift_percent)),
            reg.SF: reg.SWITCHING_HZ.index(self.switching_hz or 1e6),
            reg.AFEN: int(self.switching_hz is None),
            reg.OVPSEL: reg.OVP_V.index(self.chosen_ovp_v),
            reg.INDSEL: int(self.inductor_uh == 10),
            reg.EMISEL: reg.SLEWS.index(self.slew),
            reg.LSB: 1,
            reg.MSB: 0,
            reg.IIC_TIM: nearest(self.shifted(reg.TRANSITION_MS), self.ramp.transition_ms),
        }
        if ocp_a := self.chosen_ocp_a:
            codes[reg.OCPSEL] = reg.OCP_A.index(ocp_a)
        for field, time_ms in ((reg.ON_TIM, self.ramp.on_ms), (reg.OFF_TIM, self.ramp.off_ms)):
            if time_ms is not None:
                codes[field] = nearest(self.shifted(reg.TURN_MS), time_ms)
        if auto := self.auto_frequency:
            for field, current_ma in ((reg.AF_HIGH, auto.high_ma), (reg.AF_LOW, auto.low_ma)):
                if current_ma is not None:  # the chip compares this with the brightness's top eight bits
                    codes[field] = self.scale().nearest(current_ma / self.full_scale_ma) >> 3
        if cabc := self.pwm_input:
            codes[reg.P_SF] = cabc.sample_code
            codes[reg.P_ACT] = int(cabc.active_low)
            codes[reg.P_HYS] = cabc.hysteresis
            codes[reg.P_FLT] = reg.FILTER_NS.index(int(cabc.filter_ns))
            codes[reg.PWM_TIM] = nearest(self.shifted(reg.PWM_RAMP_MS), cabc.ramp_ms)
        if flash := self.flash:
            codes[reg.FL_S] = _at_most(reg.FLASH_MA, flash.current_ma)
            codes[reg.FLTO_TIM] = _at_most(self.shifted(reg.FLASH_TIMEOUT_MS), flash.timeout_ms)
        for field, code in codes.items():
            field.put(image, code)
        return image
