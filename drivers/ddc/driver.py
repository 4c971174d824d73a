"""A monitor's brightness over DDC/CI, and its standby where the board allows that.

The steps are hundredths of the monitor's own range. So they are known while it sleeps, and stay the same if
another monitor takes its place.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

from backlight.bus import Buses
from backlight.driver import Concern, Decoder, SlowDriver, Talk
from backlight.drivers.ddc import protocol
from backlight.drivers.ddc.protocol import LUMINANCE, POWER_MODE
from backlight.errors import HardwareError
from backlight.scale import Lightness
from backlight.schema import key
from backlight.units import boolean
from backlight.wiring import MonitorKeys

if TYPE_CHECKING:
    from backlight.fake.model import Model

STEPS = 100
ON, STANDBY = 1, 4  # power modes; we never send 5, after which many monitors need their power button
WAKING_NS = 3_000_000_000  # our choice of how long a monitor may take to leave standby
WAKING_POLL_NS = 200_000_000

STILL_LIT = Concern(
    "a monitor is still lit at luminance 0, so off only dims it",
    "to put it out, blank the display's output, or try `standby: true` with the power button in reach",
)


class Settings(MonitorKeys):
    standby: bool = key("standby", boolean, default=False)


class Ddc(SlowDriver[Settings]):
    NAME = "ddc"
    GENERIC = "an HDMI monitor that speaks DDC/CI"
    SETTINGS = Settings
    GUIDE = "backlight.drivers.ddc.guide:DdcGuide"
    scale = Lightness(STEPS)

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.has_standby = settings.standby
        self._maximum, self._has_power_mode, self._at_floor = STEPS, True, False
        self._unconfirmed: int | None = None  # the luminance last written, until the monitor is seen awake

    def model(self) -> "Model":
        from backlight.fake.models import ddc

        return ddc.DdcMonitor(self.settings.wire, in_standby=self.has_standby)

    def advice(self) -> Iterator[Concern]:
        if self._at_floor:
            yield STILL_LIT

    def decoder(self) -> Decoder:
        return protocol.decode

    def claim(self, buses: Buses) -> None:
        self._link = protocol.Link(buses, self.settings.wire)

    def fetch(self) -> Talk[int | None]:
        if self.has_standby and not (yield from self._is_on()):
            return None
        luminance = yield from self._link.get(LUMINANCE)
        if not (luminance and luminance.maximum):
            cause = f"{self.settings.wire} offers no brightness over DDC/CI"
            raise HardwareError(cause, "switch off HDR and any automatic brightness in its menu")
        if self._unconfirmed not in (None, luminance.value) and (yield from self._says_it_sleeps()):
            raise HardwareError(f"{self.settings.wire} is asleep", "wake it")
        self._maximum, self._unconfirmed = luminance.maximum, None
        step = self._step(luminance.value)
        self._at_floor = not (step or self.has_standby)
        return step

    def store(self, step: int) -> Talk[None]:
        self._unconfirmed = self._luminance(step)
        yield from self._link.set(LUMINANCE, self._unconfirmed)

    def reachable(self, step: int) -> int:
        return self._step(self._luminance(step))

    def switch(self, on: bool) -> Talk[None]:
        if not self._has_power_mode and not on:
            raise HardwareError(f"{self.settings.wire} offers no standby over DDC/CI", "remove `standby`")
        yield from self._link.set(POWER_MODE, ON if on else STANDBY)
        end_ns = self.clock.now_ns() + WAKING_NS
        while on and self.clock.now_ns() < end_ns:
            with suppress(HardwareError):
                if (yield from self._is_on()):
                    return
            yield WAKING_POLL_NS

    def _says_it_sleeps(self) -> Talk[bool]:
        """Some monitors answer in their sleep, and ignore writes. Some never answer about the power mode."""
        with suppress(HardwareError):
            return not (self.has_standby or (yield from self._is_on()))
        return False

    def _is_on(self) -> Talk[bool]:
        mode = yield from self._link.get(POWER_MODE)
        self._has_power_mode = mode is not None
        return mode is None or mode.value & 0xFF <= ON  # the mode is in the low byte

    def _luminance(self, step: int) -> int:
        return step and max(1, round(step * self._maximum / STEPS))

    def _step(self, luminance: int) -> int:
        return luminance and min(max(1, round(luminance * STEPS / self._maximum)), STEPS)


DRIVER = Ddc
