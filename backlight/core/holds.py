"""How each hold ends by itself. Apart from these rules, only a command changes the wish."""

from backlight.core.decision import idle_in_force
from backlight.state import Conditions, Wish


def lapsed(wish: Wish, was: Conditions, now: Conditions) -> Wish:
    """Return the wish without the holds that this change in the conditions ends."""
    if (was.period and was.period.identity) != (now.period and now.period.identity):
        wish = _at_new_entry(wish, was) if now.period else _without_schedule(wish)
    if was.claimed and not now.claimed:
        wish = lingering(wish, now)
    holds, light, idle = wish.holds, now.light, idle_in_force(wish, now)

    if light is None:
        holds = holds._replace(light=None, fixed=holds.fixed and now.period is not None)
    elif holds.light == () and light.band:
        holds = holds._replace(light=light.band)
    elif holds.light and light.average is not None and not holds.light[0] <= light.average <= holds.light[1]:
        holds = holds._replace(light=None)

    if not (light and light.too_dark):
        holds = holds._replace(in_dark=False)

    if now.idle is None:
        holds = holds._replace(woken=False, kept_awake=False)
    elif idle and idle.over:
        holds = holds._replace(woken=False)
    return wish.but(holds=holds)


def released(wish: Wish) -> Wish:
    """Return the wish with the level and the power left to the schedule."""
    holds = wish.holds._replace(level=False, light=None, on=False, in_dark=False)
    return wish.but(power=True, zeroed=False, bl_power=0, holds=holds)


def lingering(wish: Wish, conditions: Conditions) -> Wish:
    """Return the wish of a panel that is no longer kept awake. At night it stays lit for the idle time."""
    period, light = conditions.period, conditions.light
    night = (period and period.level == 0) or (light and light.too_dark)
    return wish.but(holds=wish.holds._replace(woken=bool(wish.lit and night)))


def _at_new_entry(wish: Wish, was: Conditions) -> Wish:
    """An entry ends every hold but the two switches, and notes where those holds had the light."""
    holds = wish.holds
    level_before = lit_before = None
    if holds.level and (holds.light is not None or not was.light):
        level_before = wish.level
    elif was.period and was.period.level == 0:
        level_before = holds.level_before  # one `off` after another keeps the same level
    if not wish.lit or holds.on or holds.woken or holds.kept_awake or was.claimed:
        lit_before = wish.lit
    holds = holds._replace(woken=False, level_before=level_before, lit_before=lit_before)
    return released(wish.but(holds=holds))


def _without_schedule(wish: Wish) -> Wish:
    return wish.but(holds=wish.holds._replace(level=False, on=False, level_before=None, lit_before=None))
