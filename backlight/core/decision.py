"""What the light should show, and why. It follows from the wish and the conditions, and from nothing else.

The numbers in the comments are those of the rules in docs/reference/automation.md.
"""

from backlight.state import AMBIENT, DEFAULT_LEVEL, IDLE, SCHEDULE, UNCAPPED, USER, Conditions, Idle, Wish


class Reason:
    """Why the output is what it is. The constants below are the only ones."""

    def __init__(self, source: str) -> None:
        self.source = source  # what `status` and MQTT call it


OFF_BY_HAND, LEVEL_BY_HAND = Reason(USER), Reason(USER)
SCHEDULED_OFF, ENTRY = Reason(SCHEDULE), Reason(SCHEDULE)
DARK_ROOM, SENSOR = Reason(AMBIENT), Reason(AMBIENT)
NO_INPUT, BLANKED = Reason(IDLE), Reason(IDLE)


class Decision:
    def __init__(
        self, output: float, reason: Reason, level: float, power: bool, cap: float, zeroed: bool
    ) -> None:
        self.output, self.reason = output, reason  # the level that the LEDs get, where 0 is dark
        self.lit_level, self.cap = level, cap  # the level that `on` would show, and idle's limit on it
        self.level, self.power = 0.0 if zeroed else level, power  # as `get` shows them


def decide(wish: Wish, conditions: Conditions) -> Decision:
    holds, period, light = wish.holds, conditions.period, conditions.light

    # The level. One that was set by hand holds (1), and otherwise the lower of the other two wins (3).
    level, reason = wish.level, LEVEL_BY_HAND
    sensed = light.level if light and holds.light is None and not holds.fixed else None
    if period and not holds.level and not holds.fixed:
        level, reason = _scheduled_level(wish, conditions, sensed), ENTRY
    if sensed and (reason is not ENTRY or sensed <= level):
        level, reason = sensed, SENSOR

    # The power. Off by hand holds, and on by hand holds against the night (2).
    night = None
    if period and _is_scheduled_off(wish, conditions):
        night = SCHEDULED_OFF
    elif light and light.too_dark and not (holds.in_dark or _is_awake(wish, conditions)):
        night = DARK_ROOM
    if wish.zeroed or not wish.power:
        return Decision(0.0, OFF_BY_HAND, level, wish.power and not night, UNCAPPED, wish.zeroed)
    if night:
        return Decision(0.0, night, level, False, UNCAPPED, False)

    # Idle only lowers the result (4), and a blanked output is dark whatever else is wanted (5).
    idle = conditions.idle and idle_in_force(wish, conditions)
    output, cap = level, idle.cap if idle else UNCAPPED
    if cap < level:
        output, reason = cap, NO_INPUT
    if conditions.blanked and output:
        output, reason = 0.0, BLANKED
    return Decision(output, reason, level, True, cap, False)


def idle_in_force(wish: Wish, conditions: Conditions) -> Idle | None:
    """Return idle's stage, unless something stands in for input: a later command, presence or a claim."""
    idle, holds = conditions.idle, wish.holds
    if not idle or holds.stirred_ns > idle.since_ns or conditions.present:
        return None
    return None if holds.kept_awake or conditions.claimed else idle


def _is_awake(wish: Wish, conditions: Conditions) -> bool:
    return wish.holds.woken or wish.holds.kept_awake or conditions.claimed


def _is_scheduled_off(wish: Wish, conditions: Conditions) -> bool:
    """Say whether an `off` entry has done its fade, and the user has not overruled it."""
    period = conditions.period
    if not period or period.level != 0 or wish.holds.on or _is_awake(wish, conditions):
        return False
    return period.progress == 1 or not _was_lit(wish, conditions)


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
    if not end and (period.progress == 1 or not start or wish.holds.on or _is_awake(wish, conditions)):
        return last if sensed else before  # with a sensor, the last ceiling lasts through an off
    if period.progress == 1 or start == end:
        return end
    return max(round(start + (end - start) * period.progress, 2), 0.01)
