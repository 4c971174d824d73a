"""A trace as a VCD file.

GPIO levels are drawn at their measured times. The kernel makes the edges of I2C and PWM, so those are drawn
from our requests to it. PulseView reads only one-bit wires with unique names, so every signal is one, except
a PWM's duty and a kernel backlight's brightness.
"""

import errno
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import TextIO

from backlight.board import Entry
from backlight.bus import DDC_ADDRESS, I2cAddress, KernelBacklight, Monitor, PwmOutput, Wire
from backlight.trace.events import Attribute, Event, Failure, Level, Pwm, Transfer
from backlight.trace.vcd import Kind, Value, Variable, Writer
from backlight.wiring import wires

TICK_NS = 100  # PulseView stores a sample for every tick, so a tick is no finer than the shortest pulse needs
MAX_BYTES = 64 << 20
PWM_PERIODS = 10  # periods drawn after each change; drawing them all would take megabytes a second
_I2C_PHASE_TICKS = 25  # a bit has four phases, so this gives 100 kHz

_Change = tuple[int, Variable, Value]  # the first is the tick


def _signals(wire: Wire) -> dict[str, tuple[Kind, Value]]:
    """Return the kind and first value of each of a wire's variables, by the suffix of its name."""
    if isinstance(wire, I2cAddress | Monitor):
        return {"_scl": ("wire", 1), "_sda": ("wire", 1)}
    if isinstance(wire, PwmOutput):
        return {"": ("wire", "x"), "_active": ("wire", "x"), "_percent": ("real", 0.0)}
    if isinstance(wire, KernelBacklight):
        return {"_power": ("wire", "x"), "_brightness": ("real", 0.0)}
    return {"": ("wire", "x")}


def _i2c_phases(event: Transfer | Failure, wire: I2cAddress | Monitor) -> Iterator[tuple[int, int]]:
    """Yield SCL and SDA, four times a bit. We cannot tell where a transfer failed, so we draw a NACK."""
    address = DDC_ADDRESS if isinstance(wire, Monitor) else wire.address
    if isinstance(event, Failure):
        messages = [bytes([address << 1])]
    elif event.action == "write":
        messages = [bytes([address << 1, event.register]) + event.data]
    elif isinstance(wire, Monitor):
        messages = [bytes([address << 1 | 1, event.register]) + event.data]
    else:
        messages = [bytes([address << 1, event.register]), bytes([address << 1 | 1]) + event.data]
    for number, message in enumerate(messages):
        yield from [(1 - number, 1), (1, 1), (1, 0), (0, 0)]  # start, or repeated start
        for index, byte in enumerate(message, 1):
            nack = isinstance(event, Failure) or (message[0] & 1 == 1 and index == len(message))
            for bit in map(int, f"{byte:08b}{nack:d}"):
                yield from [(0, bit), (1, bit), (1, bit), (0, bit)]
    yield from [(0, 0), (1, 0), (1, 1)]  # stop


class Waveform:
    def __init__(self, file: TextIO, entries: Iterable[Entry]) -> None:
        """The waveform closes `file`. It needs `entries` now, as a VCD file declares its signals first."""
        self.name, self._file = file.name, file
        self._variables: dict[tuple[str, str], list[Variable]] = {}
        self._tick = 1  # a change at tick 0 would look like the signal's initial value
        self._future_edges: list[_Change] = []  # PWM edges still to be drawn; a new duty cancels them
        self._pwm: dict[Wire, tuple[int, int]] = {}
        names: set[str] = set()
        for entry in entries:
            for key, wire in wires(entry.settings).items():
                name = re.sub(r"\W", "_", f"{entry.name}_{key}")
                while name in names:  # a.b and a-b are both a_b, and a viewer needs to tell them apart
                    name += "_2"
                names.add(name)
                self._variables[entry.name, key] = [
                    Variable(entry.name, name + end, *declaration)
                    for end, declaration in _signals(wire).items()
                ]
        self._writer = Writer(file, TICK_NS, chain(*self._variables.values()))

    def write(self, events: list[Event], zero_ns: int) -> None:
        for event in events:
            if variables := self._variables.get((event.probe.entry.name, event.probe.key)):
                self._draw(event, max((event.time_ns - zero_ns) // TICK_NS, self._tick), variables)
        self._advance(self._tick + 1)
        self._writer.flush(self._tick)  # so that a running daemon's file can be opened
        if self._file.seekable() and self._file.tell() > MAX_BYTES:
            raise OSError(errno.EFBIG, f"it has reached {MAX_BYTES >> 20} MiB")

    def close(self) -> None:
        with self._file:
            self._advance(max([self._tick, *(tick for tick, _, _ in self._future_edges)]))
            self._writer.flush(self._tick + 100)  # without this margin, a viewer would hide the last level

    def _draw(self, event: Event, tick: int, variables: list[Variable]) -> None:
        if isinstance(event, Level):
            self._change(tick, variables[0], event.high)
        elif isinstance(event, Attribute):
            self._change(tick, variables[event.name == "brightness"], event.value)
        elif isinstance(event, Pwm):
            self._draw_pwm(event, tick, *variables)
        elif isinstance(wire := event.probe.wire, I2cAddress | Monitor):
            phases = list(_i2c_phases(event, wire))
            fitting = (event.end_ns - event.time_ns) // TICK_NS // len(phases)
            for number, levels in enumerate(phases):
                for variable, level in zip(variables, levels, strict=True):
                    self._change(tick + number * min(max(fitting, 1), _I2C_PHASE_TICKS), variable, level)

    def _draw_pwm(
        self, event: Pwm, tick: int, carrier: Variable, active: Variable, percent: Variable
    ) -> None:
        period_ns, duty_ns = signal = event.period_ns, event.duty_ns
        if self._pwm.get(event.probe.wire) == signal:
            return
        self._pwm[event.probe.wire] = signal
        self._change(tick, active, duty_ns > 0)
        self._change(tick, percent, 100 * duty_ns / period_ns if period_ns else 0.0)
        self._change(tick, carrier, duty_ns > 0)
        self._future_edges = [change for change in self._future_edges if change[1] is not carrier]
        if 0 < duty_ns < period_ns:
            starts = [tick + round(number * period_ns / TICK_NS) for number in range(PWM_PERIODS + 1)]
            high = min(max(round(duty_ns / TICK_NS), 1), period_ns // TICK_NS - 1)
            edges: list[_Change] = [(start + high, carrier, 0) for start in starts[:-1]]
            edges += [(start, carrier, 1) for start in starts[1:-1]]
            edges.append((starts[-1], carrier, "x"))
            self._future_edges = sorted(self._future_edges + edges, key=lambda change: change[0])

    def _change(self, tick: int, variable: Variable, value: Value) -> None:
        self._advance(tick)
        self._writer.change(tick, variable, value)

    def _advance(self, tick: int) -> None:
        while self._future_edges and self._future_edges[0][0] <= tick:
            self._tick, variable, value = self._future_edges.pop(0)
            self._writer.change(self._tick, variable, value)
        self._tick = tick
