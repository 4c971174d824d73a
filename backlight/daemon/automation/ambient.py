"""Turns readings in lux into a level that does not waver.

Light is handled as log(lux + FLOOR_LUX): the eye judges ratios, but near darkness a ratio is only noise.
"""

import math
from bisect import bisect_right
from collections.abc import Callable

from backlight.board.automation import DEFAULT_CURVE, Ambient
from backlight.daemon.automation.sensor import INTERVAL_S, Sensor
from backlight.state import Light

FLOOR_LUX = 10
MARKED = math.log(2)  # a marked change is one to twice or half the light
_ARRIVED = math.log(1.01)  # the average jumps to a reading that is within 1 % of it


def _light(lux: float) -> float:
    return math.log(lux + FLOOR_LUX)


class Meter:
    def __init__(
        self, keys: Ambient, least_default: float, sensor: Sensor, changed: Callable[[], None]
    ) -> None:
        self.settled: float | None = None  # the light from which the level is worked out
        self.lux: float | None = None  # the latest reading; None if it failed
        self._curve = [(math.log1p(lux), level) for lux, level in keys.curve or DEFAULT_CURVE]
        self._least = 0.1 if keys.curve else max(least_default, 0.1)
        self._dark_below = _light(keys.off_below_lux) if keys.off_below_lux else None
        self._too_dark = False
        self._weight = -math.expm1(-INTERVAL_S / keys.smoothing_s) if keys.smoothing_s else 1.0
        self._hysteresis = math.log1p(keys.hysteresis_percent / 100)
        self._sensor, self._changed = sensor, changed
        self._smoothed = 0.0
        self._latest: float | None = None
        self._direction = 0.0  # the sign of the change that is being followed; 0 at rest
        sensor.listeners.append(self._reading)

    def start(self, left: Light | None, *, wait: bool) -> None:
        """Carry on from an earlier daemon's light; or, with `wait`, take a first reading now."""
        if left and left.settled is not None:
            self.settled = self._smoothed = left.settled
            self._too_dark = left.too_dark and self._dark_below is not None
        elif wait and (lux := self._sensor.read_now()) is not None:
            self.lux = lux
            self._take(lux)

    def close(self) -> None:
        self._sensor.listeners.remove(self._reading)

    @property
    def level(self) -> float | None:
        if self.settled is None:
            return None
        curve, x = self._curve, math.log1p(math.exp(self.settled) - FLOOR_LUX)
        above = min(max(bisect_right(curve, (x,)), 1), len(curve) - 1)
        (x0, level0), (x1, level1) = curve[above - 1], curve[above]
        share = 0 if x <= x0 else 1 if x >= x1 else (x - x0) / (x1 - x0)
        return max(round(level0 + (level1 - level0) * share, 1), self._least)

    def condition(self) -> Light:
        """The band spans the average and the latest reading: a lamp may be new, or a hand over the sensor."""
        if self._latest is None:
            return Light(self.level, self.settled, self._too_dark)
        low, high = sorted((self._smoothed, self._latest))
        return Light(self.level, self.settled, self._too_dark, self._smoothed, (low - MARKED, high + MARKED))

    def _reading(self, lux: float | None) -> None:
        if lux is not None:
            self._take(lux)
        elif self.lux is None and not self._too_dark:
            return
        else:
            self._too_dark = False  # a sensor that has failed must not keep the panel dark
        self.lux = lux
        self._changed()

    def _take(self, lux: float) -> None:
        """Once the light has left the hysteresis, follow it for as long as it keeps going that way."""
        self._latest = light = _light(lux)
        if self.settled is None:
            self.settled = self._smoothed = light
        gap = light - self._smoothed
        self._smoothed = light if abs(gap) < _ARRIVED else self._smoothed + gap * self._weight
        if self._dark_below is not None:
            self._too_dark = self._smoothed < self._dark_below + self._hysteresis * self._too_dark
        moved = self._smoothed - self.settled
        if abs(moved) > self._hysteresis or moved * self._direction > 0:
            self.settled, self._direction = self._smoothed, moved
        else:
            self._direction = 0.0
