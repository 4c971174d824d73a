"""A monitor's end of DDC/CI. It is strict: it ignores a message that is early or malformed.

A real monitor is still lit at luminance 0. So `current_ma` is only the light that the luminance adds to that
floor, and `lit` says whether there is any light at all.
"""

from functools import reduce
from operator import xor

from backlight.bus import Monitor
from backlight.fake.model import NOMINAL_MA, Model

_MS = 1_000_000
_NOTHING_TO_SAY = bytes.fromhex("6e 80 be")


class DdcMonitor(Model):
    """A test plays the monitor's buttons by assigning `luminance` or `power_mode`."""

    FAULTS = ("open", "asleep")

    def __init__(self, wire: Monitor, *, in_standby: bool = False) -> None:
        super().__init__(wire, strings=1)
        self.luminance, self.maximum, self.power_mode = 0, 100, 4 if in_standby else 1
        self.writes = self.reads = 0  # Set VCPs, the lost ones included, and Get VCPs
        self.locked = False  # another program is in the middle of an exchange
        # The habits of some monitors
        self.loses = 0  # it acknowledges and ignores this many writes
        self.rounds_to = 1  # it keeps the nearest multiple of this
        self.features = {0x10, 0xD6}
        self.denies = True  # it says that it lacks any other feature; if not, it says nothing
        self.repeats_address = False  # a reply starts with 6E twice
        self.in_standby = "answers"  # or it is "mute" but for power on, or "deaf", or "wakes" at a read
        self.waking_ns = 0  # it is deaf for this long after standby
        self._reply, self._busy_until_ns, self._deaf_until_ns = _NOTHING_TO_SAY, 0, 0

    @property
    def lit(self) -> bool:
        return self.power_mode == 1 and not self._broken("asleep")

    def take(self, message: bytes) -> bool:
        """Act on a message, and return whether it was a write."""
        self.select()
        self._reply = _NOTHING_TO_SAY
        if self._is_early("a request"):
            return False
        if len(message) < 4 or message[:2] != bytes([0x51, 0x80 + len(message) - 3]):
            self._violate("a message had a bad header")
        elif reduce(xor, message, 0x6E):
            self._violate("a message had a bad checksum")
        elif (message[2], len(message)) == (0x01, 5):
            self._busy_until_ns = self._now_ns + 40 * _MS
            self._get(message[3])
        elif (message[2], len(message)) == (0x03, 7):
            self._busy_until_ns = self._now_ns + 50 * _MS
            self._set(message[3], int.from_bytes(message[4:6]))
            return True
        else:
            self._violate(f"the message {message.hex(' ')} is neither Get VCP nor Set VCP")
        return False

    def give(self, count: int) -> bytes:
        self.select()
        reply, self._reply = self._reply, _NOTHING_TO_SAY
        if self._is_early("a read"):
            reply = _NOTHING_TO_SAY
        return (b"\x6e" * self.repeats_address + reply).ljust(count, b"\0")[:count]

    def _is_early(self, what: str) -> bool:
        if self.locked:
            self._violate(f"{what} came during another program's exchange")
        if early := self._now_ns < self._busy_until_ns:
            self._violate(f"{what} came too early")
        return early

    def _get(self, feature: int) -> None:
        self.reads += 1
        if self.power_mode != 1 and self.in_standby == "mute":
            return
        if feature not in self.features and not self.denies:
            return
        if self.in_standby == "wakes":
            self.power_mode = 1
        top, value = (self.maximum, self.luminance) if feature == 0x10 else (5, self.power_mode)
        head = bytes([0x6E, 0x88, 0x02, feature not in self.features, feature, 0])
        reply = head + top.to_bytes(2) + value.to_bytes(2)
        self._reply = reply + bytes([reduce(xor, reply, 0x50)])
        self._changed()

    def _set(self, feature: int, value: int) -> None:
        self.writes += 1
        self._note_peak()  # the buttons may have been used
        if feature not in self.features:
            self._violate(f"feature {feature:#04x} was written")
        elif feature == 0x10 and value > self.maximum:
            self._violate(f"luminance {value} is above the maximum")
        elif feature == 0xD6 and value not in (1, 4):
            self._violate(f"power mode {value} may need the power button afterwards")
        elif self.loses:
            self.loses -= 1
        elif feature == 0xD6:
            if value == 1 != self.power_mode:
                self._deaf_until_ns = self._now_ns + self.waking_ns
            self.power_mode = value
        elif self.power_mode == 1:
            self.luminance = round(value / self.rounds_to) * self.rounds_to
        self._changed()

    def _answers(self) -> bool:
        deaf = self._now_ns < self._deaf_until_ns or (self.power_mode != 1 and self.in_standby == "deaf")
        return not (deaf or self._broken("asleep"))

    def _drive_ma(self) -> float:
        share = self.luminance / self.maximum if self.lit else 0.0  # we take it to be even to the eye
        return NOMINAL_MA * (((share + 0.16) / 1.16) ** 3 if share > 0.08 else share / 9.033)
