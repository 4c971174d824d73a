"""What is remembered about a backlight. `live` keeps it until the next boot, and `saved` beyond that.

The Wish is what the user has asked for, and the Conditions are what the automation's sources report. The rest
are facts about the chip. What the light should show is not kept: core/decision.py works it out.
"""

from typing import NamedTuple

from backlight.fields import Fields

USER, AMBIENT, SCHEDULE, IDLE = SOURCES = "user", "ambient", "schedule", "idle"
DEFAULT_LEVEL = 50.0
UNCAPPED = 100.0

Band = tuple[float, ...]  # the least and the most light, as the logarithms of ambient.py


class Holds(NamedTuple):
    """How the user's commands overrule the automation. core/holds.py has the rule that ends each."""

    level: bool = False  # the user's level stands against the schedule
    light: Band | None = None  # it stands against ambient in this light; () until the sensor's first reading
    on: bool = False  # the user has switched on, which stands against a scheduled off
    in_dark: bool = False  # the user has asked for light in a room that is darker than off_below
    woken: bool = False  # a tap has ended an off
    fixed: bool = False  # automatic brightness is switched off
    kept_awake: bool = False
    stirred_ns: int = 0  # the time of the last command that counts as input
    # Where the holds that the present entry ended had the light. An `off` keeps that level, and a fade starts
    # from it. Each is None if the entry before was in charge.
    level_before: float | None = None
    lit_before: bool | None = None


NO_HOLDS = Holds()


class Wish(Fields):
    def __init__(
        self,
        level: float = DEFAULT_LEVEL,
        chosen_level: float | None = None,
        power: bool = False,
        zeroed: bool = True,
        bl_power: int = 0,
        holds: Holds = NO_HOLDS,
        asked: bool = False,
    ) -> None:
        self.level = level  # above 0, and exactly as it was asked for
        self.chosen_level = chosen_level  # the last level that the user named; only this one is saved
        self.power = power
        self.zeroed = zeroed  # the user has set level 0, which is an off that reads back as a level
        self.bl_power = bl_power  # the number written to the file of this name, until the power returns
        self.holds = holds
        self.asked = asked  # if not, this only describes how the chip was found

    @property
    def lit(self) -> bool:
        return self.power and not self.zeroed


class Idle(NamedTuple):
    since_ns: int  # the time of the last input
    cap: float = UNCAPPED  # the most that the panel may show by now; 0 is dark
    over: bool = False  # the last of dim_after and off_after has passed


class Light(NamedTuple):
    level: float | None = None  # what the curve gives for `settled`; None before the first reading
    settled: float | None = None  # the light that ambient has settled on
    too_dark: bool = False  # it is below off_below
    # These two are None until this process has had a reading.
    average: float | None = None
    band: Band | None = None  # the light that is not markedly different from now


class Period(NamedTuple):
    """The schedule's entry that is in force. A level of 0 is `off`, and None is `on`."""

    moment: int  # which entry it is; a time of day is its seconds after midnight
    level: float | None
    start_s: int
    progress: float = 1.0  # the share of its fade that is done by the end of the present leg
    last_lit_level: float | None = None  # of the latest entry before it that was not `off`
    lit_before: bool = True  # the entry just before it was not `off`

    @property
    def identity(self) -> object:
        return self[:3]


class Conditions(Fields):
    """A part is None where the board lacks the feature. With no daemon, they stay as it left them."""

    def __init__(
        self,
        idle: Idle | None = None,
        light: Light | None = None,
        period: Period | None = None,
        present: bool = False,
        claimed: bool = False,
        blanked: bool = False,
    ) -> None:
        self.idle, self.light, self.period = idle, light, period
        self.present = present  # the presence sensor is active
        self.claimed = claimed  # a client has asked to keep it awake
        self.blanked = blanked  # the display's output is off; this alone is not recorded


class Health(NamedTuple):
    """What the chip has reported, and when it may next be disturbed."""

    faults: tuple[str, ...] = ()  # latched until a reset
    trips: int = 0  # how many times in a row a protection has stopped the chip
    tripped_ns: int = 0
    flashed: bool = False  # we asked for a flash, so the timeout flag that follows is no fault
    cooled_ns: int = 0  # no flash may start before this time
    resets: int = 0  # how often the chip was found to have reset while it was lit
    i2c_failures: int = 0


class Seen(NamedTuple):
    """A shared device as it was last written or read. Any difference from this is someone else's doing."""

    on: bool = False  # as a program last wrote it, whatever the kernel has done since
    parked_step: int | None = 0  # the step that it holds while it is dark; None if that write failed
    outside_step: int = 0  # another program chose this step, so it stands even beyond the board's limits
    marks: tuple[int, ...] | None = None  # see Driver.marks()


class State:
    """All of it. Only a backlight's Controller, and the parts of the core under it, change this object."""

    __slots__ = ("conditions", "health", "moving", "seen", "stamp", "step", "wish")

    def __init__(self, wish: Wish | None = None) -> None:
        self.wish, self.conditions = wish or Wish(), Conditions()
        self.step: int | None = None  # the chip's step; None in mid-change, or after a failure
        self.moving = False  # the owner has more to do, so the chip may be on a step that nobody asked for
        self.health = Health()
        self.seen: Seen | None = None
        self.stamp: int | None = None  # the GPIO chip's timestamp when the step was counted; see memory.py
