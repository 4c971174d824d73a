"""What the light should show, and why. It follows from the wish and the conditions, and from nothing else.

The numbers in the comments are those of the rules in docs/reference/automation.md.
"""

from enum import Enum
from typing import NamedTuple

from backlight.state import AMBIENT, DEFAULT_LEVEL, IDLE, SCHEDULE, UNCAPPED, USER, Conditions, Idle, Wish


class Reason(Enum):
    """Each has the source that `status` and MQTT show for it."""

    OFF_BY_HAND = USER, "off"
    SCHEDULED_OFF = SCHEDULE, "off"
    NO_INPUT = IDLE, "cap"
    LEVEL_BY_HAND = USER, "level"
    SENSOR = AMBIENT, "level"
    ENTRY = SCHEDULE, "level"

    def __init__(self, source: str, effect: str) -> None:
        self.source = source


class Decision(NamedTuple):
    output: float  # the level that the LEDs get; 0 is dark
    reason: Reason
    level: float  # what `get` shows: the level before idle has lowered it, which is kept through an off
    power: bool
    cap: float  # idle's limit
    lit_level: float  # the level that `on` would show


def decide(wish: Wish, conditions: Conditions) -> Decision:
    holds, period, light = wish.holds, conditions.period, conditions.light

    # The level. One that was set by hand holds (1), and otherwise the lower of the other two wins (3).
    level, reason = wish.level, Reason.LEVEL_BY_HAND
    sensed = light.level if light and holds.light is None and not holds.fixed else None
    if period and not holds.level and not holds.fixed:
        level, reason = _scheduled_level(wish, conditions, sensed), Reason.ENTRY
    if sensed and (reason is not Reason.ENTRY or sensed <= level):
        level, reason = sensed, Reason.SENSOR

    # Lit or dark. Off by hand holds, and so does on (2). Idle only lowers the result (4).
    night = is_night(wish, conditions)
    idle = idle_in_force(wish, conditions)
    cap = idle.cap if idle else UNCAPPED
    if wish.zeroed or not wish.power:
        shown = 0.0 if wish.zeroed else level
        return Decision(0.0, Reason.OFF_BY_HAND, shown, wish.power and not night, UNCAPPED, level)
    if night:
        return Decision(0.0, Reason.SCHEDULED_OFF, level, False, UNCAPPED, level)
    if cap < level:
        return Decision(cap, Reason.NO_INPUT, level, True, cap, level)
    return Decision(level, reason, level, True, cap, level)


def is_night(wish: Wish, conditions: Conditions) -> bool:
    """Say whether an `off` entry has done its fade, and the user has not overruled it."""
    period = conditions.period
    if not period or period.level != 0 or _overrules_off(wish):
        return False
    return period.progress == 1 or not _was_lit(wish, conditions)


def idle_in_force(wish: Wish, conditions: Conditions) -> Idle | None:
    """A command counts as input, so it makes an earlier count of the idle time void."""
    idle, holds = conditions.idle, wish.holds
    return idle if idle and idle.since_ns >= holds.stirred_ns and not holds.kept_awake else None


def _overrules_off(wish: Wish) -> bool:
    return wish.holds.on or wish.holds.woken or wish.holds.kept_awake


def _was_lit(wish: Wish, conditions: Conditions) -> bool:
    """Say whether the panel was lit as the present entry began."""
    assert conditions.period
    return conditions.period.lit_before if wish.holds.lit_before is None else wish.holds.lit_before


def _scheduled_level(wish: Wish, conditions: Conditions, sensed: float | None) -> float:
    """Return the level that the entry's fade has reached. For an `off`, that ends as the level it keeps."""
    period = conditions.period
    assert period
    for_on = sensed or wish.chosen_level or DEFAULT_LEVEL
    last = period.last_lit_level or for_on
    before = wish.holds.level_before or min(last, sensed or last)
    start = before if _was_lit(wish, conditions) else 0.0
    end = for_on if period.level is None else period.level
    if not end and (period.progress == 1 or not start or _overrules_off(wish)):
        return last if sensed else before  # with a sensor, the last ceiling lasts through an off
    if period.progress == 1 or start == end:
        return end
    return max(round(start + (end - start) * period.progress, 2), 0.01)
