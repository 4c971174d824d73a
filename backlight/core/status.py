"""What `status()` returns."""

import json
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from backlight.core.controller import Controller


@dataclass(frozen=True, kw_only=True)
class Status:
    name: str
    chip: str
    level: float  # as requested
    power: bool
    source: str  # what set the present output: user, ambient, schedule or idle
    step: int | None  # the chip's, from 0 (dark) to steps; None if it cannot be told
    steps: int
    current_ma: float | None  # per string, as the datasheet gives it for that step
    full_scale_ma: float | None  # None if the board does not give it; current_ma is then None too
    faults: tuple[str, ...]  # latched until reset()
    warnings: tuple[str, ...]
    min_level: float = 0.0
    max_level: float = 100.0
    # From the daemon's status(), for a backlight with automation. They are words for people to read.
    reason: str | None = None  # why the source asks for this output
    hold: str | None = None  # what is held by hand, and until when
    next_entry: str | None = None  # the schedule's; it begins with the time in ISO 8601

    @classmethod
    def _from_json(cls, text: str) -> Self:
        """The daemon may be of another release, with more keys or fewer."""
        given = json.loads(text)
        given.update(faults=tuple(given["faults"]), warnings=tuple(given["warnings"]))
        return cls(**{field.name: given[field.name] for field in fields(cls) if field.name in given})


def of(controller: "Controller") -> Status:
    decision, driver = controller.decision, controller.driver
    step, full_ma = driver.position() or controller.step, driver.full_scale_ma
    share = driver.scale.fraction(step) if step else 0.0
    doubts = () if controller.activity else controller.chip.doubts(decision)
    return Status(
        name=controller.name,
        chip=driver.NAME.lower(),
        level=decision.level,
        power=decision.power,
        source=decision.reason.source,
        step=step,
        steps=driver.scale.steps,
        current_ma=None if step is None or full_ma is None else full_ma * share,
        full_scale_ma=full_ma,
        min_level=controller.levels.low,
        max_level=controller.levels.high,
        faults=controller.faults,
        warnings=tuple(map(str, (*controller.concerns(), *doubts))),
    )
