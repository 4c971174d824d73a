"""DDC/CI's Get VCP and Set VCP, with the delays that a monitor needs after each."""

from collections.abc import Iterator
from functools import reduce
from operator import xor
from typing import NamedTuple

from backlight.bus import Buses, Monitor
from backlight.driver import Talk
from backlight.errors import HardwareError

LUMINANCE, POWER_MODE = 0x10, 0xD6
FEATURE_NAMES = {LUMINANCE: "luminance", POWER_MODE: "power mode"}

_HOST, _MONITOR, _HOST_IN_REPLY = 0x51, 0x6E, 0x50  # addresses, as the messages and their checksums have them
_LENGTH = 0x80  # set in the byte that gives a message's length
_GET, _REPLY, _SET = 0x01, 0x02, 0x03
_REPLY_BYTES = 11

REPLY_NS = 40_000_000  # from Get VCP until its reply may be read
REST_NS = 50_000_000  # from Set VCP until the next message
TRIES = 3
LOCK_WAIT_NS = 3_000_000_000  # for another program's exchanges
STUCK_WAIT_NS = 30_000_000_000  # a transfer on a stuck bus blocks for a second, so we seldom try one


class Feature(NamedTuple):
    value: int
    maximum: int


class Link:
    def __init__(self, buses: Buses, wire: Monitor) -> None:
        self._channel, self._clock, self._wire = buses.monitor(wire), buses.clock, wire
        self._ready_ns = self._stuck_until_ns = 0

    def get(self, feature: int) -> Talk[Feature | None]:
        """Return None if the monitor says that it lacks the feature."""
        for _ in range(TRIES):
            data = yield from self._exchange(bytes([_GET, feature]), REPLY_NS, _REPLY_BYTES + 1)
            if (reply := _payload(data or b"")) and reply[2] == feature:
                return None if reply[1] else _feature(reply)
            self._ready_ns = self._clock.now_ns() + REST_NS
        raise self._silence()

    def set(self, feature: int, value: int) -> Talk[None]:
        """A monitor does not reply to this, so only a later get() shows whether it obeyed."""
        for _ in range(TRIES):
            if (yield from self._exchange(bytes([_SET, feature]) + value.to_bytes(2), REST_NS)) is not None:
                return
        raise self._silence()

    def _exchange(self, payload: bytes, delay_ns: int, reply_bytes: int = 0) -> Talk[bytes | None]:
        """Return None if a transfer fails. The lock covers the delay, so other programs keep it too."""
        clock, message = self._clock, bytes([_HOST, _LENGTH | len(payload)]) + payload
        if clock.now_ns() < self._stuck_until_ns:
            raise self._stuck()
        try:
            yield from self._turn()
            try:
                self._channel.send(message + bytes([reduce(xor, message, _MONITOR)]))
            finally:
                self._ready_ns = clock.now_ns() + delay_ns
            yield delay_ns
            return self._channel.receive(reply_bytes) if reply_bytes else b""
        except TimeoutError:
            self._stuck_until_ns = clock.now_ns() + STUCK_WAIT_NS
            raise self._stuck() from None
        except OSError:
            return None
        except (GeneratorExit, KeyboardInterrupt):  # the next owner cannot know what is left of the delay
            clock.sleep_ns(self._ready_ns - clock.now_ns())
            raise
        finally:
            self._channel.unlock()

    def _turn(self) -> Talk[None]:
        """Wait until the monitor is ready and the lock is ours."""
        if (wait_ns := self._ready_ns - self._clock.now_ns()) > 0:
            yield wait_ns
        if self._channel.lock():
            return
        end_ns = self._clock.now_ns() + LOCK_WAIT_NS
        while not self._channel.lock():
            if self._clock.now_ns() > end_ns:
                cause = f"another program keeps the bus of {self._wire} locked"
                raise HardwareError(cause, "wait for ddcutil or the like, or end it")
            yield REST_NS
        yield REST_NS  # that program may have let go straight after a write

    def _silence(self) -> HardwareError:
        remedy = "wake it, check its cable and its input, and switch on DDC/CI in its menu"
        return HardwareError(f"{self._wire} does not answer", remedy)

    def _stuck(self) -> HardwareError:
        cause = f"the bus of {self._wire} is stuck (a transfer timed out)"
        return HardwareError(cause, "plug its cable in again, and wait half a minute")


def _payload(data: bytes) -> bytes | None:
    """Return what a sound reply to Get VCP holds. Some monitors send their address twice."""
    reply = (data[1:] if data[1:2] == bytes([_MONITOR]) else data)[:_REPLY_BYTES]
    sound = reply[:3] == bytes([_MONITOR, _LENGTH | 8, _REPLY]) and not reduce(xor, reply, _HOST_IN_REPLY)
    return reply[2:-1] if sound else None


def _feature(reply: bytes) -> Feature:
    return Feature(value=int.from_bytes(reply[6:8]), maximum=int.from_bytes(reply[4:6]))


def decode(action: str, first: int, rest: bytes) -> Iterator[str]:
    """Explain a message for `backlight -v`."""
    if action == "write":
        name = FEATURE_NAMES[rest[2]]
        yield f"get {name}" if rest[1] == _GET else f"set {name} to {int.from_bytes(rest[3:5])}"
    elif reply := _payload(bytes([first]) + rest):
        name, (value, maximum) = FEATURE_NAMES.get(reply[2], "another feature"), _feature(reply)
        yield f"it has no {name}" if reply[1] else f"{name} is {value} of {maximum}"
    else:
        yield "no reply"
