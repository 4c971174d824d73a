"""Registers behind an I2C device: fields described once, and transfers retried a bounded number of times."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from backlight.bus import Clock, I2cDevice
from backlight.errors import HardwareError

T = TypeVar("T")

ATTEMPTS = 3
RETRY_NS = 3_000_000  # outlasts the time for which a chip that has just reset is deaf


@dataclass(frozen=True)
class Field:
    name: str
    register: int
    shift: int
    width: int

    @property
    def mask(self) -> int:
        return ((1 << self.width) - 1) << self.shift

    def get(self, image: Sequence[int]) -> int:
        return (image[self.register] & self.mask) >> self.shift

    def put(self, image: bytearray, value: int) -> None:
        if not 0 <= value < 1 << self.width:
            raise ValueError(f"{value} does not fit in {self.name}")
        image[self.register] = image[self.register] & ~self.mask | value << self.shift


class Regmap:
    def __init__(self, device: I2cDevice, clock: Clock, no_answer: Callable[[OSError], str]) -> None:
        self._device, self._clock, self._no_answer = device, clock, no_answer

    def read(self, register: int, count: int) -> bytes:
        return self._retried(lambda: self._device.read(register, count))

    def write(self, register: int, data: Sequence[int]) -> None:
        self._retried(lambda: self._device.write(register, bytes(data)))

    def _retried(self, transfer: Callable[[], T]) -> T:
        for _ in range(ATTEMPTS - 1):
            try:
                return transfer()
            except OSError:
                self._clock.sleep_ns(RETRY_NS)
        try:
            return transfer()
        except OSError as error:
            raise HardwareError(self._no_answer(error)) from error
