"""The arithmetic between a user's level (0 to 100) and a chip's step."""

from backlight.scale import Scale

_KAPPA = 24389 / 27  # CIE 1931 lightness is linear, with this slope, up to a lightness of 8
_DIGITS = 9  # a computed level has enough decimals for any step, but too few to show binary noise


class Levels:
    def __init__(self, scale: Scale, *, linear: bool = False, low: float = 0.0, high: float = 100.0) -> None:
        self.scale = scale
        self.linear = linear
        self.low, self.high = low, high
        self.dimmest_step = self.nearest(low)

    def clamp(self, level: float) -> float:
        return self.low if level < self.low else self.high if level > self.high else level

    def step(self, level: float, limited: bool = True) -> int:
        """Return the step for a level, within min_level and max_level. Only level 0 is dark."""
        if limited:
            if not level:
                return 0
            if not self.low <= level <= self.high:
                level = self.clamp(level)
        if self.linear:
            return self.scale.nearest(level / 100.0)
        root = (level + 16.0) / 116.0
        return self.scale.nearest(root * root * root if level > 8.0 else level / _KAPPA)

    def nearest(self, level: float) -> int:
        """Return the lit step for a level, ignoring min_level and max_level."""
        return self.step(level, limited=False)

    def of_fraction(self, fraction: float) -> float:
        if self.linear:
            level = fraction * 100
        else:
            level = 116 * fraction ** (1 / 3) - 16 if fraction * _KAPPA > 8 else fraction * _KAPPA
        return min(100.0, max(round(level, _DIGITS), 10.0**-_DIGITS)) if fraction else 0.0

    def of_step(self, step: int) -> float:
        """Return the roundest level that gives this lit step."""
        exact = self.of_fraction(self.scale.fraction(step))
        rounded = (round(exact, digits) for digits in range(_DIGITS))
        return next((level for level in rounded if level and self.nearest(level) == step), exact)

    def moved(self, level: float, change: float) -> float:
        """Apply a change such as +5%. It moves at least one step, but never past a limit or to dark."""
        start = self.clamp(level) if level else 0.0
        end = round(start + change, _DIGITS)
        step = self.step(start)
        if change > 0:
            end = max(end, start, self.low, 10.0**-_DIGITS)
            if self.step(end) == step < self.scale.steps:
                end = self.of_step(step + 1)
            return min(end, self.high)
        floor = min(start, max(self.low, self.of_step(1)))
        end = min(max(end, floor), start)
        if self.step(end) == step > 1:
            end = max(self.of_step(step - 1), floor)
        return end
