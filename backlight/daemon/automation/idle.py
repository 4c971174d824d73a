"""How long one backlight has gone without input, and the cap that this calls for."""

import logging
from collections.abc import Callable

from backlight.board import automation
from backlight.daemon.automation.inputs import Inputs
from backlight.daemon.loop import Loop
from backlight.state import UNCAPPED, Idle

log = logging.getLogger(__name__)


class IdleTimer:
    def __init__(
        self,
        keys: automation.Idle,
        inputs: Inputs,
        loop: Loop,
        left: Idle | None,
        changed: Callable[[], None],
        touched: Callable[[], None],
    ) -> None:
        """`left` is the last daemon's stage, from which the count goes on."""
        self.active = False  # an input device was used within the first of the two times
        self.obstacle: str | None = None  # why the panel is not dark, though its time has come
        self.keys, self._inputs, self._clock = keys, inputs, loop.clock
        self._changed, self._touched = changed, touched
        self._timer = loop.timer(self.review)
        self._active_timer = loop.timer(self._fall_quiet)
        inputs.listeners.append(self)
        self._recompute(left.since_ns if left else loop.clock.now_ns())

    def count_from(self, since_ns: int) -> None:
        """Take a command at this time as input, unless there has been some since."""
        if since_ns > self.stage.since_ns:
            self._recompute(since_ns)
            self._changed()

    def activity(self) -> None:
        self.active = True
        self._active_timer.start(self.keys.dim_after_s or self.keys.off_after_s or 0)
        self._recompute(self._clock.now_ns())
        self._touched()

    def _fall_quiet(self) -> None:
        self.active = False
        self.review()

    def forget_input(self) -> None:
        self._inputs.forget()

    def review(self) -> None:
        self._recompute(self.stage.since_ns)
        self._changed()

    def hold_input(self, dark: bool) -> None:
        self._inputs.hold(self, dark and self.keys.hold_input)

    def close(self) -> None:
        self._timer.cancel()
        self._active_timer.cancel()
        self._inputs.listeners.remove(self)
        self.hold_input(False)

    def _recompute(self, since_ns: int) -> None:
        keys, now_ns, cap = self.keys, self._clock.now_ns(), UNCAPPED
        known, self.obstacle = self.obstacle, None
        for after_s, next_cap in ((keys.dim_after_s, keys.dim_to), (keys.off_after_s, 0.0)):
            if after_s is None:
                continue
            if (due_ns := since_ns + round(after_s * 1e9)) > now_ns:
                self._timer.start_at(due_ns)
                self.stage = Idle(since_ns, cap)
                return
            if next_cap or self._inputs.can_wake():
                cap = next_cap
            else:
                self.obstacle = self._inputs.obstacle()
                if self.obstacle != known:
                    log.warning("idle: not going dark, as %s", self.obstacle)
        self.stage = Idle(since_ns, cap, over=True)
