"""What `backlight selftest` should do with a backlight. The owner works it out from the board it runs."""

from collections.abc import Sequence
from typing import NamedTuple

from backlight.core.controller import Controller
from backlight.core.levels import Levels
from backlight.driver import Driver

_SWEEP_LEVELS = range(5, 101, 5)
_SHORT_SWEEP_LEVELS = (50,)  # for a device that each write wears
_DIM_LIGHTNESSES = range(1, 51)  # up to about a fifth of the full current

Rung = tuple[int, float]  # a step, and the level that gives it


class Plan(NamedTuple):
    """It crosses the socket as JSON."""

    keys: str  # the backlight's entry in the board file, on one line
    sweep: list[int]  # steps, from the lowest up to the one for max_level
    strings: list[int]  # those that can be lit alone
    readable: bool  # the chip can be asked for its step
    reports_faults: bool
    passes_through_full: bool
    sense_ohm: float | None
    # A daemon of an older release sends neither of these.
    rungs: Sequence[Rung] = ()  # the dim steps above the lowest, among which to look for min_level
    min_step: int = 1  # the step for min_level


def make(controller: Controller) -> Plan:
    driver, levels = controller.driver, controller.levels
    sweep = _SHORT_SWEEP_LEVELS if driver.SLOW else _SWEEP_LEVELS
    steps = {1, levels.step(100), *(levels.nearest(level) for level in sweep if level < levels.high)}
    dim_steps = sorted(set(map(Levels(driver.scale).nearest, _DIM_LIGHTNESSES)))
    has_faults = type(driver).read_faults is not Driver.read_faults
    return Plan(
        keys=str(controller.entry.source),
        sweep=sorted(steps),
        strings=list(driver.separate_strings),
        readable=driver.POLLED or controller.shared,
        reports_faults=has_faults and (driver.POLLED or driver.fault_fd() is not None),
        passes_through_full=driver.PASSES_THROUGH_FULL,
        sense_ohm=driver.sense_ohm,
        rungs=[(step, levels.of_step(step)) for step in dim_steps if 1 < step < levels.step(100)],
        min_step=levels.nearest(levels.low),
    )
