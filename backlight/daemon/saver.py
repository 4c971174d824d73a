"""Which levels to save, and when to write them: seldom, for the sake of SD cards."""

import logging
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from backlight.daemon.loop import Loop
from backlight.guide import Finding, warning
from backlight.state import DEFAULT_LEVEL, saved

log = logging.getLogger(__name__)

QUIET_S = 3  # levels are written once they have been still for this long, so that a held key is one write
LONGEST_S = 60  # the longest delay if they keep changing, and the time between tries after a failure

# Scripts fade out by writing ever lower levels. None of those is what the user wants to come back to.
REST_NS = 1_000_000_000  # a level that stands for this long was meant
FADE_FALLS = 3  # this many falls in a row, with no rest and then darkness, are a fade-out


@dataclass(slots=True)
class _Choice:
    """The level to save for one backlight, and how it came about."""

    level: float
    changed_ns: int = -REST_NS
    rested: float = 0.0  # the last level before this one that stood for REST_NS
    falls: int = 0  # in a row, since then


class Saver:
    """It knows each backlight by its name in lower case."""

    def __init__(self, loop: Loop, path: str) -> None:
        self._now_ns, self._path = loop.clock.now_ns, path
        self._timer = loop.timer(self._due)
        self._first_ns = self._last_ns = 0
        self._failure: Finding | None = None
        self._written: dict[str, float] = {}
        try:
            self._written = saved.read(path)
        except saved.Damaged as error:
            log.warning(
                "%s is unusable (%s); starting at level %g, and keeping it as .damaged",
                path,
                error,
                DEFAULT_LEVEL,
            )
            with suppress(OSError):
                os.replace(path, f"{path}.damaged")
        self._choices = {name: _Choice(level) for name, level in self._written.items()}

    def level(self, name: str) -> float | None:
        choice = self._choices.get(name)
        return choice.level if choice else None

    def findings(self) -> Iterator[Finding]:
        if self._failure:
            yield self._failure

    def offer(self, name: str, level: float) -> None:
        if (choice := self._choices.get(name)) is None:
            choice = self._choices[name] = _Choice(0.0)
        if level != choice.level:
            self._last_ns = now_ns = self._now_ns()
            if now_ns - choice.changed_ns >= REST_NS:
                choice.rested, choice.falls = choice.level or DEFAULT_LEVEL, 0
            choice.falls = choice.falls + 1 if level < choice.level else 0
            choice.level, choice.changed_ns = level, now_ns
            if self._timer.due_ns is None or self._failure:
                self._first_ns = now_ns
                self._timer.start(QUIET_S)

    def offer_in_dark(self, name: str, level: float) -> float:
        """Return the level to come back to: this one, or after a fade-out the last that rested."""
        choice = self._choices.get(name)
        if choice and choice.falls >= FADE_FALLS and self._now_ns() - choice.changed_ns < REST_NS:
            level = choice.rested
        self.offer(name, level)
        self._choices[name] = _Choice(level)  # it counts as rested
        return level

    def _due(self) -> None:
        due_ns = min(self._last_ns + QUIET_S * 10**9, self._first_ns + LONGEST_S * 10**9)
        if due_ns > self._now_ns():
            self._timer.start_at(due_ns)
        else:
            self.flush()

    def flush(self) -> None:
        self._timer.cancel()
        levels = {name: choice.level for name, choice in self._choices.items()}
        try:
            if levels != self._written:
                saved.write(self._path, levels)
        except OSError as error:
            cause = f"cannot save the level in {self._path} ({error.strerror}), so a reboot would lose it"
            remedy = "free some space there, and see that the disk is writable"
            if not self._failure:
                log.warning("%s; %s", cause, remedy)
            self._failure = warning("saved levels", cause, remedy)
            self._timer.start(LONGEST_S)
        else:
            self._written, self._failure = levels, None
