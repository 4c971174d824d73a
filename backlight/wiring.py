"""The board keys that say what a chip is wired to, for drivers to build their settings from."""

import re
from collections.abc import Iterator

from backlight.bus import PWM_TICK_NS, I2cAddress, KernelBacklight, Line, Monitor, PwmOutput, Wire, pi
from backlight.fields import REQUIRED
from backlight.schema import Group, Place, Shape, key, read
from backlight.units import Ambiguous, Integer, Quantity, boolean, quote


def _readings(number: int) -> dict[str, str]:
    """Return the GPIOs that a bare number could stand for."""
    readings = {f"GPIO{gpio}": f"header pin {pin}" for gpio, pin in pi.HEADER_PINS.items() if pin == number}
    return readings | ({f"GPIO{number}": f"BCM number {number}"} if number in pi.HEADER_PINS else {})


def gpio(text: str) -> int:
    match = re.fullmatch(r"(?:gpio|bcm)[ _-]*([0-9]{1,3})|(0|[1-9][0-9]{0,2})", text, re.IGNORECASE)
    position = re.fullmatch(r"(?:header|physical|board)? ?pin[ _#-]*([0-9]{1,2})", text, re.IGNORECASE)
    if position and (readings := _readings(int(position[1]))):
        raise Ambiguous(text, readings)
    if not match:
        raise ValueError(f"{quote(text)} is not a GPIO; write its BCM number, like GPIO18")
    number = int(match[1] or match[2])
    if number not in pi.HEADER_PINS:
        other = "".join(f" ({meaning} is {name})" for name, meaning in _readings(number).items())
        raise ValueError(
            f"GPIO{number} is not on the header (0 to 27); give the BCM number, not the pin's{other}"
        )
    return number


def pwm_gpio(text: str) -> int:
    if (number := gpio(text)) not in pi.PWM_FUNCTIONS:
        raise ValueError(f"GPIO{number} has no hardware PWM; use GPIO12, 13, 18 or 19, or chip and channel")
    return number


def device_name(text: str) -> str:
    if not re.fullmatch(r"[!-.0-~][ -.0-~]{0,63}", text):
        raise ValueError(f"{quote(text)} is not a device's name; give its label, not a path")
    return text


class Wired(Group):
    """Keys that name a GPIO line, a PWM output, an I2C address, a monitor or a kernel backlight."""

    MAY_BE_NONE = True

    @property
    def wire(self) -> Wire | None:
        raise NotImplementedError


class LineKeys(Wired):
    SHORT = "pin"

    pin: int | None = key("pin", gpio, default=None)
    chip: str | None = key("chip", device_name, default=None)
    line: int | None = key("line", Integer(0, 65_535), default=None)
    active_low: bool = key("active_low", boolean, default=False)

    def problems(self) -> Iterator[tuple[str, str]]:
        given = (self.pin is not None, self.chip is not None, self.line is not None)
        if given not in ((True, False, False), (False, True, True)):
            yield "", "give either a pin, like GPIO17, or both chip and line"

    @property
    def wire(self) -> Line:
        return Line(self.pin or self.line or 0, self.chip, self.active_low)


class PwmSource(Wired):
    """A PWM output that may be left out. Subclasses give the frequency its chip's limits and default."""

    SHORT = "pin"

    pin: int | None = key("pin", pwm_gpio, default=None)
    chip: str | None = key("chip", device_name, default=None)
    channel: int | None = key("channel", Integer(0, 255), default=None)
    inverted: bool = key("inverted", boolean, default=False)
    frequency_hz: float = key("frequency", Quantity("Hz", 1, 1e6), hint="1kHz")

    def problems(self) -> Iterator[tuple[str, str]]:
        if (self.chip is None) != (self.channel is None) or None not in (self.pin, self.chip):
            yield "", "give either a pin, like GPIO18, or both chip and channel"

    @property
    def wire(self) -> PwmOutput | None:
        if self.pin is None and self.chip is None:
            return None
        return PwmOutput(self.pin, self.chip, self.channel or 0, self.inverted)

    @property
    def period_ticks(self) -> int:
        return round(1e9 / self.frequency_hz / PWM_TICK_NS)


class PwmKeys(PwmSource):
    def problems(self) -> Iterator[tuple[str, str]]:
        yield from super().problems()
        if self.pin is None and self.chip is None and self.channel is None:
            yield "", "pin is missing; add `pin: GPIO18`, or chip and channel"

    @property
    def wire(self) -> PwmOutput:
        return PwmOutput(self.pin, self.chip, self.channel or 0, self.inverted)


class _TwoDigits(int):
    """An address that was typed in decimal, and that i2cdetect would show with the same digits in hex."""


def i2c_address(text: str) -> int:
    address = Integer(0x08, 0x77)(text)
    return _TwoDigits(address) if re.fullmatch(r"[1-6][0-9]|7[0-7]", text) else address


class I2cKeys(Wired):
    """A subclass gives the address its chip's default, if the chip has only one."""

    bus: int = key("bus", Integer(0, 255), default=1)
    address: int = key("address", i2c_address, hint="0x36")

    def problems(self) -> Iterator[tuple[str, str]]:
        typed, usual = self.address, self.declared()["address"].default
        if isinstance(typed, _TwoDigits) and usual in (REQUIRED, int(str(typed), 16)):
            yield (
                "address",
                f"{typed} is decimal here; write 0x{typed} for the address that i2cdetect shows as {typed}",
            )

    @property
    def wire(self) -> I2cAddress:
        return I2cAddress(self.bus, self.address)


class KernelBacklightKeys(Wired):
    SHORT = "name"

    name: str | None = key("name", device_name, default=None)

    @property
    def wire(self) -> KernelBacklight:
        return KernelBacklight(self.name)


class BusKeys(Group):
    SHORT = "bus"

    bus: int = key("bus", Integer(0, 255), hint="20")


class MonitorKeys(Wired):
    """A base for the settings themselves, since `display_name` is a key of every backlight."""

    display_name: str | None = key("display_name", str, default=None)  # the backlight's own keys check it
    i2c: BusKeys | None = key("i2c", BusKeys, default=None)

    def groups(self, path: str = "") -> Iterator[tuple[str, Group]]:
        for inner, group in super().groups(path):
            yield inner or ("i2c" if self.i2c else "display_name"), group

    @property
    def wire(self) -> Monitor:
        return Monitor(bus=self.i2c.bus) if self.i2c else Monitor(self.display_name)


class Strings(Shape):
    """Which LED strings are fitted: a count from the first, or a list of their numbers."""

    def __init__(self, most: int) -> None:
        self._number = Integer(1, most)

    def read(self, place: Place) -> tuple[int, ...]:
        if "," in (place.node.text or ""):
            raise place.fail("takes a count, or a list in brackets like [1, 3]")
        if place.node.items is None:
            return tuple(range(1, read(self._number, place) + 1))
        numbers = [read(self._number, place._replace(node=node)) for node in place.node.items]
        if not numbers or len(set(numbers)) < len(numbers):
            raise place.fail("list each fitted string once, like [1, 3]")
        return tuple(sorted(numbers))


def wires(settings: Group) -> dict[str, Wire]:
    """Return every wire that these settings use, by its dotted key."""
    found = ((path, group.wire) for path, group in settings.groups() if isinstance(group, Wired))
    return {path: wire for path, wire in found if wire is not None}
