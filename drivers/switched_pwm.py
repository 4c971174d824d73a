"""The driver of a chip that chops the LEDs with one PWM input, and may have an enable pin."""

from collections.abc import Iterator
from functools import partial
from typing import ClassVar

from backlight.bus import Buses
from backlight.driver import Concern, Driver, Memory, S
from backlight.drivers import flicker
from backlight.pins import Dimmer, Switch, switch_off
from backlight.scale import Linear, duty_scale
from backlight.wiring import LineKeys, PwmKeys


class SwitchedPwm(Driver[S]):
    RESET_LOW_NS: ClassVar[int]
    STEADIER: ClassVar[str] = flicker.STEADIER  # the remedy for flicker
    scale: Linear

    def __init__(self, settings: S, pwm: PwmKeys, enable: LineKeys | None, shortest_ns: float) -> None:
        super().__init__(settings)
        self.scale = duty_scale(pwm.period_ticks, shortest_ns)
        self._pwm_keys, self._enable_keys = pwm, enable

    def warnings(self) -> Iterator[Concern]:
        return flicker.strobe(self._pwm_keys.frequency_hz, self.STEADIER)

    def advice(self) -> Iterator[Concern]:
        return flicker.faint(self._pwm_keys.frequency_hz, self.STEADIER)

    def claim(self, buses: Buses) -> None:
        self._pwm = Dimmer(buses, self._pwm_keys, self.scale)
        self._enable = Switch(buses, self._enable_keys)

    def adopt(self, memory: Memory) -> int:
        return self._pwm.get() if self._enable.get() else 0

    def apply(self, step: int) -> None:
        if step:  # set the duty first, so that the chip never starts at an old one
            self._pwm.set(step)
            self._enable.set(True)
        else:
            switch_off(partial(self._enable.set, False), partial(self._pwm.set, 0))

    def reset(self) -> None:
        self.apply(0)
        self.clock.sleep_ns(self.RESET_LOW_NS)
