"""Buses that stand between a driver and the real ones, and tell a Tracer what passes."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

from backlight.board import Entry
from backlight.bus import (
    Buses,
    Clock,
    I2cAddress,
    I2cDevice,
    InputLine,
    Line,
    OutputLine,
    PwmChannel,
    PwmOutput,
    Wire,
)
from backlight.trace import Tracer
from backlight.trace.events import Failure, Level, Probe, Pwm, Transfer
from backlight.wiring import wires


class _Clock:
    def __init__(self, tracer: Tracer, clock: Clock) -> None:
        self._tracer, self._clock = tracer, clock
        self.now_ns, self.sleep_ns = clock.now_ns, clock.sleep_ns  # with no call of ours in between

    @contextmanager
    def urgent(self) -> Iterator[object]:
        collecting = gc.isenabled()
        try:
            gc.disable()  # or one of our tuples could start a collection in mid-pulse
            self._tracer.urgent = True
            with self._clock.urgent() as granted:
                yield granted
        finally:
            self._tracer.urgent = False
            if collecting:
                gc.enable()
            self._tracer.drain()


class _Tap:
    def __init__(self, tracer: Tracer, probe: Probe, clock: Clock) -> None:
        self._tracer, self._probe, self._now_ns = tracer, probe, clock.now_ns

    @contextmanager
    def _attempt(self, action: str) -> Iterator[int]:
        start_ns = self._now_ns()
        try:
            yield start_ns
        except OSError as error:
            self._tracer.add(Failure(start_ns, self._probe, action, error, self._now_ns()))
            raise


class _Line(_Tap):
    line: OutputLine | InputLine

    def get(self) -> bool:
        with self._attempt("get"):
            high = self.line.get()
        self._tracer.add(Level(self._now_ns(), self._probe, "get", high))
        return high


class _Output(_Line):
    line: OutputLine

    def set(self, high: bool) -> None:
        try:
            self.line.set(high)
        except OSError as error:
            now_ns = self._now_ns()
            self._tracer.add(Failure(now_ns, self._probe, f"set {int(high)}", error, now_ns))
            raise
        self._tracer.edges.append((self._now_ns(), self._probe, high))
        if not self._tracer.urgent:
            self._tracer.drain()


class _Input(_Line):
    line: InputLine

    def fileno(self) -> int:
        return self.line.fileno()


class _Pwm(_Tap):
    channel: PwmChannel

    def get(self) -> tuple[int, int] | None:
        with self._attempt("get"):
            signal = self.channel.get()
        self._tracer.add(Pwm(self._now_ns(), self._probe, "get", *(signal or (0, 0))))
        return signal

    def set(self, period_ns: int, duty_ns: int) -> None:
        with self._attempt(f"set {duty_ns}/{period_ns} ns"):
            self.channel.set(period_ns, duty_ns)
        self._tracer.add(Pwm(self._now_ns(), self._probe, "set", period_ns, duty_ns))


class _I2c(_Tap):
    device: I2cDevice

    def read(self, register: int, count: int) -> bytes:
        with self._attempt(f"read 0x{register:02x}") as start_ns:
            data = self.device.read(register, count)
        self._tracer.add(Transfer(start_ns, self._probe, "read", register, data, self._now_ns()))
        return data

    def write(self, register: int, data: bytes) -> None:
        with self._attempt(f"write 0x{register:02x}: {data.hex(' ')}") as start_ns:
            self.device.write(register, data)
        self._tracer.add(Transfer(start_ns, self._probe, "write", register, data, self._now_ns()))


class TracedBuses:
    def __init__(self, tracer: Tracer, entry: Entry, buses: Buses) -> None:
        tracer.start(buses.clock.now_ns())
        self.clock: Clock = _Clock(tracer, buses.clock)
        self._tracer, self._entry, self._buses = tracer, entry, buses
        self._keys = {wire: key for key, wire in wires(entry.settings).items()}

    def _site(self, wire: Wire) -> tuple[Tracer, Probe, Clock]:
        return self._tracer, Probe(self._entry, self._keys.get(wire, "wire"), wire), self.clock

    def i2c(self, address: I2cAddress) -> I2cDevice:
        tap = _I2c(*self._site(address))
        tap.device = self._buses.i2c(address)
        return tap

    def output(self, line: Line) -> OutputLine:
        tap = _Output(*self._site(line))
        tap.line = self._buses.output(line)
        return tap

    def input(self, line: Line) -> InputLine:
        tap = _Input(*self._site(line))
        tap.line = self._buses.input(line)
        return tap

    def pwm(self, output: PwmOutput) -> PwmChannel:
        tap = _Pwm(*self._site(output))
        tap.channel = self._buses.pwm(output)
        return tap

    def close(self) -> None:
        self._buses.close()
