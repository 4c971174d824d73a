"""What a driver may ask of the machine: three buses, monitors, the kernel's own backlights, and a clock.

Claiming a device raises HardwareError, with the remedy. Using one raises OSError, as the kernel does.
Neither claiming nor closing changes what is on a pin.
"""

from contextlib import AbstractContextManager
from typing import Protocol

from backlight.fields import Frozen

PWM_TICK_NS = 20  # the Pi's PWM blocks count a 50 MHz clock and round to the nearest tick
DDC_ADDRESS = 0x37


class Line(Frozen):
    """A GPIO line: on the Pi's header, or on the chip with this label."""

    offset: int
    chip: str | None = None
    active_low: bool = False  # an inverter stands between the line and the LED chip

    def __str__(self) -> str:
        return f"GPIO{self.offset}" if self.chip is None else f"{self.chip} line {self.offset}"


class PwmOutput(Frozen):
    """A PWM output: a pin of the Pi's header, or a channel of the named device."""

    pin: int | None = None
    chip: str | None = None
    channel: int = 0
    inverted: bool = False  # an inverter stands between the output and the LED chip

    def __str__(self) -> str:
        return f"GPIO{self.pin}" if self.chip is None else f"{self.chip} channel {self.channel}"


class I2cAddress(Frozen):
    bus: int
    address: int

    def __str__(self) -> str:
        return f"0x{self.address:02x} on I2C bus {self.bus}"


class KernelBacklight(Frozen):
    """A device of the kernel's backlight class: the one of this name, or the only one."""

    name: str | None = None

    def __str__(self) -> str:
        return "the kernel's backlight" if self.name is None else f"the kernel's backlight {self.name}"


class Monitor(Frozen):
    """A monitor's DDC/CI channel: on this I2C bus, on this output, or else that of the only monitor."""

    output: str | None = None
    bus: int | None = None

    def __str__(self) -> str:
        where = self.output if self.bus is None else f"I2C bus {self.bus}"
        return f"the monitor on {where}" if where else "the monitor"


Wire = Line | PwmOutput | I2cAddress | KernelBacklight | Monitor


class Clock(Protocol):
    def now_ns(self) -> int:
        """Monotonic time, the same for every process until the next boot."""

    def sleep_ns(self, duration_ns: int) -> None:
        """Wait at least this long; not at all if it is zero or less."""

    def urgent(self) -> AbstractContextManager[object]:
        """Run a short block at real-time priority, where that is permitted."""


class I2cDevice(Protocol):
    """Each call is one transfer, tried once."""

    def read(self, register: int, count: int) -> bytes: ...

    def write(self, register: int, data: bytes) -> None: ...


class OutputLine(Protocol):
    """Levels are those at the LED chip's pin, after any inverter."""

    def get(self) -> bool:
        """A line whose level is unknown, because nobody drives it, counts as high."""

    def set(self, high: bool) -> None: ...


class InputLine(Protocol):
    """Levels are those at the LED chip's pin, after any inverter."""

    def get(self) -> bool:
        """Read the level, and discard the edges seen so far."""

    def fileno(self) -> int:
        """Return a descriptor that is readable from an edge until the next get()."""


class PwmChannel(Protocol):
    """The duty is the time for which the LED chip's pin is high, after any inverter."""

    def get(self) -> tuple[int, int] | None:
        """Return the period and duty in ns, or None if the channel is stopped."""

    def set(self, period_ns: int, duty_ns: int) -> None:
        """Run the channel. A duty of 0 holds the pin low. Repeating the last call does nothing."""


class BacklightDevice(Protocol):
    """A claim keeps out our other owners, but any other program can still write the device."""

    max_brightness: int
    scale: str  # "linear", "non-linear" or "unknown"

    @property
    def marks(self) -> tuple[int, int]:
        """Which device this is, and when a program last wrote its power. Blanking changes neither."""

    def get(self) -> tuple[int, bool]:
        """Return the brightness and whether the power is on, and discard the changes seen so far."""

    def set_brightness(self, brightness: int) -> None: ...

    def set_power(self, on: bool) -> None: ...

    def fileno(self) -> int:
        """Return a descriptor that is readable from anyone's write until the next get()."""


class MonitorChannel(Protocol):
    """Each send() or receive() is one transfer at DDC_ADDRESS, tried once."""

    def lock(self) -> bool:
        """Keep other programs off the monitor until unlock(). Return False at once if one has it."""

    def unlock(self) -> None: ...

    def send(self, message: bytes) -> None: ...

    def receive(self, count: int) -> bytes: ...


class Buses(Protocol):
    """One backlight's claims on the machine. Each is exclusive until close(): a second gets BusyError."""

    @property
    def clock(self) -> Clock: ...

    def i2c(self, address: I2cAddress) -> I2cDevice: ...

    def output(self, line: Line) -> OutputLine: ...

    def input(self, line: Line) -> InputLine: ...

    def pwm(self, output: PwmOutput) -> PwmChannel: ...

    def kernel_backlight(self, wire: KernelBacklight) -> BacklightDevice: ...

    def monitor(self, wire: Monitor) -> MonitorChannel: ...

    def undriven(self) -> list[Wire]:
        """Return the claimed outputs that nobody drives yet, and that may be high at the chip."""

    def close(self) -> None: ...
