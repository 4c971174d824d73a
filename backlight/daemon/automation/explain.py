"""The words in which `status` gives the decision's reason, what is held, and what comes next."""

from collections.abc import Iterator
from datetime import datetime
from typing import TYPE_CHECKING

from backlight.core import decision as rules
from backlight.daemon.hooks import Explanation
from backlight.units import plain

if TYPE_CHECKING:
    from backlight.daemon.automation.agenda import Occurrence
    from backlight.daemon.automation.sources import Sources


def of(sources: "Sources") -> Explanation:
    following = sources.timetable and sources.timetable.following
    return Explanation(
        reason="; ".join([_reason(sources), *_asides(sources)]),
        hold="; ".join(_holds(sources)) or None,
        next_entry=f"{_when(following)}, {_entry(following)}" if following else None,
    )


def _when(occurrence: "Occurrence") -> str:
    start = datetime.fromtimestamp(occurrence.start_s).astimezone()
    return f"{start.isoformat()} ({start:%a}, {start.tzname()})"


def _entry(occurrence: "Occurrence") -> str:
    level = occurrence.change.level
    return f"`{occurrence.moment}: {'on' if level is None else f'{plain(level)}%' if level else 'off'}`"


def _reason(sources: "Sources") -> str:
    decision, holds, timetable = (
        sources.controller.decision,
        sources.controller.state.wish.holds,
        sources.timetable,
    )
    match decision.reason:
        case rules.OFF_BY_HAND:
            return "switched off by hand"
        case rules.DARK_ROOM:
            return "the room is darker than off_below"
        case rules.BLANKED:
            return "the display's output is off"
        case rules.NO_INPUT:
            return f"{'dimmed' if decision.output else 'dark'} for want of input"
        case rules.SENSOR:
            lux = sources.meter and sources.meter.lux
            return "the sensor's last reading" if lux is None else f"the sensor reads {lux:.0f}lx"
        case rules.ENTRY | rules.SCHEDULED_OFF if timetable:
            entry = f"the entry {_entry(timetable.current)}, since {_when(timetable.current)}"
            if timetable.current.change.level != 0 or not (holds.woken or holds.on):
                return entry
            return f"{entry}, but {'input has woken it' if holds.woken else 'it was switched on by hand'}"
    return "the level that was last set"


def _asides(sources: "Sources") -> Iterator[str]:
    controller, idle = sources.controller, sources.idle
    counting = rules.idle_in_force(controller.state.wish, controller.state.conditions)
    if idle and idle.obstacle and counting and controller.decision.output:
        yield f"not dark, as {idle.obstacle}"
    if sources.waits_for_input():
        yield "input wakes it"


def _holds(sources: "Sources") -> Iterator[str]:
    wish, scheduled = sources.controller.state.wish, sources.timetable is not None
    holds, until_entry = wish.holds, "until the next entry or `backlight auto`"
    if holds.fixed:
        yield "automatic brightness is off, until `backlight auto`"
    elif holds.light is not None:
        yield f"the level, until {'the next entry, ' * scheduled}a marked change of light or `backlight auto`"
    elif holds.level:
        yield f"the level{' (against the schedule only)' if sources.meter else ''}, {until_entry}"
    elif holds.on and wish.lit:
        yield f"on, {until_entry}"
    if scheduled and not wish.lit:
        yield f"off, {until_entry}"
    if holds.kept_awake:
        yield "kept awake, until Home Assistant's switch is turned off"
    if holds.in_dark:
        yield "on in the dark, until there is light or `backlight auto`"
    if sources.idle:
        yield from (f"kept awake by {claim}" for claim in sources.claims())
