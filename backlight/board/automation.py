"""The board keys `idle`, `ambient` and `schedule`."""

import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from backlight.schema import Group, Invalid, Place, Shape, attempt, fold_key, key, read
from backlight.schema.document import Node
from backlight.units import Quantity, boolean, duration_s, percent, printable, quote, suggest, tidy
from backlight.wiring import LineKeys

_delay_s = Quantity("s", 1, 86_400, coarse=True)
_lux = Quantity("lx", 0, 200_000)
_sun_offset_s = Quantity("s", 0, 43_200)

Curve = tuple[tuple[float, float], ...]  # lux, level
DEFAULT_CURVE: Curve = ((0.0, 10.0), (10.0, 25.0), (100.0, 50.0), (1000.0, 100.0))
DEFAULT_DIM_TO = 10.0

CLOCK, SUNRISE, SUNSET = ANCHORS = "clock", "sunrise", "sunset"
_DAYS = "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"
_DAY_RANGES = {"weekday": "mon-fri", "weekend": "sat-sun", "daily": "mon-sun", "everyday": "mon-sun"}


class Table(Shape):
    """A mapping whose keys are data, such as times of day. It is read as sorted (key, value) pairs."""

    def __init__(self, parse_key: Callable[[str], Any], kind: Any, example: str) -> None:
        self._parse_key, self.kind, self._example = parse_key, kind, example

    def read(self, place: Place) -> tuple[tuple[Any, Any], ...]:
        if not place.node.pairs:
            raise place.fail(f"needs at least one line such as `{self._example}`, with no - in front")
        rows: dict[Any, Any] = {}
        firsts: dict[Any, Place] = {}
        for name, node in place.node.pairs:
            if place.too_many_problems:
                break
            row = place.child(name.text or "", node, name.line)
            try:
                where = self._parse_key(name.text or "")
            except ValueError as error:
                row.fail(str(error))
                continue
            if where in rows:
                advice = self._advice(name, firsts[where].node, node)
                row.fail(f"given twice, first on line {firsts[where].line}; {advice}")
            elif node.absent:
                row.fail("has no value; in braces, put a space after each colon, and no comma inside a key")
            else:
                rows[where], firsts[where] = attempt(self.kind, row), row
        if len(rows) < len(place.node.pairs) or any(value is Invalid for value in rows.values()):
            raise Invalid
        return tuple(sorted(rows.items()))

    def _advice(self, name: Node, first: Node, second: Node) -> str:
        """Say what to do about a key that has two values."""
        return "remove one"


def _wait_s(text: str) -> float | None:
    return None if text.lower() == "never" else _delay_s(text)


def _no_step(text: str) -> str:
    """To `backlight set`, +10% is a step, so here it could mean either that or a level."""
    if tidy(text).strip("+-") != tidy(text):
        raise ValueError(f"{quote(text)} is a step, which only a command can take; write the level to reach")
    return text


def _lit_level(text: str) -> float:
    if not (level := percent(text)):
        raise ValueError("0 is dark, which only off_after or a schedule may ask for; use a level above 0")
    return level


def _curve_level(text: str) -> float:
    return _lit_level(_no_step(text))


def _entry_level(text: str) -> float | None:
    if text.lower() in ("on", "off"):
        return None if text.lower() == "on" else 0.0
    if text[:1].isalpha():
        raise ValueError(f"{quote(text)} is not a level; write one like 80%, or on, or off")
    return percent(_no_step(text))


_TIME_ADVICE = "write it like 22:30 (00:00 to 23:59), 10pm, sunrise or sunset-30min"


def _time_of_day_s(text: str) -> int:
    if match := re.fullmatch(r"(0?[1-9]|1[0-2])(?::([0-5][0-9]))? ?([ap])\.?m\.?", text, re.IGNORECASE):
        return (int(match[1]) % 12 + 12 * (match[3] in "pP")) * 3600 + int(match[2] or 0) * 60
    if not (match := re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])(?::([0-5][0-9]))?", text)):
        raise ValueError(f"{quote(text)} is not a time of day; {_TIME_ADVICE}")
    return int(match[1]) * 3600 + int(match[2]) * 60 + int(match[3] or 0)


class Moment(NamedTuple):
    """When an entry comes: so long after local midnight, sunrise or sunset."""

    anchor: str
    offset_s: int

    @property
    def follows_sun(self) -> bool:
        return self.anchor != CLOCK

    @classmethod
    def parse(cls, text: str) -> "Moment":
        if match := re.fullmatch(r"(sunrise|sunset) *(?:([+-]) *([0-9.].*))?", tidy(text).lower()):
            offset_s = round(_sun_offset_s(match[3])) if match[3] else 0
            return cls(match[1], -offset_s if match[2] == "-" else offset_s)
        return cls(CLOCK, _time_of_day_s(text))

    def __str__(self) -> str:
        minutes, seconds = divmod(self.offset_s, 60)
        if self.anchor == CLOCK:
            return f"{minutes // 60:02}:{minutes % 60:02}" + (f":{seconds:02}" if seconds else "")
        return self.anchor + (f"{self.offset_s:+}s" if seconds else f"{minutes:+}min" if minutes else "")


def _day(text: str) -> int:
    for number, name in enumerate(_DAYS):
        if len(text) >= 3 and f"{name}s".startswith(text):
            return number
    names = [*(name[:3] for name in _DAYS), "weekdays", "weekends", "daily"]
    raise ValueError(f"{quote(text)} is not a day; {suggest(text, names)}")


def _day_range(text: str) -> list[int]:
    first, dash, last = _DAY_RANGES.get(text.removesuffix("s"), text).partition("-")
    start = _day(first)
    return [(start + more) % 7 for more in range((_day(last) - start) % 7 + 1 if dash else 1)]


def _days(text: str) -> list[int]:
    """Parse days and ranges as they are written in a sentence, such as `Mon to Wed, Sat and Sun`."""
    text = tidy(text).lower().replace("every day", "daily")
    for old, new in ((" to ", "-"), ("..", "-"), (" -", "-"), ("- ", "-"), (".", ""), (" and ", " ")):
        text = text.replace(old, new)
    parts = text.translate(str.maketrans(",;/&", "    ")).split()
    return [day for part in parts or [text] for day in _day_range(part)]


def _each(place: Place, example: str) -> list[Place]:
    """Return the places of a list's items. One value counts as a list of one."""
    if place.node.items == []:
        raise place.fail(f"the list is empty; write it like {example}")
    return [Place(node, place.path, node.line, place.problems) for node in place.node.items or ()] or [place]


class _Days(Shape):
    def read(self, place: Place) -> frozenset[int]:
        return frozenset(day for item in _each(place, "[mon, tue]") for day in read(_days, item))


def _hold_input(text: str) -> bool | str:
    if text.lower() == "dimmed":
        return "dimmed"
    try:
        return boolean(text)
    except ValueError:
        raise ValueError(f"{quote(text)} is not a choice; write true, false or dimmed") from None


def _channel(text: str) -> str:
    """Take an IIO channel with or without the start and the end of its files' names."""
    if not (match := re.fullmatch(r"(?:in_)?([a-z][\w-]{0,60}?)(?:_raw|_input)?", text, re.ASCII)):
        raise ValueError(
            f"{quote(text)} is not an IIO channel; write it as its file has it, like in_voltage0_raw"
        )
    return f"in_{match[1]}"


def _factor(text: str) -> float:
    return Quantity("lx", 1e-9, 1e9)(f"{text}lx" if text[-1:].isdigit() else text)


class Idle(Group):
    dim_after_s: float | None = key("dim_after", _wait_s, default=None)
    dim_to: float | None = key("dim_to", _lit_level, default=None)  # None is DEFAULT_DIM_TO, if that shows
    off_after_s: float | None = key("off_after", _wait_s, default=None)
    hold_input: bool | str = key("hold_input", _hold_input, default=True)
    wake_from_off: bool = key("wake_from_off", boolean, default=False)
    presence: LineKeys | None = key("presence", LineKeys, default=None)

    def problems(self) -> Iterator[tuple[str, str]]:
        if not (self.dim_after_s or self.off_after_s):
            yield "", "needs a time; add `dim_after: 2min`, `off_after: 10min` or both"
        elif self.dim_after_s and self.off_after_s and self.off_after_s <= self.dim_after_s:
            yield "off_after", "must be longer than dim_after; both count from the last input"


class Ambient(Group):
    sensor: str = key("sensor", printable, hint="bh1750")
    channel: str | None = key("channel", _channel, default=None)
    lux_per_unit: float = key("scale", _factor, default=1.0)
    curve: Curve | None = key("curve", Table(_lux, _curve_level, "100lx: 50%"), default=None)
    off_below_lux: float | None = key("off_below", Quantity("lx", 0.001, 200_000), default=None)
    smoothing_s: float = key("smoothing", Quantity("s", 0, 3600), default=5.0)
    hysteresis_percent: float = key("hysteresis", Quantity("%", 1, 50), default=20.0)

    def problems(self) -> Iterator[tuple[str, str]]:
        if self.curve and len(self.curve) < 2:
            yield "curve", "needs two points or more, as in {0lx: 10%, 1000lx: 100%}"


class Change(Group):
    """What one entry of a schedule does."""

    SHORT = "level"

    level: float | None = key("level", _entry_level, hint="80%")  # 0 is off, and None is on
    fade_s: float = key("fade", duration_s, default=1.0)
    days: frozenset[int] = key("days", _Days(), default=frozenset(range(7)))  # Monday is 0


def _with_whole_days(entry: Node) -> Node:
    """Mend `{level: 5, days: sat, sun}`, where the comma has made a key of the second day."""
    pairs: list[tuple[Node, Node]] = []
    for name, node in entry.pairs or ():
        if node.absent and pairs and fold_key(pairs[-1][0].text or "") == "days" and pairs[-1][1].text:
            pairs[-1] = pairs[-1][0], Node(name.line, f"{pairs[-1][1].text}, {name.text}")
        else:
            pairs.append((name, node))
    return Node(entry.line, pairs=pairs) if pairs else entry


class _Changes(Shape):
    """What happens at one moment, which may differ from day to day."""

    kind = Change

    def read(self, place: Place) -> tuple[Change, ...]:
        changes: list[Change] = []
        for item in _each(place, "[{level: 60%, days: [mon, tue]}]"):
            change = read(Change, item._replace(node=_with_whole_days(item.node)))
            if twice := [day for other in changes for day in sorted(other.days & change.days)]:
                raise item.fail(
                    f"{_DAYS[twice[0]][:3]} has two levels at this time; give each its own `days`"
                )
            changes.append(change)
        return tuple(changes)


class _Schedule(Table):
    def _advice(self, name: Node, first: Node, second: Node) -> str:
        both = Node(
            0, items=[_with_whole_days(item) for node in (first, second) for item in node.items or [node]]
        )
        trial = Place(both, "", 0, [])
        if attempt(self.kind, trial) is Invalid or trial.problems:
            return f"remove one, or list both, as in `{name}: [{{level: LEVEL, days: DAYS}}, {{...}}]`"
        return f"write both on one line, as `{name}: {tidy(str(both))}`"


Schedule = tuple[tuple[Moment, tuple[Change, ...]], ...]
SCHEDULE = _Schedule(Moment.parse, _Changes(), "22:30: off")
