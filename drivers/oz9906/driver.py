"""O2Micro OZ9906: a six-string current regulator with ENA, three dimming inputs, VSYNC and STATUS.

PWM or PDIM (the "chopper") switches the current on and off. ADIM sets the current while it is on (the
"height"), from a fifth of full scale up. With both wired, ADIM dims down to a fifth, so the light is steady
in that range, and the chopper dims below that.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from backlight.bus import PWM_TICK_NS, Buses, InputLine
from backlight.driver import Concern, Driver, Memory
from backlight.drivers import flicker
from backlight.drivers.oz9906.settings import DIMMING_LEAST_HZ, DIMMING_MOST_HZ, Filtered, Settings
from backlight.errors import UsageError
from backlight.pins import Dimmer, Switch, switch_off
from backlight.scale import Linear, duty_scale
from backlight.units import show

if TYPE_CHECKING:
    from backlight.fake.model import Model

SENSE_MV = 500  # section 3.0, with ADIM high
ADIM_LEAST_V, ADIM_FULL_V = 0.5, 2.5  # section 3.0
PDIM_ZERO_V, PDIM_FULL_V = 0.1, 3.1  # section 4.1
RESET_LOW_NS = 5_000_000  # our choice; the datasheet gives no time
USUAL_PWM_MOST_HZ = 10e3  # our choice; the datasheet gives no range

_UNUSED = Linear(1, 1)  # the scale of an input that is tied for full brightness


def _voltage_scale(keys: Filtered, zero_v: float, least_v: float, full_v: float) -> Linear:
    first, full = least_v * keys.ticks_per_v, full_v * keys.ticks_per_v
    last = min(math.ceil(full), keys.period_ticks)
    return Linear(math.ceil(first), last, zero=zero_v * keys.ticks_per_v, full=full)


class Stacked:
    """A scale in two parts: the chopper's steps with ADIM lowest, then ADIM's with the chopper fully on."""

    def __init__(self, chopper: Linear, height: Linear) -> None:
        self.chopper, self.height = chopper, height
        self.steps = chopper.steps + height.steps - 1

    def split(self, step: int) -> tuple[int, int]:
        return min(step, self.chopper.steps), max(step - self.chopper.steps + 1, 1)

    def fraction(self, step: int) -> float:
        chopper, height = self.split(step)
        return self.chopper.fraction(chopper) * self.height.fraction(height)

    def nearest(self, fraction: float) -> int:
        if fraction <= self.fraction(self.chopper.steps):
            return self.chopper.nearest(fraction / self.height.fraction(1))
        top = self.chopper.steps
        return top - 1 + self.height.nearest(fraction / self.chopper.fraction(top))


class OZ9906(Driver[Settings]):
    NAME = "OZ9906"
    PART_NUMBER = "OZ9906GN"
    SETTINGS = Settings
    GUIDE = "backlight.drivers.oz9906.guide:OZ9906Guide"
    scale: Stacked
    full_scale_ma: float

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        chopper = height = _UNUSED
        if settings.pwm:  # the datasheet gives no least duty, so we allow one switching cycle
            chopper = duty_scale(settings.pwm.period_ticks, 1e9 / settings.switching_hz)
        if settings.pdim:
            least_v = PDIM_ZERO_V + (PDIM_FULL_V - PDIM_ZERO_V) * settings.dimming_hz / settings.switching_hz
            chopper = _voltage_scale(settings.pdim, PDIM_ZERO_V, least_v, PDIM_FULL_V)
        if settings.adim:
            height = _voltage_scale(settings.adim, 0, ADIM_LEAST_V, ADIM_FULL_V)
        self.scale = Stacked(chopper, height)
        self.full_scale_ma = SENSE_MV / settings.r_set_ohm
        self.sense_ohm = settings.r_set_ohm
        filters_s = [keys.settle_s for keys in (settings.pdim, settings.adim) if keys and settings.enable]
        self._settle_ns = round(max(filters_s, default=0) * 1e9)

    def model(self) -> "Model":
        from backlight.fake.models import oz9906

        def filtered(keys: Filtered | None) -> oz9906.RcFilter | None:
            return oz9906.RcFilter(keys.wire, keys.voltage_v, keys.settle_s) if keys else None

        settings, vsync = self.settings, self.settings.vsync
        return oz9906.OZ9906(
            r_isen_ohm=settings.r_set_ohm,
            ena=settings.enable.wire if settings.enable else None,
            status=settings.status.wire if settings.status else None,
            pwm=settings.pwm.wire if settings.pwm else None,
            pdim=filtered(settings.pdim),
            adim=filtered(settings.adim),
            vsync=vsync.wire if vsync else None,
            external_vsync_hz=vsync.frequency_hz if vsync and vsync.wire is None else None,
            sync_ratio=vsync.ratio if vsync else 1,
            strings=settings.strings,
            r_rt_ohm=settings.r_rt_ohm,
            r_lrt_ohm=settings.r_lrt_ohm,
            c_timer_uf=settings.c_timer_uf or 0.1,
        )

    def warnings(self) -> Iterator[Concern]:
        settings = self.settings
        if pwm := settings.pwm:
            yield from flicker.strobe(pwm.frequency_hz)
            if pwm.frequency_hz > USUAL_PWM_MOST_HZ:
                cause = f"pwm.frequency {show(pwm.frequency_hz, 'Hz')} is above the usual 10kHz"
                yield Concern(cause, "use 2kHz")
        if settings.pdim and not DIMMING_LEAST_HZ <= settings.dimming_hz <= DIMMING_MOST_HZ:
            cause = f"the internal PWM runs at {show(settings.dimming_hz, 'Hz')}, outside 2kHz to 10kHz"
            effect = ", so the dimmed LEDs flicker" * (settings.dimming_hz < flicker.FLICKER_BELOW_HZ)
            yield Concern(cause + effect, "check r_lrt and vsync")
        if settings.pdim and settings.strings == 1:
            remedy = "for one string, wire the GPIO to PWM with no filter, tie PDIM to VREF, and use `pwm:`"
            yield Concern("pdim sets the chip's own PWM, which needs 2 to 6 strings", remedy)
        if (top := self.scale.fraction(self.scale.steps)) < 0.99:
            cause = f"the filter's voltage reaches only {top:.0%} of full current"
            yield Concern(cause, "PDIM needs 3.1V, ADIM 2.5V")

    def advice(self) -> Iterator[Concern]:
        if pwm := self.settings.pwm:
            yield from flicker.faint(pwm.frequency_hz)

    def claim(self, buses: Buses) -> None:
        settings, scale = self.settings, self.scale
        chopper = settings.pwm or settings.pdim
        vsync = settings.vsync.wire if settings.vsync else None
        self._chopper = Dimmer(buses, chopper, scale.chopper) if chopper else None
        self._height = Dimmer(buses, settings.adim, scale.height) if settings.adim else None
        self._vsync = buses.pwm(vsync) if vsync else None
        self._ena = Switch(buses, settings.enable)
        self._status: InputLine | None = buses.input(settings.status.wire) if settings.status else None
        self._step = 0  # the last lit step that was asked for

    def adopt(self, memory: Memory) -> int:
        scale = self.scale
        chopped = self._chopper.get() if self._chopper else 1
        if not chopped or not self._ena.get():
            return 0
        height = max(self._height.get(), 1) if self._height else 1
        return scale.nearest(scale.chopper.fraction(chopped) * scale.height.fraction(height))

    def apply(self, step: int) -> None:
        """Switch on in the order of section 1.0: VSYNC, the dimming inputs, ENA. Switch off in reverse."""
        if not step:
            self.wake_ns = None
            dimming = [partial(dimmer.set, 0) for dimmer in (self._chopper, self._height) if dimmer]
            switch_off(partial(self._ena.set, False), *dimming)
            self._sync(False)  # it darkens nothing, so it may as well run on after a failure
            return
        wake_ns, self.wake_ns = self.wake_ns, None
        self._sync(True)
        self._dim(*self.scale.split(step))
        if self._settle_ns and not self._ena.get():
            # ENA waits for the filters to settle. A higher step keeps the old deadline, since a filter that
            # is still rising only makes the light too dim. A lower step starts the wait again.
            rising = wake_ns is not None and step >= self._step
            self.wake_ns = wake_ns if rising else self.clock.now_ns() + self._settle_ns
        else:
            self._ena.set(True)
        self._step = step

    def dark_until_ns(self) -> int | None:
        return self.wake_ns

    def wake(self) -> None:
        self._ena.set(True)
        self.wake_ns = None

    def _dim(self, chopped: int, height: int) -> None:
        if self._chopper:
            self._chopper.set(chopped)
        if self._height:
            self._height.set(height)

    def _sync(self, on: bool) -> None:
        if self._vsync and self.settings.vsync:
            ticks = self.settings.vsync.period_ticks
            self._vsync.set(ticks * PWM_TICK_NS, ticks // 2 * PWM_TICK_NS if on else 0)

    def require_reset(self) -> None:
        if self.settings.enable is None:
            remedy = "add `enable:`, or cycle the chip's power"
            raise UsageError("a reset toggles ENA, which has no GPIO", remedy)

    def reset(self) -> None:
        self.apply(0)
        self.clock.sleep_ns(RESET_LOW_NS)

    def read_faults(self) -> set[str]:
        """STATUS does not tell an open string from a shorted one, nor which it is."""
        low = self._status is not None and not self._status.get()
        return {"string-open-or-short"} if low and self._ena.get() else set()

    def fault_fd(self) -> int | None:
        return self._status.fileno() if self._status else None


DRIVER = OZ9906
