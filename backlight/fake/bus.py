"""Buses that lead to chip models instead of pins."""

import errno
import os
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, TypeVar

from backlight.bus import (
    PWM_TICK_NS,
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
from backlight.errors import BusyError, HardwareError
from backlight.fake.clock import VirtualClock
from backlight.fake.model import Model, no_answer
from backlight.fake.models.ddc import DdcMonitor
from backlight.fake.models.kernel import ClassDevice

M = TypeVar("M", bound=Model)

LOG_LENGTH = 10_000
GPIO_NS = 5_000
PWM_NS = 5_000
SYSFS_NS = 5_000
I2C_TIMEOUT_NS = 1_000_000_000  # on both of the Pi's controllers
I2C_BYTE_NS = 90_000  # nine clocks at 100 kHz


class Event(NamedTuple):
    """Something that reached a chip's pins, after any inverter and rounding."""

    time_ns: int
    wire: Wire
    kind: str  # "level", "pwm", "read", "write", "brightness" or "bl_power"
    value: int | tuple[int, int] | tuple[int, bytes]  # a number, (period_ns, duty_ns) or (register, data)


@dataclass
class _Net:
    """A wire as the board has it, and its state at the chip."""

    wire: Wire
    models: list[Model] = field(default_factory=list)
    high: bool = False
    has_fallen: bool = False
    edge_fd: int | None = None
    request: tuple[int, int] | None = None  # a PWM's period and duty before rounding
    signal: tuple[int, int] | None = None  # the same after rounding to the PWM's tick


@dataclass
class _Injection:
    """A planned failure: skip `after` operations, then affect the next `count`."""

    after: int = 0
    count: int = 0
    value: int = 0

    def take(self) -> bool:
        if self.after > 0:
            self.after -= 1
            return False
        if self.count > 0:
            self.count -= 1
            return True
        return False


def _error(number: int) -> OSError:
    return OSError(number, os.strerror(number))


def _inverted(wire: Wire) -> bool:
    if isinstance(wire, Line):
        return wire.active_low
    return isinstance(wire, PwmOutput) and wire.inverted


def _to_tick(time_ns: int) -> int:
    return (time_ns + PWM_TICK_NS // 2) // PWM_TICK_NS * PWM_TICK_NS


class FakeBus:
    """A machine with chip models wired to it. As on a Pi, a pin keeps its state when its owner closes."""

    def __init__(self, clock: Clock | None = None) -> None:
        self.clock: Clock = VirtualClock() if clock is None else clock
        self.hook: Callable[[], object] | None = None  # runs before and after each operation's effect
        self.log: deque[Event] = deque(maxlen=LOG_LENGTH)
        self.transfers = 0  # counts I2C transfers, answered or not
        self._unplugged = False
        self._virtual = isinstance(self.clock, VirtualClock)
        self._nets: dict[tuple[type, str], _Net] = {}
        self._claimed: set[str] = set()
        self._polled: list[Model] = []
        self._refusals = _Injection()
        self._stretches = _Injection()

    def add(self, model: Model) -> None:
        model.attach(self.clock)
        for wire in model.wires:
            self._net(wire).models.append(model)
        if model.status_line is not None:
            net = self._net(model.status_line)
            net.high = True
            model.on_status = partial(self._edge, net)
            if isinstance(self.clock, VirtualClock):
                self.clock.watchers.append(model.update)
            else:
                self._polled.append(model)

    def connect(self) -> Buses:
        """Return the buses for a new owner, whose claims last until it closes them."""
        return _Owner(self)

    def refuse(self, count: int = 1, *, after: int = 0, error: int = errno.EREMOTEIO) -> None:
        """Fail `count` I2C transfers or other writes. This replaces any refusals still to come."""
        self._refusals = _Injection(after, count, error)

    def unplug(self) -> None:
        """Fail every operation, reads too, until plug_in(). The chips carry on as they are."""
        self._unplugged = True

    def plug_in(self) -> None:
        self._unplugged = False

    def stretch(self, duration_ns: int, count: int = 1, *, after: int = 0) -> None:
        """Delay the rising edge that ends some GPIO low pulses, as the scheduler might."""
        self._stretches = _Injection(after, count, duration_ns)

    def _net(self, wire: Wire) -> _Net:
        return self._nets.setdefault((type(wire), str(wire)), _Net(wire))  # the name omits any inverter

    def _spend(self, duration_ns: int) -> None:
        if self._virtual:
            self.clock.sleep_ns(duration_ns)

    def _run_hook(self) -> None:
        if self.hook is not None:
            self.hook()

    def _record(self, net: _Net, kind: str, value: int | tuple[int, int] | tuple[int, bytes]) -> None:
        self.log.append(Event(self.clock.now_ns(), net.wire, kind, value))

    def _edge(self, net: _Net, high: bool) -> None:
        net.high = high
        net.has_fallen |= not high
        self._record(net, "level", high)
        if net.edge_fd is not None:
            os.eventfd_write(net.edge_fd, 1)


def _model_on(bus: FakeBus, wire: Wire, kind: type[M]) -> M:
    model = next(iter(bus._net(wire).models), None)
    if not isinstance(model, kind):
        raise HardwareError(f"{wire} is not on the fake bus", "add its model")
    return model


class _Claim:
    def __init__(self, bus: FakeBus, wire: Wire) -> None:
        if str(wire) in bus._claimed:
            raise BusyError(f"{wire} is already in use on the fake bus", "close its owner first")
        bus._claimed.add(str(wire))
        self._bus = bus
        self._net = bus._net(wire)
        self._flipped = _inverted(wire) != _inverted(self._net.wire)
        self._held = True

    def release(self) -> None:
        self._held = False
        self._bus._claimed.discard(str(self._net.wire))

    def _begin(self, cost_ns: int) -> None:
        if not self._held:
            raise _error(errno.EBADF)
        if self._bus._unplugged:
            raise _error(errno.EREMOTEIO if isinstance(self, _I2c) else errno.EIO)
        self._bus._run_hook()
        self._bus._spend(cost_ns)
        for model in self._bus._polled:
            model.update()

    def _check_refusal(self) -> None:
        if self._bus._refusals.take():
            raise _error(self._bus._refusals.value)


class _I2c(_Claim):
    def read(self, register: int, count: int) -> bytes:
        data = self._address(2 + count).read(register, count)
        self._bus._record(self._net, "read", (register, data))
        self._bus._run_hook()
        return data

    def write(self, register: int, data: bytes) -> None:
        self._address(1 + len(data)).write(register, data)
        self._bus._record(self._net, "write", (register, bytes(data)))
        self._bus._run_hook()

    def _address(self, further_bytes: int) -> Model:
        """Spend a transfer's time, and return the chip. It must answer at the start, and acts at the end."""
        self._begin(0)
        self._bus.transfers += 1
        try:
            self._check_refusal()
            if not self._net.models:
                raise no_answer()
            self._net.models[0].select()
        except TimeoutError:
            self._bus.clock.sleep_ns(I2C_TIMEOUT_NS)
            raise
        finally:
            self._bus._spend(I2C_BYTE_NS)
        self._bus._spend(further_bytes * I2C_BYTE_NS)
        return self._net.models[0]


class _Monitor(_I2c):
    """The log has a message's first byte in place of a register, and a question as part of a read."""

    def __init__(self, bus: FakeBus, wire: Monitor) -> None:
        model = _model_on(bus, wire, DdcMonitor)
        super().__init__(bus, wire)
        self._model = model

    def lock(self) -> bool:
        return not self._model.locked

    def unlock(self) -> None:
        pass

    def send(self, message: bytes) -> None:
        self._address(len(message))
        self._bus._record(
            self._net, "write" if self._model.take(message) else "read", (message[0], message[1:])
        )
        self._bus._run_hook()

    def receive(self, count: int) -> bytes:
        self._address(0)
        data = self._model.give(count)
        self._bus._spend(count * I2C_BYTE_NS)
        self._bus._record(self._net, "read", (data[0], data[1:]))
        self._bus._run_hook()
        return data


class _Output(_Claim):
    def __init__(self, bus: FakeBus, line: Line) -> None:
        super().__init__(bus, line)
        assert isinstance(self._net.wire, Line)
        self._line = self._net.wire

    def get(self) -> bool:
        self._begin(GPIO_NS)
        high = self._net.high != self._flipped
        self._bus._run_hook()
        return high

    def set(self, high: bool) -> None:
        bus, net = self._bus, self._net
        self._begin(GPIO_NS)
        self._check_refusal()
        high = high != self._flipped
        if high != net.high:
            if high and net.has_fallen and bus._stretches.take():
                bus.clock.sleep_ns(bus._stretches.value)
            bus._edge(net, high)
            for model in net.models:
                model.set_line(self._line, high)
        bus._run_hook()


class _Input(_Claim):
    def __init__(self, bus: FakeBus, line: Line) -> None:
        super().__init__(bus, line)
        self._fd = self._net.edge_fd = os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC)

    def get(self) -> bool:
        self._begin(GPIO_NS)
        os.eventfd_write(self._fd, 1)  # so that there is always something to drain
        os.eventfd_read(self._fd)
        high = self._net.high != self._flipped
        self._bus._run_hook()
        return high

    def fileno(self) -> int:
        return self._fd

    def release(self) -> None:
        super().release()
        self._net.edge_fd = None
        os.close(self._fd)
        self._fd = -1


class _Pwm(_Claim):
    def __init__(self, bus: FakeBus, output: PwmOutput) -> None:
        super().__init__(bus, output)
        assert isinstance(self._net.wire, PwmOutput)
        self._output = self._net.wire

    def get(self) -> tuple[int, int] | None:
        self._begin(PWM_NS)
        request = self._net.request
        self._bus._run_hook()
        return None if request is None else self._flip(*request)

    def set(self, period_ns: int, duty_ns: int) -> None:
        net = self._net
        request = self._flip(period_ns, duty_ns)
        if self._held and request == net.request and not self._bus._unplugged:
            return
        self._begin(PWM_NS)
        if period_ns < PWM_TICK_NS or not 0 <= duty_ns <= period_ns:
            raise _error(errno.EINVAL)
        self._check_refusal()
        net.request = request
        signal = _to_tick(request[0]), _to_tick(request[1])
        if signal != net.signal:
            net.signal = signal
            self._bus._record(net, "pwm", signal)
            for model in net.models:
                model.set_pwm(self._output, *signal)
        self._bus._run_hook()

    def _flip(self, period_ns: int, duty_ns: int) -> tuple[int, int]:
        return period_ns, period_ns - duty_ns if self._flipped else duty_ns


class _Backlight(_Claim):
    def __init__(self, bus: FakeBus, wire: KernelBacklight) -> None:
        model = _model_on(bus, wire, ClassDevice)
        super().__init__(bus, wire)
        self._model = model
        self.max_brightness, self.scale = model.max_brightness, model.scale
        self._fd = os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC)
        self.marks = model.loads, model.power_writes
        model.on_store = partial(os.eventfd_write, self._fd, 1)

    def get(self) -> tuple[int, bool]:
        if self._held:
            os.eventfd_write(self._fd, 1)  # so that there is always something to drain
            os.eventfd_read(self._fd)
        self._begin(SYSFS_NS)
        setting = self._model.brightness, self._model.bl_power == 0
        self.marks = self._model.loads, self._model.power_writes
        self._bus._run_hook()
        return setting

    def set_brightness(self, brightness: int) -> None:
        self._store("brightness", brightness)

    def set_power(self, on: bool) -> None:
        self._store("bl_power", 0 if on else 4)

    def _store(self, attribute: str, value: int) -> None:
        self._begin(SYSFS_NS)
        self._check_refusal()
        self._model.store(attribute, value)
        if attribute == "bl_power":
            self.marks = self.marks[0], self._model.power_writes
        self._bus._record(self._net, attribute, value)
        self._bus._run_hook()

    def fileno(self) -> int:
        return self._fd

    def release(self) -> None:
        super().release()
        self._model.on_store = None
        os.close(self._fd)
        self._fd = -1


class _Owner:
    def __init__(self, bus: FakeBus) -> None:
        self.clock = bus.clock
        self._bus = bus
        self._claims: list[_Claim] = []

    def i2c(self, address: I2cAddress) -> I2cDevice:
        self._claims.append(device := _I2c(self._bus, address))
        return device

    def output(self, line: Line) -> OutputLine:
        self._claims.append(output := _Output(self._bus, line))
        return output

    def input(self, line: Line) -> InputLine:
        self._claims.append(sensed := _Input(self._bus, line))
        return sensed

    def pwm(self, output: PwmOutput) -> PwmChannel:
        self._claims.append(channel := _Pwm(self._bus, output))
        return channel

    def kernel_backlight(self, wire: KernelBacklight) -> BacklightDevice:
        self._claims.append(device := _Backlight(self._bus, wire))
        return device

    def monitor(self, wire: Monitor) -> MonitorChannel:
        self._claims.append(channel := _Monitor(self._bus, wire))
        return channel

    def undriven(self) -> list[Wire]:
        nets = [claim._net for claim in self._claims if isinstance(claim, _Pwm)]
        return [net.wire for net in nets if _inverted(net.wire) and net.request is None]

    def close(self) -> None:
        while self._claims:
            self._claims.pop().release()
