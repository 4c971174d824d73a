"""A device of the kernel's backlight class. Other programs may write it too."""

from typing import TYPE_CHECKING

from backlight.bus import Buses
from backlight.driver import Driver, Memory
from backlight.errors import HardwareError
from backlight.scale import Lightness, Linear
from backlight.schema import Group, key
from backlight.wiring import KernelBacklightKeys

if TYPE_CHECKING:
    from backlight.fake.model import Model


class Settings(Group):
    device: KernelBacklightKeys = key("device", KernelBacklightKeys, default=KernelBacklightKeys())


class Kernel(Driver[Settings]):
    NAME = "kernel"
    GENERIC = "a display that is already in /sys/class/backlight"
    SETTINGS = Settings
    GUIDE = "backlight.drivers.kernel.guide:KernelGuide"
    SHARED = True
    DIMMEST_DEFAULT = 8 / 255  # some of Waveshare's panels show nothing below this

    def model(self) -> "Model":
        from backlight.fake.models import kernel

        return kernel.ClassDevice(self.settings.device.wire)

    def claim(self, buses: Buses) -> None:
        self._device = device = buses.kernel_backlight(self.settings.device.wire)
        # The Pi's own displays say `unknown`, and pass the number on as a PWM duty.
        steps = device.max_brightness
        self.scale = Lightness(steps) if device.scale == "non-linear" else Linear(1, steps)

    def adopt(self, memory: Memory) -> int:
        # The kernel reads back a brightness even if its driver failed to set it.
        self._brightness_is_sure = memory.step is not None
        return self.sense()

    def sense(self) -> int:
        try:
            self.setting = brightness, on = self._device.get()
        except (OSError, HardwareError):
            self.setting = None
            raise
        return brightness if on else 0

    def apply(self, step: int) -> None:
        if step:  # set the brightness first, so that the panel never starts at an old one
            self.park(step)
        brightness, on = self.setting or self._device.get()
        if on != bool(step):
            self.setting = None
            self._device.set_power(bool(step))
        self.setting = brightness, bool(step)

    def park(self, step: int) -> None:
        brightness, on = self.setting or self._device.get()
        if step != brightness or not self._brightness_is_sure:
            self.setting, self._brightness_is_sure = None, False
            self._device.set_brightness(step)
        self.setting, self._brightness_is_sure = (step, on), True

    def reset(self) -> None:
        self.apply(0)

    def marks(self) -> tuple[int, int]:
        return self._device.marks

    def change_fd(self) -> int:
        return self._device.fileno()


DRIVER = Kernel
