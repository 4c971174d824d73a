"""A backlight that one GPIO switches on and off, as on most small SPI displays."""

from typing import TYPE_CHECKING

from backlight.bus import Buses
from backlight.driver import Driver, Memory
from backlight.pins import Switch
from backlight.scale import Linear
from backlight.schema import Group, key
from backlight.wiring import LineKeys

if TYPE_CHECKING:
    from backlight.fake.model import Model

RESET_LOW_NS = 50_000_000  # our choice, in case the pin enables a chip that latches its faults


class Settings(Group):
    enable: LineKeys = key("enable", LineKeys, hint="GPIO22")


class Gpio(Driver[Settings]):
    NAME = "gpio"
    GENERIC = "a backlight that one pin switches on and off"
    SETTINGS = Settings
    GUIDE = "backlight.drivers.gpio.guide:GpioGuide"
    scale = Linear(1, 1)

    def model(self) -> "Model":
        from backlight.fake.models import gpio

        return gpio.SwitchedLeds(self.settings.enable.wire)

    def claim(self, buses: Buses) -> None:
        self._enable = Switch(buses, self.settings.enable)

    def adopt(self, memory: Memory) -> int:
        return int(self._enable.get())

    def apply(self, step: int) -> None:
        self._enable.set(bool(step))

    def reset(self) -> None:
        self.apply(0)
        self.clock.sleep_ns(RESET_LOW_NS)


DRIVER = Gpio
