"""A device of the kernel's backlight class, as Documentation/ABI/stable/sysfs-class-backlight has it."""

import errno
import os
from collections.abc import Callable

from backlight.bus import KernelBacklight
from backlight.fake.model import NOMINAL_MA, Model


class ClassDevice(Model):
    """It is like the first Touch Display. A test plays another program by calling store()."""

    FAULTS = ("open",)
    max_brightness, scale = 255, "unknown"

    def __init__(self, device: KernelBacklight) -> None:
        super().__init__(device, strings=1)
        self.brightness = self.bl_power = 0
        self.blanked = False
        self.loads = self.power_writes = 0
        self.on_store: Callable[[], None] | None = None

    def store(self, attribute: str, value: int) -> None:
        """Write `brightness` or `bl_power`."""
        if value < 0 or (attribute == "brightness" and value > self.max_brightness):
            raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))
        self.update()
        setattr(self, attribute, value)
        self.power_writes += attribute == "bl_power"
        self._changed()
        if self.on_store:
            self.on_store()

    def set_output(self, showing: bool) -> None:
        """Unblank or blank the display, as a compositor does. The kernel tells nobody."""
        self.update()
        self.blanked, self.bl_power = not showing, 0 if showing else 4
        self._changed()

    def reload(self) -> None:
        """Load the display's driver again, which makes a new device, fully lit."""
        self.loads += 1
        self.set_output(True)
        self.store("brightness", self.max_brightness)

    def _drive_ma(self) -> float:
        share = 0.0 if self.bl_power or self.blanked else self.brightness / self.max_brightness
        if self.scale == "non-linear":  # the kernel names no curve, but pwm-backlight's is CIE 1931
            share = ((share + 0.16) / 1.16) ** 3 if share > 0.08 else share / 9.033
        return NOMINAL_MA * share
