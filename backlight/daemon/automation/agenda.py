"""When each entry of a schedule comes: its days, daylight saving, and the sun."""

import time
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from typing import NamedTuple

from backlight.board.automation import CLOCK, SUNRISE, SUNSET, Change, Moment, Schedule
from backlight.board.location import Location
from backlight.daemon.automation.sun import DAY_S, Daylight, daylight

_OVERLAP_DAYS = 2  # with its zone and its offset, an entry can come this far from its own day
_SEARCH_DAYS = 400  # longer than any polar day

_Row = tuple[Moment, Change]


class Occurrence(NamedTuple):
    start_s: int
    moment: Moment
    change: Change


def _offset_s(instant_s: int) -> int:
    return time.localtime(instant_s).tm_gmtoff


def _first_instant_s(local_s: int) -> int:
    """Return the first instant at which the local clock reads `local_s` or later.

    That is the first pass of a repeated hour, or the end of a skipped one.
    """
    early_s, late_s = sorted(local_s - _offset_s(local_s + days * DAY_S) for days in (-1, 1))
    if early_s + _offset_s(early_s) >= local_s:
        return early_s
    return early_s + bisect_left(range(early_s, late_s), local_s, key=lambda at_s: at_s + _offset_s(at_s))


class _Run(NamedTuple):
    """One day's entries that count from the same thing, in order. Times are worked out only as needed."""

    rows: list[_Row]
    start_s: Callable[[_Row], int]

    def begun_by(self, at_s: float) -> int:
        """Return how many of them start no later than this."""
        if not self.rows or self.start_s(self.rows[0]) > at_s:
            return 0
        if self.start_s(self.rows[-1]) <= at_s:
            return len(self.rows)
        return bisect_right(self.rows, at_s, key=self.start_s)

    def until(self, other: "_Run") -> "_Run":
        """Drop those that the first of the other run has overtaken."""
        if not other.rows:
            return self
        return self._replace(rows=self.rows[: self.begun_by(other.start_s(other.rows[0]) - 1)])


class Agenda:
    """Days are local, and numbered from Thursday 1 January 1970."""

    def __init__(self, entries: Schedule, location: Location | None) -> None:
        self.location = location
        self._rows: dict[tuple[str, int], list[_Row]] = {}  # by anchor and day of the week
        for moment, changes in entries:
            for change in changes:
                row = moment, change
                for weekday in change.days:
                    self._rows.setdefault((moment.anchor, weekday), []).append(row)
        self._follows_sun = any(moment.follows_sun for moment, _ in entries)

    def latest(self, at_s: float) -> Occurrence:
        """Return the entry that is in force at this instant."""
        return max(self._nearest(at_s, -1), key=lambda each: each.start_s)

    def following(self, at_s: float) -> Occurrence:
        return self.latest(min(each.start_s for each in self._nearest(at_s, 1)))  # the last, if they coincide

    def _nearest(self, at_s: float, direction: int) -> Iterator[Occurrence]:
        """Yield each run's nearest entry before (-1) or after (1) the instant, while one could be nearer."""
        today = int((at_s + _offset_s(int(at_s))) // DAY_S)
        overlap, last = _OVERLAP_DAYS if self._follows_sun else 0, _SEARCH_DAYS
        distance = -max(overlap, 1)  # an hour that repeats at midnight takes the date back
        while distance <= last:
            for run in self._runs(today + direction * distance):
                if 0 <= (index := run.begun_by(at_s) - (direction < 0)) < len(run.rows):
                    yield Occurrence(run.start_s(run.rows[index]), *run.rows[index])
                    last = min(last, distance + overlap)
            distance += 1

    def _on(self, anchor: str, day: int) -> list[_Row]:
        return self._rows.get((anchor, (day + 3) % 7), [])

    def _runs(self, day: int) -> Iterator[_Run]:
        yield _Run(self._on(CLOCK, day), lambda row: _first_instant_s(day * DAY_S + row[0].offset_s))
        if self._follows_sun:
            rising, setting = self._sun_runs(day)
            # An offset can push an entry past the end of a short day or night. We drop that entry, or it
            # would stay in force through the long night or day that follows.
            yield rising.until(setting)
            yield setting.until(self._sun_runs(day + 1)[0])

    def _sun_runs(self, day: int) -> tuple[_Run, _Run]:
        sun = self._daylight(day)
        return (
            _Run(self._on(SUNRISE, day), lambda row: sun.sunrise_s + row[0].offset_s),
            _Run(self._on(SUNSET, day) if sun.sets else [], lambda row: sun.sunset_s + row[0].offset_s),
        )

    def _daylight(self, day: int) -> Daylight:
        assert self.location  # a board that follows the sun is refused without one
        return daylight(self.location, _first_instant_s(day * DAY_S + DAY_S // 2))
