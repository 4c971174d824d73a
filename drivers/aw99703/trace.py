"""What the AW99703's transfers mean, for `backlight -v`."""

from collections.abc import Iterator

from backlight.drivers.aw99703 import registers as reg
from backlight.trace.events import Transfer


class Decoder:
    """Follows the registers, as one field's meaning can depend on others."""

    def __init__(self) -> None:
        self._image = bytearray(reg.DEFAULTS + bytes(2))
        self._seen: set[int] = set()

    def __call__(self, transfer: Transfer) -> Iterator[str]:
        """A line for each register written, and for each one read that holds news."""
        told = []
        for address, byte in zip(range(transfer.register, len(self._image)), transfer.data, strict=False):
            if transfer.action == "write" or address not in self._seen or byte != self._image[address]:
                told.append(address)
            self._image[address] = byte
            self._seen.add(address)
        rows = list(reg.decode(self._image))
        for address in told:
            fields = [row for row in rows if row["address"] == address]
            meanings = "; ".join(f"{row['field']}: {row['meaning']}" for row in fields)
            yield f"{fields[0]['register']:7} {self._image[address]:02x}  {meanings}"
