"""Standing between a driver and I2C, to count retried transfers and to back off from a stuck bus.

A transfer on a stuck bus, where SDA or SCL is held low, blocks for a whole second before it times out. The
daemon has one thread, so it cannot afford to try again at once.
"""

import errno
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from backlight.bus import Buses, I2cAddress, I2cDevice
from backlight.bus.regmap import ATTEMPTS
from backlight.errors import HardwareError

T = TypeVar("T")

FIRST_WAIT_S = 5  # it doubles with each further timeout
LONGEST_WAIT_S = 60


class Stall(NamedTuple):
    wait_s: int
    until_ns: int


Stalls = dict[int, Stall]  # by bus number; the backlights of one process share this


class WatchedBuses:
    def __init__(self, buses: Buses, stalls: Stalls, retried: Callable[[int], None]) -> None:
        self._buses, self._stalls, self._retried = buses, stalls, retried
        self._failures = 0  # in a row
        self.clock, self.output, self.input, self.pwm = buses.clock, buses.output, buses.input, buses.pwm
        self.kernel_backlight, self.undriven, self.close = buses.kernel_backlight, buses.undriven, buses.close
        self.monitor = buses.monitor
        self._claimed: set[int] = set()

    def i2c(self, address: I2cAddress) -> I2cDevice:
        self._claimed.add(address.bus)
        return _Device(self, self._buses.i2c(address), address.bus)

    def stalled(self) -> list[int]:
        """Return the buses of ours that are being left alone."""
        now_ns, stalls = self.clock.now_ns(), self._stalls
        return [bus for bus in self._claimed if bus in stalls and now_ns < stalls[bus].until_ns]

    def try_again(self, buses: list[int]) -> None:
        for bus in buses:
            self._stalls.pop(bus, None)

    def transfer(self, bus: int, operation: Callable[..., T], *arguments: Any) -> T:
        stall = self._stalls.get(bus)
        if stall and self.clock.now_ns() < stall.until_ns:
            raise _stuck(bus)
        try:
            result = operation(*arguments)
        except OSError as error:
            if error.errno != errno.ETIMEDOUT:
                self._failures += 1
                raise
            wait_s = min(2 * stall.wait_s, LONGEST_WAIT_S) if stall else FIRST_WAIT_S
            self._stalls[bus] = Stall(wait_s, self.clock.now_ns() + wait_s * 10**9)
            raise _stuck(bus) from error
        self._stalls.pop(bus, None)
        failures, self._failures = self._failures, 0
        if 0 < failures < ATTEMPTS:  # after more, the user has had an error that said why
            self._retried(failures)
        return result


def _stuck(bus: int) -> HardwareError:
    remedy = "look for a short or an unpowered chip on SDA and SCL, and then run `backlight reset`"
    return HardwareError(f"I2C bus {bus} is stuck (a transfer timed out)", remedy)


class _Device(NamedTuple):
    watch: WatchedBuses
    device: I2cDevice
    bus: int

    def read(self, register: int, count: int) -> bytes:
        return self.watch.transfer(self.bus, self.device.read, register, count)

    def write(self, register: int, data: bytes) -> None:
        self.watch.transfer(self.bus, self.device.write, register, data)
