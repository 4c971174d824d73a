"""What each file of a backlight holds, and what writing it does: the kernel's sysfs-class-backlight ABI."""

import errno
import re
from collections.abc import Callable

from backlight.core.commands import POWER_OFF, Change, WriteBrightness, WritePower
from backlight.core.controller import Controller
from backlight.daemon.device import Device
from backlight.daemon.writers import Writers

Store = Callable[[Device, int], Change]

_NUMBER = re.compile(rb"\+?(?:([1-9][0-9]{0,20})|0[xX]([0-9a-fA-F]+)|(0[0-7]*))")  # 21 digits overflow
_BASES = (0, 10, 16, 8)  # by the group that matched
_ZERO = ord("0")


def refusal(number: int) -> OSError:
    return OSError(number, errno.errorcode[number])


def parse(text: bytes) -> int:
    """Parse a number as kstrtoul() does with base 0: an overflow is reported before trailing junk."""
    digits = text.removesuffix(b"\n")
    if digits.isdigit() and len(digits) < 20 and digits[0] != _ZERO:  # as nearly every client writes it
        return int(digits)
    match = _NUMBER.match(text)
    if match is None:
        raise refusal(errno.EINVAL)
    group = match.lastindex or 0
    number = int(match[group], _BASES[group])
    if number >> 64:
        raise refusal(errno.ERANGE)
    if match.end() < len(text) and text[match.end() :].partition(b"\0")[0] not in (b"", b"\n"):
        raise refusal(errno.EINVAL)
    return number


def _controller(device: Device) -> Controller:
    if device.controller is None:
        raise refusal(errno.EIO)
    return device.controller


def _scaled(device: Device, level: float) -> int:
    return max(1, round(level * device.entry.options.max_brightness / 100)) if level else 0


def _brightness(device: Device) -> int:
    return _scaled(device, _controller(device).decision.level)


def _actual_brightness(device: Device) -> int:
    """As in the kernel, actual_brightness takes no notice of bl_power."""
    controller = _controller(device)
    level = min(controller.decision.level, controller.decision.cap)
    return _scaled(device, level and controller.levels.clamp(level))


def _bl_power(device: Device) -> int:
    controller = _controller(device)
    return 0 if controller.decision.power else controller.state.wish.bl_power or POWER_OFF


def levels(device: Device) -> tuple[int, int, int]:
    return _brightness(device), _actual_brightness(device), _bl_power(device)


def scale(device: Device) -> str:
    return "linear" if device.entry.options.curve == "linear" else "non-linear"


def _faults(device: Device) -> str:
    faults = device.controller.faults if device.controller else ()
    return " ".join([*faults, "unavailable"] if device.error else faults)


def writable_mode(writers: Writers) -> int:
    return 0o666 if writers.everyone else 0o664


def set_brightness(device: Device, number: int) -> Change:
    maximum = device.entry.options.max_brightness
    if number > maximum:
        raise refusal(errno.EINVAL)
    return WriteBrightness(number * 100 / maximum)


def set_bl_power(device: Device, number: int) -> Change:
    return WritePower((number + 2**31) % 2**32 - 2**31)  # the kernel keeps it in an int


SHOW: dict[bytes, Callable[[Device], object]] = {
    b"actual_brightness": _actual_brightness,
    b"bl_power": _bl_power,
    b"brightness": _brightness,
    b"display_name": lambda device: device.entry.options.display_name,
    b"faults": _faults,
    b"max_brightness": lambda device: device.entry.options.max_brightness,
    b"scale": scale,
    b"type": lambda device: "raw",
}
STORE: dict[bytes, Store] = {
    b"bl_power": set_bl_power,
    b"brightness": set_brightness,
}
