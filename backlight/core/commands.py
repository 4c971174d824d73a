"""What a front end can ask of a backlight, and how each request changes the wish. Nothing here moves a pin.

These are plain classes, because each named tuple or dataclass would slow every command's start.
"""

from typing import TYPE_CHECKING

from backlight.core.decision import BLANKED, DARK_ROOM
from backlight.core.holds import lingering, released
from backlight.core.values import Value
from backlight.errors import UsageError
from backlight.state import DEFAULT_LEVEL, Holds, Wish
from backlight.units import show

if TYPE_CHECKING:
    from backlight.core.controller import Controller

POWER_OFF = 4  # the kernel's BACKLIGHT_POWER_OFF


class Change:
    """A command that changes the wish. The new wish stands only once the light has followed it."""

    gentle = False  # it leaves a running fade to the same step alone, and its own fade yields to automation

    def __init__(self, fade_ns: int = 0) -> None:
        self.fade_ns = fade_ns

    def applied(self, wish: Wish, light: "Controller") -> Wish | None:
        """Return the new wish, or None if the command does nothing. `light` is only read."""
        raise NotImplementedError


def _switched(wish: Wish, light: "Controller", on: bool) -> Holds:
    """On or off by hand holds against the schedule and a dark room, and counts as input."""
    conditions, holds = light.state.conditions, wish.holds
    if conditions.period:
        holds = holds._replace(on=on, woken=False)
    if conditions.light:
        holds = holds._replace(in_dark=on and conditions.light.too_dark)
    return _stirred(holds, light) if conditions.idle else holds


def _stirred(holds: Holds, light: "Controller") -> Holds:
    return holds._replace(stirred_ns=light.clock.now_ns())


def _is_dark(light: "Controller") -> bool:
    """A command works on a blanked output as it would on one that shows."""
    return not light.target and light.decision.reason is not BLANKED


def _at_level(wish: Wish, light: "Controller", level: float, power: bool, on: bool | None) -> Wish:
    """A level holds against the sources that the board has. Level 0 is an off, and holds no level.

    `on` is the hold on the power that comes with it, or None if the command does not count as input.
    """
    conditions, holds = light.state.conditions, wish.holds
    if conditions.idle or conditions.light or conditions.period:
        holds = holds if on is None else _switched(wish, light, on)
        if level:
            band = conditions.light and (conditions.light.band or ())
            holds = holds._replace(level=conditions.period is not None, light=band)
    bl_power = 0 if power else wish.bl_power
    return Wish(level or wish.level, level or wish.chosen_level, power, not level, bl_power, holds, True)


class Set(Change):
    """Without `wake`, a dark panel stays dark and a dimmed one dimmed, and idle goes on counting."""

    def __init__(self, value: Value, fade_ns: int = 0, wake: bool = True) -> None:
        self.value, self.fade_ns, self.gentle = value, fade_ns, not wake

    def applied(self, wish: Wish, light: "Controller") -> Wish | None:
        kind, level = self.value
        if kind == "change":
            if level == 0 or (level < 0 and not self.gentle and _is_dark(light)):
                return None
            level = light.levels.moved(light.decision.level, level)
        elif kind == "mA":
            level = _level_for(level, light)
        if self.gentle:
            return _at_level(wish, light, level, wish.lit if level else wish.power, None)
        return _at_level(wish, light, level, True, True)


def _level_for(current_ma: float, light: "Controller") -> float:
    full_ma, current = light.driver.full_scale_ma, show(current_ma, "mA")
    if full_ma is None:
        cause = f"{light.name}: its LED current is not known, so {current} has no level"
        raise UsageError(cause, "give a level from 0 to 100")
    if current_ma > full_ma * (1 + 5e-4):  # the margin accepts the rounded figure that status shows
        raise UsageError(
            f"{light.name}: {current} is above the full scale", f"use up to {show(full_ma, 'mA')}"
        )
    return current_ma and light.levels.of_step(light.driver.scale.nearest(current_ma / full_ma))


class WriteBrightness(Change):
    """As in the kernel's file: it ends the dark of idle or of a dark room, but not an off."""

    def __init__(self, level: float) -> None:
        self.level, self.fade_ns = level, 0

    def applied(self, wish: Wish, light: "Controller") -> Wish:
        on = light.decision.power or light.decision.reason is DARK_ROOM
        return _at_level(wish, light, self.level, wish.power, on)


class WritePower(Change):
    """As in the kernel's file: 0 is on, any other number is off, and the level stays, even if it is 0."""

    def __init__(self, number: int) -> None:
        self.number, self.fade_ns = number, 0

    def applied(self, wish: Wish, light: "Controller") -> Wish:
        holds = _switched(wish, light, not self.number)
        return wish.but(power=not self.number, bl_power=self.number, holds=holds, asked=True)


class On(Change):
    def applied(self, wish: Wish, light: "Controller") -> Wish:
        holds = _switched(wish, light, True)
        return wish.but(power=True, zeroed=False, bl_power=0, holds=holds, asked=True)


class Off(Change):
    def applied(self, wish: Wish, light: "Controller") -> Wish:
        return wish.but(power=False, holds=_switched(wish, light, False), asked=True)


class Toggle(Change):
    def applied(self, wish: Wish, light: "Controller") -> Wish:
        failed_to_light = light.target and light.step == 0
        return (On if _is_dark(light) or failed_to_light else Off)().applied(wish, light)


class Found(Change):
    """Makes the wish describe a chip that we did not put where it is. A level of None means that it is lit.

    Nobody is known to have asked for this, so it is never saved, and a daemon starts at the saved level.
    """

    def __init__(self, level: float | None) -> None:
        self.level, self.fade_ns = level, 0

    def applied(self, wish: Wish, light: "Controller") -> Wish:
        command = Off() if self.level == 0 else On() if self.level is None else Set(("level", self.level))
        return (command.applied(wish, light) or wish).but(chosen_level=wish.chosen_level, asked=False)


class Switch(Change):
    """A change that names no output. It is done once it is taken, and nobody waits for its fade."""

    gentle = True


class Auto(Switch):
    """On ends every hold. Off keeps the present level until then, though the schedule still switches."""

    def __init__(self, on: bool = True) -> None:
        self.on, self.fade_ns = on, 1_000_000_000

    def applied(self, wish: Wish, light: "Controller") -> Wish | None:
        conditions = light.state.conditions
        if not (conditions.period or conditions.light):
            return None
        if not self.on:
            return wish.but(level=light.decision.lit_level, holds=wish.holds._replace(fixed=True))
        wish = wish.but(holds=wish.holds._replace(fixed=False, light=None, in_dark=False))
        return released(wish) if conditions.period else wish


class Wake(Switch):
    """What a tap does: it ends idle and the night, and with `wake_from_off` an off by hand too."""

    def applied(self, wish: Wish, light: "Controller") -> Wish | None:
        keys = light.entry.options.idle
        if not (
            keys and light.state.conditions.idle
        ):  # with no idle time to end it, it lasts until there is light
            in_dark = light.decision.reason is DARK_ROOM
            return wish.but(holds=wish.holds._replace(in_dark=True)) if in_dark else None
        if not (wish.lit or keys.wake_from_off):
            return None
        holds = _stirred(wish.holds, light)
        if not (light.decision.power and wish.lit):
            holds = holds._replace(on=False, woken=True)
        return wish.but(power=True, zeroed=False, bl_power=0, holds=holds)


class KeepAwake(Switch):
    """On wakes the panel as a tap would. Idle and the night then leave it lit, but `off` still works."""

    def __init__(self, on: bool) -> None:
        self.on, self.fade_ns = on, 0

    def applied(self, wish: Wish, light: "Controller") -> Wish | None:
        if not (light.state.conditions.idle and (self.on or wish.holds.kept_awake)):
            return None
        wish = (Wake().applied(wish, light) or wish) if self.on else lingering(wish, light.state.conditions)
        return wish.but(holds=_stirred(wish.holds, light)._replace(kept_awake=self.on))


class ReturnTo(Switch):
    """Ends a script's fade-out: the user's level is the one from before it."""

    def __init__(self, level: float) -> None:
        self.level, self.fade_ns = level, 0

    def applied(self, wish: Wish, light: "Controller") -> Wish:
        return wish.but(level=self.level if wish.zeroed else wish.level, chosen_level=self.level)


class Start(Switch):
    """The daemon's start. If nobody has asked for anything since the boot, it asks for the saved level."""

    def __init__(self, saved_level: float | None) -> None:
        self.saved_level, self.fade_ns = saved_level, 0

    def applied(self, wish: Wish, light: "Controller") -> Wish:
        chosen = wish.chosen_level or self.saved_level
        if wish.asked:
            return wish.but(chosen_level=chosen)
        if chosen is None and light.shared and wish.lit:  # a display that works keeps its brightness
            chosen = wish.level
        return Wish(chosen or DEFAULT_LEVEL, chosen, power=True, zeroed=False, asked=True)


# These move the chip, and leave the wish alone.


class Flash:
    pass


class Reset:
    """Restarts the chip, and forgets its faults."""


class ShowStep:
    """A step of the self-test, on one string or on all. It lasts until EndTest, or any other change."""

    def __init__(self, step: int, string: int | None = None) -> None:
        self.step, self.string = step, string


class EndTest:
    pass


Command = Change | Flash | Reset | ShowStep | EndTest


def named(verb: str, fade_ns: int = 0) -> Command:
    """Return the command for a word of the socket protocol that takes no value."""
    if verb in ("on", "off", "toggle"):
        return {"on": On, "off": Off, "toggle": Toggle}[verb](fade_ns)
    others: dict[str, type[Auto | Wake | Flash | Reset]] = {
        "auto": Auto,
        "wake": Wake,
        "flash": Flash,
        "reset": Reset,
    }
    return others[verb]()
