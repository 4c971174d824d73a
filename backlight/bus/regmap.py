"""A chip's I2C registers: fields described once, and transfers retried a bounded number of times."""

import errno
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from backlight.bus import Buses, I2cAddress
from backlight.errors import HardwareError

T = TypeVar("T")

ATTEMPTS = 3
RETRY_NS = 3_000_000  # outlasts the time for which a chip that has just reset does not answer
NO_ANSWER = errno.EREMOTEIO, errno.ENXIO  # the Pi's adapters give the first, and others the second

Image = Sequence[int]  # the registers' contents, indexed by address


class Field(NamedTuple):
    name: str
    register: int
    shift: int
    width: int

    @property
    def mask(self) -> int:
        return ((1 << self.width) - 1) << self.shift

    def get(self, image: Image) -> int:
        return (image[self.register] & self.mask) >> self.shift

    def put(self, image: bytearray, value: int) -> None:
        if not 0 <= value < 1 << self.width:
            raise ValueError(f"{value} does not fit in {self.name}")
        image[self.register] = image[self.register] & ~self.mask | value << self.shift


Meaning = Sequence[str] | Callable[[int, Image], str]  # a word for each code, or a function of code and image


class RegisterTable:
    """The datasheet's register table, from which `backlight registers` and `backlight -v` get their words."""

    def __init__(self, registers: Mapping[int, tuple[str, int]], fields: Mapping[Field, Meaning]) -> None:
        """`registers` gives the name and the reset value at each address."""
        self._registers, self._fields = registers, fields

    def reset_image(self) -> bytearray:
        return bytearray(
            self._registers.get(address, ("", 0))[1] for address in range(max(self._registers) + 1)
        )

    def describe(self, values: Mapping[int, int]) -> list[dict[str, Any]]:
        """Return a row for each field of the registers that were read. `values` is by address."""
        reset, rows = self.reset_image(), []
        image = [values.get(address, byte) for address, byte in enumerate(reset)]
        for field, meaning in self._fields.items():
            if field.register in values:
                code = field.get(image)
                rows.append(
                    {
                        "address": field.register,
                        "register": self._registers[field.register][0],
                        "byte": image[field.register],
                        "field": field.name,
                        "code": code,
                        "meaning": meaning(code, image) if callable(meaning) else meaning[code],
                        "changed": code != field.get(reset),
                    }
                )
        return rows

    def decoder(self) -> Callable[[str, int, bytes], Iterator[str]]:
        """The decoder gives a line for each register that is written, or that reads as something new."""
        known: dict[int, int] = {}  # one field's meaning can depend on other registers

        def decode(action: str, register: int, data: bytes) -> Iterator[str]:
            values = {
                address: byte for address, byte in enumerate(data, register) if address in self._registers
            }
            news = [
                address for address in values if action == "write" or values[address] != known.get(address)
            ]
            known.update(values)
            rows = self.describe(known)
            for address in news:
                words = "; ".join(
                    f"{row['field']}: {row['meaning']}" for row in rows if row["address"] == address
                )
                yield f"{self._registers[address][0]:7} {known[address]:02x}  {words}"

        return decode


class Regmap:
    """Claims an I2C device. A transfer that keeps failing raises a HardwareError that says what to check."""

    def __init__(
        self, buses: Buses, address: I2cAddress, remedy: str = "check the wiring and the supply"
    ) -> None:
        """`remedy` is the advice for a chip that does not answer."""
        self._device, self._clock, self._address, self._remedy = (
            buses.i2c(address),
            buses.clock,
            address,
            remedy,
        )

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
            if error.errno in NO_ANSWER:
                raise HardwareError(f"no answer at {self._address}", self._remedy) from error
            cause = f"transfers to {self._address} fail ({error.strerror})"
            raise HardwareError(cause, "check SDA, SCL and their pull-ups") from error
