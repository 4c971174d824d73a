"""Which entry of a schedule is in force, and how far its fade has got.

Both are always worked out afresh from the time of day, so a late start or a clock jump is no special case.
"""

import time
from collections.abc import Callable

from backlight.board.automation import ANCHORS, Schedule
from backlight.board.location import Location
from backlight.daemon.automation.agenda import Agenda
from backlight.daemon.automation.wallclock import WallClock
from backlight.daemon.loop import Loop
from backlight.state import Period

MAX_LEGS = 100  # a fade goes in legs of a second or more, so that idle and ambient can act in between
CATCH_UP_S = 1  # the longest fade to an entry whose own fade should already have ended
JUST_BEGUN_S = 60  # a clock that is set to later in an entry than this has not seen it begin
_SLACK_S = 0.001  # added to each wait, so that the timer never fires just before the moment


class Timetable:
    def __init__(
        self,
        entries: Schedule,
        location: Location | None,
        clock: WallClock,
        loop: Loop,
        left: Period | None,
        changed: Callable[[], None],
    ) -> None:
        self._agenda, self._clock, self._changed = Agenda(entries, location), clock, changed
        self._timer, self.period = loop.timer(self._review), left
        self._count = sum(len(change.days) for _, changes in entries for change in changes)
        clock.listeners.append(self._review)
        self._recompute()

    def move(self, location: Location | None) -> None:
        if location != self._agenda.location:
            self._agenda.location = location
            self._review()

    def close(self) -> None:
        self._timer.cancel()
        self._clock.listeners.remove(self._review)

    def _review(self) -> None:
        self._recompute()
        self._changed()

    def _recompute(self) -> None:
        time.tzset()
        now_s = self._clock.now_s()
        self.current, self.following = self._agenda.latest(now_s), self._agenda.following(now_s)
        start_s, (anchor, offset_s), change = self.current
        elapsed_s, wait_s = now_s - start_s, self.following.start_s - now_s

        progress, self.fade_s = 1.0, min(change.fade_s, CATCH_UP_S)
        if elapsed_s < change.fade_s:
            legs = min(max(int(change.fade_s), 1), MAX_LEGS)
            progress = min(int(elapsed_s / change.fade_s * legs) + 1, legs) / legs
            self.fade_s = progress * change.fade_s - elapsed_s
            wait_s = min(wait_s, self.fade_s)
        self._timer.start(wait_s + _SLACK_S)

        moment, was = ANCHORS.index(anchor) * 10**6 + offset_s, self.period
        if was and (was.moment, was.level) == (moment, change.level) and elapsed_s >= JUST_BEGUN_S:
            start_s = was.start_s  # a jump to the same entry on another day ends no hold
        self.period = Period(moment, change.level, start_s, progress, *self._before())

    def _before(self) -> tuple[float | None, bool]:
        """Return the level of the latest earlier entry that is not `off`, and whether that is the last."""
        earlier = self.current
        for distance in range(self._count):
            earlier = self._agenda.latest(earlier.start_s - 1)
            if earlier.change.level != 0:
                return earlier.change.level, distance == 0
        return None, False
