"""A monitor's DDC/CI channel through smbus2, and finding its I2C bus."""

import fcntl
import glob
import os
from contextlib import suppress
from typing import NamedTuple

from smbus2 import SMBus, i2c_msg

from backlight.bus import DDC_ADDRESS, Monitor, pi
from backlight.bus.linux import access, sysfs
from backlight.errors import HardwareError, KernelOwnsError


class Output(NamedTuple):
    bus: int
    connected: bool


def outputs() -> dict[str, Output]:
    """Return each display output that has an I2C bus, by names such as HDMI-A-1."""
    found = {}
    for link in sorted(glob.glob(f"{sysfs.SYS}/class/drm/card*-*/ddc")):
        connector = os.path.dirname(link)
        with suppress(OSError):
            connected = sysfs.read(f"{connector}/status") != "disconnected"
            found[os.path.basename(connector).partition("-")[2]] = Output(_number(link), connected)
    if not found:  # no display driver links an output to its bus, but a Pi's own buses are known by name
        for adapter in sorted(glob.glob(f"{sysfs.SYS}/bus/i2c/devices/i2c-*")):
            with suppress(OSError, KeyError):
                found[pi.HDMI_ADAPTERS[sysfs.read(f"{adapter}/name")]] = Output(_number(adapter), True)
    return found


def _number(adapter: str) -> int:
    return int(os.path.realpath(adapter).rpartition("-")[2])


def find_bus(wire: Monitor) -> int:
    """An output that is named need not be connected, as some monitors look unplugged while they sleep."""
    if wire.bus is not None:
        return wire.bus
    found = outputs()
    connected = [name for name, output in found.items() if output.connected]
    fitting = [name for name in found if name.lower() == wire.output.lower()] if wire.output else connected
    if len(fitting) == 1:
        return found[fitting[0]].bus
    if not found:
        remedy = f"a Pi needs `dtoverlay=vc4-kms-v3d` in {pi.CONFIG_TXT}, or the monitor's bus in `i2c`"
        raise HardwareError("no display output here has an I2C bus", remedy)
    if not (fitting or wire.output):
        raise HardwareError("no monitor is connected", "check its cable and its power")
    cause = "several monitors are connected" if fitting else f"no output named {wire.output} has an I2C bus"
    raise HardwareError(cause, f"set `display_name` to {' or '.join(connected or found)}")


class Channel:
    def __init__(self, wire: Monitor, *, daemon: bool) -> None:
        self._wire, self._daemon, self._answered = wire, daemon, True
        self._open(find_bus(wire))

    def _open(self, number: int) -> None:
        bus, path = SMBus(), f"{sysfs.DEV}/i2c-{number}"
        if os.path.exists(f"{sysfs.SYS}/bus/i2c/devices/{number}-{DDC_ADDRESS:04x}/driver"):
            raise KernelOwnsError(f"a kernel driver has {self._wire}", "use `chip: kernel`, or unload it")
        try:
            bus.open(path)
            assert bus.fd is not None
            access.lock(bus.fd, DDC_ADDRESS, self._wire, daemon=self._daemon)
        except BaseException as error:
            bus.close()
            if isinstance(error, PermissionError):
                raise access.denied(path, "i2c") from None
            if isinstance(error, FileNotFoundError):
                remedy = "run `sudo modprobe i2c-dev`, and add `i2c-dev` to /etc/modules for the next boot"
                if not os.path.isdir(f"{sysfs.SYS}/bus/i2c/devices/i2c-{number}"):
                    remedy = "remove `i2c`, so that the monitor's bus is looked up"
                raise HardwareError(f"{path} is missing", remedy) from None
            raise
        self._bus, self._fd, self._number = bus, bus.fd, number

    def lock(self) -> bool:
        """ddcutil 2 takes the same lock."""
        if not self._answered:  # the only monitor may have moved to another output
            with suppress(HardwareError):
                if (number := find_bus(self._wire)) != self._number:
                    old = self._bus
                    self._open(number)
                    old.close()
        try:
            fcntl.flock(self._fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True

    def unlock(self) -> None:
        if self._bus.fd is not None:
            fcntl.flock(self._fd, fcntl.LOCK_UN)

    def send(self, message: bytes) -> None:
        self._transfer(i2c_msg.write(DDC_ADDRESS, message))

    def receive(self, count: int) -> bytes:
        self._transfer(message := i2c_msg.read(DDC_ADDRESS, count))
        return bytes(message)

    def _transfer(self, message: i2c_msg) -> None:
        self._answered = False
        self._bus.i2c_rdwr(message)
        self._answered = True

    def close(self) -> None:
        self._bus.close()
