"""Wrappers round the buses, which report each of a driver's operations to a Tracer."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Generic, TypeVar

from backlight.board import Entry
from backlight.bus import (
    BacklightDevice,
    Buses,
    Clock,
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
from backlight.trace import Tracer
from backlight.trace.events import Attribute, Failure, Level, Probe, Pwm, Transfer
from backlight.wiring import wires

T = TypeVar("T")
L = TypeVar("L", OutputLine, InputLine)


class _Clock:
    def __init__(self, tracer: Tracer, clock: Clock) -> None:
        self._tracer, self._clock = tracer, clock
        # Bound directly, so that tracing adds no call to a pulse.
        self.now_ns, self.sleep_ns = clock.now_ns, clock.sleep_ns

    @contextmanager
    def urgent(self) -> Iterator[object]:
        collecting = gc.isenabled()
        try:
            gc.disable()  # recording an edge could otherwise start a collection in mid-pulse
            self._tracer.urgent = True
            with self._clock.urgent() as granted:
                yield granted
        finally:
            self._tracer.urgent = False
            if collecting:
                gc.enable()
            self._tracer.drain()


class _Tap(Generic[T]):
    """A wrapper round one claimed wire, which records each operation on it."""

    def __init__(self, inner: T, tracer: Tracer, probe: Probe, clock: Clock) -> None:
        self._inner, self._tracer, self._probe, self._now_ns = inner, tracer, probe, clock.now_ns

    @contextmanager
    def _recording_failure(self, action: str) -> Iterator[int]:
        start_ns = self._now_ns()
        try:
            yield start_ns
        except OSError as error:
            self._tracer.add(Failure(start_ns, self._probe, action, error, self._now_ns()))
            raise


class _Line(_Tap[L]):
    def get(self) -> bool:
        with self._recording_failure("get"):
            high = self._inner.get()
        self._tracer.add(Level(self._now_ns(), self._probe, "get", high))
        return high


class _Output(_Line[OutputLine]):
    def set(self, high: bool) -> None:
        try:
            self._inner.set(high)
        except OSError as error:
            now_ns = self._now_ns()
            self._tracer.add(Failure(now_ns, self._probe, f"set {int(high)}", error, now_ns))
            raise
        self._tracer.edges.append((self._now_ns(), self._probe, high))
        if not self._tracer.urgent:
            self._tracer.drain()


class _Input(_Line[InputLine]):
    def fileno(self) -> int:
        return self._inner.fileno()


class _Pwm(_Tap[PwmChannel]):
    def get(self) -> tuple[int, int] | None:
        with self._recording_failure("get"):
            signal = self._inner.get()
        self._tracer.add(Pwm(self._now_ns(), self._probe, "get", *(signal or (0, 0))))
        return signal

    def set(self, period_ns: int, duty_ns: int) -> None:
        with self._recording_failure(f"set {duty_ns}/{period_ns} ns"):
            self._inner.set(period_ns, duty_ns)
        self._tracer.add(Pwm(self._now_ns(), self._probe, "set", period_ns, duty_ns))


class _I2c(_Tap[I2cDevice]):
    def read(self, register: int, count: int) -> bytes:
        with self._recording_failure(f"read 0x{register:02x}") as start_ns:
            data = self._inner.read(register, count)
        self._tracer.add(Transfer(start_ns, self._probe, "read", register, data, self._now_ns()))
        return data

    def write(self, register: int, data: bytes) -> None:
        with self._recording_failure(f"write 0x{register:02x}: {data.hex(' ')}") as start_ns:
            self._inner.write(register, data)
        self._tracer.add(Transfer(start_ns, self._probe, "write", register, data, self._now_ns()))


class _Monitor(_Tap[MonitorChannel]):
    """A message's first byte, which names its sender, stands in the place of a register."""

    def lock(self) -> bool:
        return self._inner.lock()

    def unlock(self) -> None:
        self._inner.unlock()

    def send(self, message: bytes) -> None:
        with self._recording_failure(f"write 0x{message[0]:02x}: {message[1:].hex(' ')}") as start_ns:
            self._inner.send(message)
        self._tracer.add(Transfer(start_ns, self._probe, "write", message[0], message[1:], self._now_ns()))

    def receive(self, count: int) -> bytes:
        with self._recording_failure("read") as start_ns:
            data = self._inner.receive(count)
        self._tracer.add(Transfer(start_ns, self._probe, "read", data[0], data[1:], self._now_ns()))
        return data


class _Backlight(_Tap[BacklightDevice]):
    def __init__(self, inner: BacklightDevice, tracer: Tracer, probe: Probe, clock: Clock) -> None:
        super().__init__(inner, tracer, probe, clock)
        self.max_brightness, self.scale = inner.max_brightness, inner.scale

    @property
    def marks(self) -> tuple[int, int]:
        return self._inner.marks

    def get(self) -> tuple[int, bool]:
        with self._recording_failure("get"):
            brightness, on = self._inner.get()
        self._tracer.add(Attribute(self._now_ns(), self._probe, "get", "brightness", brightness))
        self._tracer.add(Attribute(self._now_ns(), self._probe, "get", "power", on))
        return brightness, on

    def set_brightness(self, brightness: int) -> None:
        with self._recording_failure(f"set brightness {brightness}"):
            self._inner.set_brightness(brightness)
        self._tracer.add(Attribute(self._now_ns(), self._probe, "set", "brightness", brightness))

    def set_power(self, on: bool) -> None:
        with self._recording_failure(f"set power {'on' if on else 'off'}"):
            self._inner.set_power(on)
        self._tracer.add(Attribute(self._now_ns(), self._probe, "set", "power", on))

    def fileno(self) -> int:
        return self._inner.fileno()


class TracedBuses:
    def __init__(self, tracer: Tracer, entry: Entry, buses: Buses) -> None:
        tracer.start(buses.clock.now_ns())
        self.clock: Clock = _Clock(tracer, buses.clock)
        self._tracer, self._entry, self._buses = tracer, entry, buses
        self.undriven = buses.undriven
        self._keys = {wire: key for key, wire in wires(entry.settings).items()}

    def _probe(self, wire: Wire) -> Probe:
        return Probe(self._entry, self._keys.get(wire, "wire"), wire)

    def i2c(self, address: I2cAddress) -> I2cDevice:
        return _I2c(self._buses.i2c(address), self._tracer, self._probe(address), self.clock)

    def output(self, line: Line) -> OutputLine:
        return _Output(self._buses.output(line), self._tracer, self._probe(line), self.clock)

    def input(self, line: Line) -> InputLine:
        return _Input(self._buses.input(line), self._tracer, self._probe(line), self.clock)

    def pwm(self, output: PwmOutput) -> PwmChannel:
        return _Pwm(self._buses.pwm(output), self._tracer, self._probe(output), self.clock)

    def kernel_backlight(self, wire: KernelBacklight) -> BacklightDevice:
        return _Backlight(self._buses.kernel_backlight(wire), self._tracer, self._probe(wire), self.clock)

    def monitor(self, wire: Monitor) -> MonitorChannel:
        return _Monitor(self._buses.monitor(wire), self._tracer, self._probe(wire), self.clock)

    def close(self) -> None:
        self._buses.close()
