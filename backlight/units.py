"""Numbers and quantities as people type them. Parsers raise ValueError with a sentence for the user."""

import re
from collections.abc import Iterable, Mapping
from typing import Generic, TypeVar

T = TypeVar("T")

_LOOKALIKES = str.maketrans("µμ\u2126ω−–\u2014\u2011", "uuΩΩ----")
_NUMBER = r"[+-]?(?:[0-9]+(?:[.,][0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?"
_QUANTITY = re.compile(rf"({_NUMBER}) *([^0-9.,]*)")
_INFIX = re.compile(r"([0-9]*)([rkmunv])([0-9]+) *([^0-9.,]*)", re.IGNORECASE)  # 7k5, 4R7, 3V3, 4u7
_EXPONENTS = {"p": -12, "n": -9, "u": -6, "m": -3, "": 0, "k": 3, "M": 6}
_SPELLINGS = {
    **{unit: (unit.lower(),) for unit in ("Hz", "A", "V", "H", "F", "W", "%")},
    "Ω": ("ohms", "ohm", "ω", "r"),
    "s": ("seconds", "second", "secs", "sec", "s"),
    "°C": ("°c", "c"),
    "lx": ("lux", "lx"),
}
_UNPREFIXED = ("%", "°C")
_BARE = ("Ω", "Hz", "V", "%", "°C", "lx")  # these may be left out; a bare 20 could be mA or A
_COARSE = ("Hz", "lx")  # thousandths of these are of no use, so 1.000 may well be a thousand
_LIKELY = {
    "ns": ("us", "ns"),
    "ms": ("ms", "s"),
    "s": ("s", "min", "ms"),
    "A": ("A", "mA"),
    "uF": ("uF", "nF"),
}
_LONG_TIMES_S = {"min": 60, "mins": 60, "minute": 60, "minutes": 60, "h": 3600, "hour": 3600, "hours": 3600}


class Ambiguous(ValueError):
    """The text can be read in more than one way. `readings` says what each corrected text would mean."""

    def __init__(self, text: str, readings: Mapping[str, str]) -> None:
        self.text, self.readings = text, readings
        super().__init__(self.explain("{}"))

    def explain(self, line: str) -> str:
        """`line` is a template, such as "`fade: {}`", in which each reading is shown."""
        choices = (f"{line.replace('{}', text)} for {meaning}" for text, meaning in self.readings.items())
        return f"{quote(self.text)} is unclear; write {', or '.join(choices)}"


def conceal(text: str) -> str:
    """Cut off what may be a password. A slip in the punctuation can put one into any key or value."""
    return re.sub(r"(?is)(pass(?:word|wd)?[\s:=]|://).+", r"\1...", text)


def quote(text: str) -> str:
    """Quote the user's text so that it fits in a one-line message."""
    text = conceal(text)
    return repr(text if len(text) <= 40 else text[:40] + "...")


def tidy(text: str) -> str:
    """Replace look-alike signs with one spelling, and runs of spaces with one space."""
    return " ".join(text.translate(_LOOKALIKES).split())


def nearest(word: str, names: list[str], likeness: float = 0.7) -> str | None:
    """Return the name that this word may be a misspelling of."""
    import difflib  # late, as only a mistake needs it

    return next(iter(difflib.get_close_matches(word.lower()[:64], names, n=1, cutoff=likeness)), None)


def suggest(word: str, known: Iterable[str]) -> str:
    """Return the end of a "not found" message: the nearest name, or else a list of all."""
    names = list(known)
    close = nearest(word, names)
    return f"did you mean {close}?" if close else f"use one of: {', '.join(names)}"


def plain(value: float) -> str:
    """Write a number so that it reads back exactly, with no exponent and no needless fraction."""
    text = repr(value)
    if "e" in text:
        from decimal import Decimal

        text = format(Decimal(text), "f")
    return text.removesuffix(".0")


def _split_unit(unit: str) -> tuple[str, int]:
    return (unit, 0) if unit in _SPELLINGS else (unit[1:], _EXPONENTS[unit[0]])


def show(value: float, unit: str) -> str:
    """Write a quantity with the prefix that suits it: show(7500, "Ω") is 7.5kΩ."""
    base, exponent = _split_unit(unit)
    value = float(f"{value * 10.0**exponent:.4g}")
    prefixes = [] if base in _UNPREFIXED else ["m", "u", "n"] if base == "s" else ["M", "k", "m", "u", "n"]
    unprefixed = (base == "s" and value >= 1) or (base == "Ω" and 0.1 <= value < 1)  # as people write them
    if value and not 1 <= abs(value) < 1000 and not unprefixed:
        for prefix in prefixes:
            if abs(value) >= 10.0 ** _EXPONENTS[prefix]:
                return f"{value / 10.0 ** _EXPONENTS[prefix]:.4g}{prefix.replace('u', 'µ')}{base}"
    return f"{value:g}{base}"


def _refuse_thousands(digits: str, mark: str) -> None:
    """Refuse a number in which this mark could as well separate thousands as decimals."""
    whole, _, rest = digits.partition(mark)
    if len(rest) == 3 and rest.isdigit() and re.fullmatch(r"[+-]?[1-9][0-9]{0,2}", whole):
        decimals = rest.rstrip("0") if rest.endswith("0") else f"{rest}0"  # three would be unclear again
        raise ValueError(f"{digits} is ambiguous; write {whole}{rest} or {f'{whole}.{decimals}'.rstrip('.')}")


def _decimal(digits: str, exponent: int = 0) -> float:
    _refuse_thousands(digits, ",")
    if re.fullmatch(r"[+-]?0[0-9]+", digits) and digits.strip("+-0"):
        raise ValueError(f"{quote(digits)} could be octal; leave out the leading zero")
    mantissa, _, own = digits.lower().replace(",", ".").partition("e")
    return float(f"{mantissa}e{int(own or 0) + exponent}") + 0.0  # one rounding only, and no negative zero


def _exponent(suffix: str, base: str) -> int | None:
    """Return the power of ten that a suffix such as "kHz" stands for; None if its unit is not `base`."""
    prefix = suffix
    for spelling in _SPELLINGS[base]:
        if suffix.lower().endswith(spelling):
            prefix = suffix[: -len(spelling)].strip()
            break
    else:
        if suffix and base not in ("Ω", "Hz", "H", "F"):  # as on a schematic: 7.5k, 10u
            return None
    if prefix and base in _UNPREFIXED:
        return None
    if prefix in ("m", "M"):  # only resistors come in both milli and mega
        return 6 if base == "Hz" or (base == "Ω" and prefix == "M") else -3
    return _EXPONENTS.get(prefix.lower())


class Quantity:
    """Parses a quantity into `unit` (such as "mA"), within limits given in that unit."""

    def __init__(self, unit: str, low: float, high: float, *, whose: str = "", coarse: bool = False) -> None:
        self.unit, self.low, self.high = unit, low, high
        self._coarse = coarse or unit in _COARSE
        self._whose = f"the {whose}'s " if whose else ""
        self._base, self._unit_exponent = _split_unit(unit)

    def __call__(self, text: str) -> float:
        value = self._convert(text := tidy(text))
        if self.low <= value <= self.high:
            return value
        meaning = f" is {show(value, self.unit)}, which" if _INFIX.fullmatch(text) else ""
        slip = None if meaning else self._slip(value)
        hint = f"; did you mean {show(slip, self.unit)}?" if slip else ""
        raise ValueError(f"{text[:40]}{meaning} is outside {self._limits()}{hint}")

    def _limits(self) -> str:
        return f"{self._whose}{show(self.low, self.unit)} to {show(self.high, self.unit)}"

    def _unit_advice(self, digits: str) -> str:
        """Complete a bare number with the likeliest units that put it within the limits."""
        units = _LIKELY.get(self.unit, (self.unit,))
        if self.unit == "ns" and _decimal(digits) < 100:  # no LED driver follows so short a pulse
            units = ("us",)
        fitting = [digits + unit for unit in units if self.low <= self._convert(digits + unit) <= self.high]
        if fitting and len(digits) <= 20:
            return f"as in {' or '.join(fitting[:2])}"
        return f"and must be within {self._limits()}"

    def _slip(self, value: float) -> float | None:
        """Guess at a forgotten prefix, but never at more current, nor at a resistor's lost decimal point."""
        factors = {"A": (1e-3,), "Ω": (1e3,) if value >= 1 else (), **dict.fromkeys("VHFW", (1e3, 1e-3))}
        factors["Hz"] = (1e3,)
        slips = (value * factor for factor in factors.get(self._base, ()))
        return next((slip for slip in slips if self.low <= slip <= self.high), None)

    def _convert(self, text: str) -> float:
        number = text
        if self._base != "s" and (infix := _INFIX.fullmatch(text)):  # 2m30s is not 2.3 ms
            whole, letter, fraction, unit = infix.groups()
            said_twice = letter in "rR" and unit.lower() in _SPELLINGS["Ω"]
            number = f"{whole or 0}.{fraction}{'' if said_twice else letter}{unit}"
        if match := _QUANTITY.fullmatch(number):
            digits, suffix = match.groups()
            if self._base == "s" and suffix.lower() in _LONG_TIMES_S:
                return _decimal(digits, -self._unit_exponent) * _LONG_TIMES_S[suffix.lower()]
            if self._base == "s" and suffix == "m":
                raise Ambiguous(text, {f"{digits}min": "minutes", f"{digits}ms": "milliseconds"})
            if not suffix and self._base not in _BARE and _decimal(digits):
                raise ValueError(f"{quote(text)} needs a unit, {self._unit_advice(digits)}")
            if (exponent := _exponent(suffix, self._base)) is not None:
                value = _decimal(digits, exponent - self._unit_exponent)
                if self._coarse and not exponent and self.low <= value <= self.high / 1000:
                    _refuse_thousands(digits, ".")
                return value
            if _exponent(suffix + self._base, self._base) == self._unit_exponent:  # as in 20m for 20mA
                raise ValueError(f"{quote(text)} needs its whole unit; write {digits[:20]}{self.unit}")
        # No example is given for other units, because any value that we made up might be copied.
        how = "it like 300ms, 2s or 5min" if self._base == "s" else f"a number, then {self.unit}"
        raise ValueError(f"{quote(text)} is not a value in {self._base}; write {how}")


class Setting:
    """Parses a quantity that has to be one of a chip's few settings."""

    def __init__(self, unit: str, values: Iterable[float]) -> None:
        self.unit, self.values = unit, tuple(values)
        self._quantity = Quantity(unit, float("-inf"), float("inf"))

    def __call__(self, text: str) -> float:
        choices = ", ".join(show(value, self.unit) for value in sorted(set(self.values)))
        try:
            wanted = self._quantity(text)
        except ValueError:
            wanted = float("nan")
        for value in self.values:
            if abs(value - wanted) <= abs(value) * 5e-4:  # accepts the value as show() rounds it
                return value
        raise ValueError(f"{quote(text)} is not a setting of this chip; use one of: {choices}")


class Integer:
    def __init__(self, low: int, high: int) -> None:
        self.low, self.high = low, high

    def __call__(self, text: str) -> int:
        if re.fullmatch(r"0[xX][0-9a-fA-F]{1,16}", text):
            value = float(int(text, 16))
        elif not re.fullmatch(_NUMBER, text) or not (value := _decimal(text)).is_integer():
            raise ValueError(f"{quote(text)} is not a whole number from {self.low} to {self.high}")
        if not self.low <= value <= self.high:
            raise ValueError(f"{text[:40]} is outside {self.low} to {self.high}")
        if value <= self.high / 1000:
            _refuse_thousands(text, ".")
        return int(value)


class Choice(Generic[T]):
    """Parses one of a few words, in any letter case."""

    def __init__(self, meanings: Mapping[str, T]) -> None:
        self.meanings = meanings

    def __call__(self, text: str) -> T:
        if text.lower() not in self.meanings:
            raise ValueError(f"{quote(text)} is not known; {suggest(text, self.meanings)}")
        return self.meanings[text.lower()]


def printable(text: str) -> str:
    """Parse a name that may have any character but a control. The error does not repeat it."""
    if any(sign < " " or "\x7f" <= sign <= "\x9f" for sign in text):
        raise ValueError("has a line break or a control character; write it on one line, in single quotes")
    return text


def words(*names: str) -> Choice[str]:
    return Choice({name: name for name in names})


boolean = Choice({"true": True, "false": False, "yes": True, "no": False, "on": True, "off": False})
percent = Quantity("%", 0, 100)
duration_s = Quantity("s", 0, 86_400)
