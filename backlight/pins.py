"""The two pins that PWM-dimmed chips have in common: a dimming input and an enable."""

from collections.abc import Callable

from backlight.bus import PWM_TICK_NS, Buses
from backlight.errors import HardwareError
from backlight.scale import Linear
from backlight.wiring import LineKeys, PwmKeys


class Dimmer:
    """A PWM channel seen as a scale of steps."""

    def __init__(self, buses: Buses, keys: PwmKeys, scale: Linear) -> None:
        self._channel = buses.pwm(keys.wire)
        self._period_ticks = keys.period_ticks
        self._period_ns = keys.period_ticks * PWM_TICK_NS
        self._scale, self._inverted = scale, keys.inverted
        self._offset = scale.count(0)

    def get(self) -> int:
        """Return the step that is nearest to the channel's present duty."""
        period_ns, duty_ns = self._channel.get() or (1, int(self._inverted))  # a stopped pin rests low
        if not duty_ns:
            return 0
        return min(max(round(duty_ns / period_ns * self._period_ticks) - self._offset, 1), self._scale.steps)

    def set(self, step: int) -> None:
        self._channel.set(self._period_ns, (step + self._offset) * PWM_TICK_NS if step else 0)


class Switch:
    """An enable line, which is written only when it changes. With no keys, the pin is tied high."""

    def __init__(self, buses: Buses, keys: LineKeys | None) -> None:
        self._line = buses.output(keys.wire) if keys else None
        self._level: bool | None = None  # None until we have driven the line, and after a failure

    def get(self) -> bool:
        return self._line is None or (self._line.get() if self._level is None else self._level)

    def set(self, high: bool) -> None:
        if high is not self._level and self._line is not None:
            self._level = None
            self._line.set(high)
            self._level = high


def switch_off(*writes: Callable[[], None]) -> None:
    """Make every write even if one fails, since any of them may darken the LEDs. Then raise the first error.

    A refused write is tried once more before the next, so that a passing fault does not upset their order.
    """
    errors: list[Exception] = []
    for write in writes:
        for _ in range(2):
            try:
                write()
                break
            except (OSError, HardwareError) as error:
                errors.append(error)
    if errors:
        raise errors[0]
