"""How long one backlight has gone without input, and the cap that this calls for."""

import logging
from collections.abc import Callable
from typing import TYPE_CHECKING

from backlight.board import automation
from backlight.daemon.automation.inputs import Inputs
from backlight.daemon.loop import Loop
from backlight.state import UNCAPPED, Idle

if TYPE_CHECKING:
    from backlight.daemon.automation.presence import Presence

log = logging.getLogger(__name__)


class IdleTimer:
    def __init__(
        self,
        keys: automation.Idle,
        dim_to: float,
        inputs: Inputs,
        presence: "Presence | None",
        loop: Loop,
        changed: Callable[[], None],
        touched: Callable[[], None],
    ) -> None:
        self.keys, self.presence = keys, presence
        self.active = False  # an input device was used within the first of the two times
        self.obstacle: str | None = None  # why the panel is not dimmed or dark, though its time has come
        self._dim_to, self._inputs, self._clock = dim_to, inputs, loop.clock
        self._changed, self._touched = changed, touched
        self._timer = loop.timer(self.review)
        self._active_timer = loop.timer(self._fall_quiet)
        inputs.listeners.append(self)
        if presence:
            presence.listeners.append(self._sensed)

    def start(self, since_ns: int) -> None:
        """Work the stage out, for a last input at this time."""
        keys, now_ns, cap = self.keys, self._clock.now_ns(), UNCAPPED
        known, self.obstacle = self.obstacle, None
        for after_s, next_cap in ((keys.dim_after_s, self._dim_to), (keys.off_after_s, 0.0)):
            if after_s is None:
                continue
            if (due_ns := since_ns + round(after_s * 1e9)) > now_ns:
                self._timer.start_at(due_ns)
                break
            self.obstacle = self._obstacle(dark=not next_cap)
            cap = cap if self.obstacle else next_cap
        self.stage = Idle(since_ns, cap, over=due_ns <= now_ns)
        if self.obstacle and self.obstacle != known:
            log.warning("idle: not going dark, as %s", self.obstacle)

    def _obstacle(self, *, dark: bool) -> str | None:
        """Say why the user might not get the light back from this stage."""
        if self.presence and not self.presence.trouble:
            return None
        if self.presence and dark:
            return f"the presence sensor is out of reach: {self.presence.trouble}"
        return self._inputs.obstacle(dark=dark)

    def count_from(self, since_ns: int) -> None:
        """Take something that happened at this time as input, unless there has been some since."""
        if since_ns > self.stage.since_ns:
            self.start(since_ns)
            self._changed()

    def activity(self) -> None:
        self.active = True
        self._active_timer.start(self.keys.dim_after_s or self.keys.off_after_s or 0)
        self.start(self._clock.now_ns())
        self._touched()

    def _sensed(self, moved: bool) -> None:
        """Either edge is a sign of someone, and so the idle time counts from their leaving."""
        self.start(self._clock.now_ns() if moved else self.stage.since_ns)
        self._changed()

    def _fall_quiet(self) -> None:
        self.active = False
        self.review()

    def forget_input(self) -> None:
        self._inputs.forget()

    def review(self) -> None:
        self.start(self.stage.since_ns)
        self._changed()

    def hold_input(self, wanted: bool) -> None:
        self._inputs.hold(self, wanted)

    def close(self) -> None:
        self._timer.cancel()
        self._active_timer.cancel()
        self._inputs.listeners.remove(self)
        if self.presence:
            self.presence.listeners.remove(self._sensed)
        self.hold_input(False)
