"""The buses of a Linux machine. Each backend, and its library, is imported only when a board uses it."""

import os
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Protocol

from backlight import lazy_log
from backlight.bus import (
    BacklightDevice,
    I2cAddress,
    I2cDevice,
    InputLine,
    KernelBacklight,
    Line,
    Monitor,
    MonitorChannel,
    OutputLine,
    PwmChannel,
    PwmOutput,
    Wire,
)
from backlight.bus.clock import SystemClock

if TYPE_CHECKING:
    from backlight.bus.linux.gpio import Request
    from backlight.bus.linux.pwm import Channel

log = lazy_log.Logger(__name__)


class Keeper(Protocol):
    """Holds GPIO requests while their owner restarts."""

    def take(self, name: str) -> int | None:
        """Return a copy of the descriptor kept under this name. The caller must close it."""

    def keep(self, name: str, fd: int) -> None:
        """Keep a copy of this descriptor."""


class LinuxBuses:
    def __init__(self, keeper: Keeper | None = None, *, daemon: bool = False) -> None:
        self.clock = SystemClock()
        self._keeper = keeper
        self._daemon = daemon
        self._claims = ExitStack()
        self._outputs: list[Request] = []
        self._inverted: dict[Wire, Channel] = {}

    def i2c(self, address: I2cAddress) -> I2cDevice:
        from backlight.bus.linux.i2c import Device

        device = Device(address, daemon=self._daemon)
        self._claims.callback(device.close)
        return device

    def output(self, line: Line) -> OutputLine:
        request = self._request(line, watch=False)
        self._outputs.append(request)
        return request

    def input(self, line: Line) -> InputLine:
        return self._request(line, watch=True)

    def _request(self, line: Line, *, watch: bool) -> "Request":
        from backlight.bus.linux.gpio import Request

        request = Request(line, watch=watch, daemon=self._daemon, keeper=self._keeper)
        self._claims.callback(request.close)
        return request

    def pwm(self, output: PwmOutput) -> PwmChannel:
        from backlight.bus.linux.pwm import Channel

        channel = Channel(output, daemon=self._daemon)
        self._claims.callback(channel.close)
        if output.inverted:
            self._inverted[output] = channel
        return channel

    def kernel_backlight(self, wire: KernelBacklight) -> BacklightDevice:
        from backlight.bus.linux.class_device import Device

        device = Device(wire, daemon=self._daemon)
        self._claims.callback(device.close)
        return device

    def monitor(self, wire: Monitor) -> MonitorChannel:
        from backlight.bus.linux import monitor

        channel = monitor.Channel(wire, daemon=self._daemon)
        self._claims.callback(channel.close)
        return channel

    def undriven(self) -> list[Wire]:
        stopped = [output for output, channel in self._inverted.items() if channel.get() is None]
        return [*stopped, *(request.line for request in self._outputs if request.undriven())]

    def close(self) -> None:
        with self._claims, suppress(OSError):
            outputs, self._outputs = self._outputs, []
            for request in outputs:
                if not self._daemon and request.lost_at_exit():
                    log.warning(
                        "this kernel may let go of %s now, which loses the level; to hold it, run the daemon "
                        "(sudo backlight install)",
                        request.line,
                    )

    def stamp(self) -> int | None:
        """Return the timestamp of our GPIO chips; None if the service has held their lines all along."""
        if self._outputs and all(request.inherited for request in self._outputs):
            return None
        return max((os.stat(request.path).st_mtime_ns for request in self._outputs), default=0)

    def restamp(self) -> None:
        """Touch our GPIO chips' nodes, which anyone who may drive their lines is allowed to do."""
        for request in self._outputs:
            os.utime(request.path)
