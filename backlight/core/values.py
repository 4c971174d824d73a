"""What a user may ask for: a level, a step up or down, a current, a time."""

import re
from typing import Literal

from backlight.errors import UsageError
from backlight.units import Quantity, duration_s, percent, quote, tidy

Value = tuple[Literal["level", "change", "mA"], float]

_NUMBER = float, int
_current_ma = Quantity("mA", 0, 10_000)
_change = Quantity("%", 0, 1000)  # a step stops at the limits, so it may overshoot them


def parse_value(value: float | str) -> Value:
    if type(value) is float and 0.0 < value <= 100.0:  # a quick way for the commonest case
        return "level", value
    if isinstance(value, _NUMBER) and not isinstance(value, bool):
        if 0 <= value <= 100:
            return "level", value + 0.0
        raise UsageError("a level is 0 to 100", "for a step, pass a string such as '-5%'")
    if not isinstance(value, str):
        raise UsageError(f"a level is a number or a string, not {type(value).__name__}")
    text = tidy(value)
    try:
        if text.isdigit():  # this spares a command the compiling of the patterns below
            return "level", percent(text)
        if re.fullmatch(r"[0-9.][^+-]*a", text, re.IGNORECASE):
            return "mA", _current_ma(text)
        if step := re.fullmatch(r"([+-]) *([0-9.][^+-]*%)|([0-9.][^+-]*%) *([+-])", text):
            size = _change(step[2] or step[3])
            return "change", size if (step[1] or step[4]) == "+" else -size
        if re.fullmatch(r"[0-9.][0-9.,e+-]*(?<![+-]) *%?", text, re.IGNORECASE):
            return "level", percent(text)
    except ValueError as error:
        raise UsageError(str(error)) from None
    raise UsageError(f"{quote(value)} is not a value", "use a level (0 to 100), a step (+5%, -5%) or 7.5mA")


def parse_fade_ns(fade: float | str | None) -> int:
    """A fade given as a bare number is in seconds."""
    if fade is None:
        return 0
    if isinstance(fade, str):
        try:
            return round(duration_s(fade) * 1e9)
        except ValueError as error:
            raise UsageError(f"fade: {error}") from None
    if isinstance(fade, _NUMBER) and not isinstance(fade, bool) and 0 <= fade <= duration_s.high:
        return round(fade * 1e9)
    raise UsageError(f"fade: give 0 to {duration_s.high} seconds, or a string such as '300ms'")
