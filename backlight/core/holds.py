"""How each hold ends by itself. Apart from these rules, only a command changes the wish."""

from backlight.core.decision import idle_in_force
from backlight.state import Conditions, Holds, Wish


def lapsed(wish: Wish, was: Conditions, now: Conditions) -> Wish:
    """Return the wish without the holds that this change in the conditions ends."""
    if (was.period and was.period.identity) != (now.period and now.period.identity):
        wish = _at_new_entry(wish, was) if now.period else _without_schedule(wish)
    holds, light, idle = wish.holds, now.light, idle_in_force(wish, now)

    if light is None:
        holds = holds._replace(light=None, fixed=holds.fixed and now.period is not None)
    elif holds.light == () and light.band:
        holds = holds._replace(light=light.band)
    elif holds.light and light.average is not None and not holds.light[0] <= light.average <= holds.light[1]:
        holds = holds._replace(light=None)

    if now.idle is None:
        holds = holds._replace(woken=False, kept_awake=False)
    elif idle and idle.over:
        holds = holds._replace(woken=False)
    return wish._replace(holds=holds)


def released(wish: Wish) -> Wish:
    """Return the wish with the level and the power left to the schedule."""
    holds = wish.holds._replace(level=False, light=None, on=False)
    return wish._replace(power=True, zeroed=False, bl_power=0, holds=holds)


def _at_new_entry(wish: Wish, was: Conditions) -> Wish:
    """An entry ends every hold but the two switches, and notes where those holds had the light."""
    holds = wish.holds
    level_before = lit_before = None
    if holds.level and (holds.light is not None or not was.light):
        level_before = wish.level
    elif was.period and was.period.level == 0:
        level_before = holds.level_before  # one `off` after another keeps the same level
    if not wish.lit or holds.on or holds.woken or holds.kept_awake:
        lit_before = wish.lit
    holds = holds._replace(woken=False, level_before=level_before, lit_before=lit_before)
    return released(wish._replace(holds=holds))


def _without_schedule(wish: Wish) -> Wish:
    holds = wish.holds
    return wish._replace(
        holds=Holds(
            light=holds.light, fixed=holds.fixed, kept_awake=holds.kept_awake, stirred_ns=holds.stirred_ns
        )
    )
