"""One backlight in the daemon, which opens its chip, checks its health and runs its fades."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from backlight.board import Entry
from backlight.core.commands import Command, Off, ReturnTo, Set, Start, Switch, WriteBrightness
from backlight.core.controller import REFUSALS, Controller
from backlight.core.status import Status
from backlight.daemon.hooks import Automatic, Explanation, Hooks, Readings
from backlight.daemon.loop import Loop
from backlight.daemon.saver import Saver
from backlight.errors import BacklightError, HardwareError
from backlight.state import Conditions

if TYPE_CHECKING:
    from backlight.daemon.pacing import Queue, Ration

log = logging.getLogger(__name__)

HEALTH_S = 3
EDGE_REST_S = 0.1
RETRY_FIRST_S, RETRY_LONGEST_S = 1, 30
LATE_FADE_S = 0.5  # for an automatic change that has waited for a flash or a fade by hand

Done = Callable[[BacklightError | None], object]


def _is_waited_for(command: Command | None, controller: Controller) -> bool:
    """A slider that waited for each level could send no newer one to replace it."""
    is_dragged = controller.chip.holds_back() and isinstance(command, Set | WriteBrightness)
    return not (is_dragged or isinstance(command, Switch))


class Device:
    def __init__(
        self, entry: Entry, loop: Loop, opener: Callable[[Entry], Controller], saver: Saver, hooks: Hooks
    ) -> None:
        self.entry, self.name = entry, entry.name
        self.key = entry.name.lower()  # a reload may change the name's letter case, but not this
        self.controller: Controller | None = None
        self.automatic: Automatic | None = None  # set while it is open, if its entry has any automation
        self.error: str | None = f"{entry.name}: not opened yet"  # why it is out of order
        self._loop, self._opener, self._saver, self.hooks = loop, opener, saver, hooks
        self._tick_timer = loop.timer(self._tick)
        self._health_timer = loop.timer(self.check_health)
        self._rearm_timer = loop.timer(self._watch_fault_line)
        self._retry_s = RETRY_FIRST_S
        self._waiter: Done | None = None  # whoever gave the command that is being carried out
        self._queue: Queue | None = None  # these two are set while a slow device is open
        self._ration: Ration | None = None
        self._fault_fd: int | None = None
        self._change_fd: int | None = None
        self._logged_faults: tuple[str, ...] = ()
        self._announced: object = None
        self._announced_readings: Readings | None = None

    def require(self) -> Controller:
        if self.controller is None:
            raise HardwareError(self.error or "")
        return self.controller

    # Commands and conditions

    def command(self, command: Command, done: Done | None = None) -> None:
        """`done` is called once: when the chip has the result, a newer command takes over, or it fails."""
        if (controller := self.controller) is None:
            if done:
                done(HardwareError(self.error or ""))
        else:
            self._run(controller, Controller.command, command, done)

    def update(self, fade_s: float) -> None:
        """Give the controller the present conditions."""
        if self.controller and self.automatic:
            conditions, fade_ns = self.automatic.conditions(), round(fade_s * 1e9)
            if ration := self._ration:
                conditions = ration.admitted(conditions)
                if ration.moves(conditions) and self.defers(partial(self.update, fade_s)):
                    return
                ration.spend(conditions)
            idle_before = self.controller.state.conditions.idle
            self._run(self.controller, lambda controller, _: controller.update(conditions, fade_ns))
            if self._queue and conditions.idle != idle_before and self._queue.chip.is_owed_a_try():
                self._health_timer.start(0)

    def defers(self, request: Callable[[], object]) -> bool:
        """Return True if a slow device must be read first. `request` is then called once that is done."""
        if taken := self._queue is not None and self._queue.takes(request):
            self._tick_timer.start_at(self.require().driver.wake_ns or 0)
        return taken

    def _tick(self) -> None:
        self._run(controller := self.require(), lambda controller, _: controller.tick())
        if self._queue:
            self._follow(0)
            self._queue.release()
        if controller.activity is None:
            self.update(LATE_FADE_S)

    def _follow(self, events: int) -> None:
        self._run(self.require(), lambda controller, _: None)

    def _run(
        self,
        controller: Controller,
        action: Callable[[Controller, Any], None],
        command: Command | None = None,
        done: Done | None = None,
    ) -> None:
        turn, failure = controller.turn, None
        try:
            if controller.shared:
                if command and self._queue and self.defers(partial(self.command, command, done)):
                    return
                controller.follow()  # or the action would overwrite another program's write unseen
                turn = controller.turn
            action(controller, command)
        except BacklightError as error:
            if not isinstance(failure := error, REFUSALS):
                self._failed(controller, error)
        if controller.turn != turn and not failure:  # it has taken the light over
            if self._waiter:
                self._answer_waiter(None)
            if self.error:
                self._set_error(self._trouble())
            if controller.deadline_ns is not None and _is_waited_for(command, controller):
                self._waiter, done = done, None
        self._catch_up(controller)
        if done:
            done(failure)

    def _failed(self, controller: Controller, error: BacklightError) -> None:
        self._answer_waiter(error)
        if controller.step != controller.target:  # the light could not be put back either
            self._set_error(error)
            if self._health_timer.due_ns is None:
                self._health_timer.start(RETRY_FIRST_S)
        elif isinstance(error, HardwareError):
            log.warning("%s", error)

    def _catch_up(self, controller: Controller) -> None:
        """After the controller has acted: time its next tick, save the level, and tell the clients."""
        if controller.deadline_ns != self._tick_timer.due_ns:
            self._tick_timer.start_at(controller.deadline_ns)
        self._save(controller)
        now, faults = controller.decision, controller.state.health.faults
        self._announce((now.level, now.power, now.cap, now.reason.source, faults, self.error))
        if controller.deadline_ns is None and self._waiter:
            self._answer_waiter(None)
        if self.automatic:
            self.automatic.acted()
        if self.hooks.readings_changed and (readings := self.readings()) != self._announced_readings:
            self._announced_readings = readings
            for hook in self.hooks.readings_changed:
                hook(self)

    def _save(self, controller: Controller) -> None:
        """Only a level that the user named is saved, and only once it can no longer fail."""
        if (level := controller.settled_wish.chosen_level) is None:
            return
        if controller.decision.output or controller.state.wish.lit:
            self._saver.offer(self.key, level)
        elif (rested := self._saver.offer_in_dark(self.key, level)) != level:
            controller.command(ReturnTo(rested))

    def _answer_waiter(self, error: BacklightError | None) -> None:
        waiter, self._waiter = self._waiter, None
        if waiter:
            waiter(error)

    def _announce(self, state: object) -> None:
        if state != self._announced:
            self._announced = state
            for hook in self.hooks.changed:
                hook(self)

    # Reports

    def readings(self) -> Readings:
        """Every field is None while the backlight is not open. hooks.readings_changed tells of changes."""
        if self.controller is None:
            return Readings()
        found = self.automatic.readings() if self.automatic else Readings()
        return found._replace(dark=not self.controller.target)

    def event(self) -> dict[str, Any]:
        """Return the state that a `watch` client is sent."""
        event = {"name": self.name, "level": None, "power": None, "source": None, "faults": ()}
        if self.controller:
            status = self.controller.status()
            event = {key: getattr(status, key) for key in event}
        return event | {"error": self.error}

    def status(self) -> Status:
        """Check the chip, and return its status.

        With a fault, that says more than raising the error would.
        """
        self.check_health()
        if self.error and not (self.controller and self.controller.faults):
            raise HardwareError(self.error or "")
        status = self.require().status()
        words = self.automatic.explain() if self.automatic else Explanation()
        return replace(status, warnings=(*status.warnings, *self.troubles()), **words._asdict())

    def troubles(self) -> list[str]:
        """Return the standing troubles of the daemon's parts that bear on this backlight."""
        found = self.hooks.ask(self) + self.hooks.ask(None)
        return [f"{each.topic}: {each.message}; {each.remedy}" for each in found if each.verdict != "pass"]

    # Health

    def check_health(self) -> None:
        """Open the backlight if it is closed, repair a chip that lost its settings, and log new faults."""
        if self.defers(self.check_health):
            return
        try:
            if self.controller is None:
                self._open()
            if self.require().check(repair=True):
                log.warning("%s: the chip had lost its settings; programmed it again", self.name)
        except BacklightError as error:
            self._set_error(error)
            # A display's driver may load at any time, and lights the display at full.
            soon = self.controller or self.entry.chip.SHARED or self.entry.chip.SLOW
            self._health_timer.start(min(self._retry_s, HEALTH_S) if soon else self._retry_s)
            self._retry_s = min(2 * self._retry_s, RETRY_LONGEST_S)
        else:
            self._set_error(self._trouble())
            self._retry_s = RETRY_FIRST_S
            if self.error or self.entry.chip.POLLED or (self.entry.chip.SHARED and self._change_fd is None):
                self._health_timer.start(HEALTH_S)
            else:
                self._health_timer.cancel()
        if self.controller is None:
            self._announce(self.error)
            return
        if news := [fault for fault in self.controller.faults if fault not in self._logged_faults]:
            log.error("%s: fault: %s; repair it, then run `backlight reset`", self.name, ", ".join(news))
        self._logged_faults = self.controller.faults
        self._catch_up(self.controller)

    def _trouble(self) -> BacklightError | None:
        """A slow device is out of order until it has answered again, though no call has failed."""
        trouble = self.require().chip.trouble
        return trouble and trouble.about(self.name)

    def retry_now(self) -> None:
        """Try out of turn, without lengthening the wait between the regular tries."""
        self._retry_s = RETRY_FIRST_S
        self.check_health()

    def _open(self) -> None:
        """Settle the wish and the conditions before the chip is set, so that no other level shows first."""
        self.controller = controller = self._opener(self.entry)
        for hook in self.hooks.opening:
            hook(self)
        conditions = self.automatic.conditions() if self.automatic else Conditions()
        controller.begin(Start(self._saver.level(self.key)), conditions)
        for warning in controller.concerns():
            log.warning("%s: %s", self.name, warning)
        self._fault_fd = controller.driver.fault_fd()
        self._watch_fault_line()
        if controller.driver.SHARED:
            self._watch_other_programs(controller)
        if controller.driver.SLOW:
            from backlight.daemon.pacing import Queue, Ration

            self._queue = Queue(controller.chip)
            self._ration = Ration(controller, self._loop, partial(self.update, 0))
            if trouble := self._trouble():
                raise trouble  # so that it is read again before it is written

    def _watch_other_programs(self, controller: Controller) -> None:
        try:
            self._change_fd = controller.driver.change_fd()
            self._loop.watch(self._change_fd, self._follow)
        except OSError as error:
            log.warning("%s: cannot watch it (%s); looking every %ds", self.name, error.strerror, HEALTH_S)

    def _fault_edge(self, events: int) -> None:
        """Ignore the line for a moment after each edge, so that a chattering one cannot hog the loop."""
        assert self._fault_fd is not None
        self._loop.unwatch(self._fault_fd)
        self._rearm_timer.start(EDGE_REST_S)
        self.check_health()

    def _watch_fault_line(self) -> None:
        if self._fault_fd is not None:
            self._loop.watch(self._fault_fd, self._fault_edge)

    def _set_error(self, error: BacklightError | None) -> None:
        """Record why the backlight is out of order, or None if it works, and log any change."""
        before, self.error = self.error, str(error) if error else None
        if self.error and self.error != before:
            log.error("%s", self.error)
        elif before and not self.error:
            log.info("%s: ready", self.name)

    # Closing

    def close(self, last: Callable[[Controller], object] = lambda controller: None) -> None:
        """A fade jumps to its end and a flash stops; the light stays on. check_health() opens it again."""
        if (queue := self._queue) and self._ration:
            queue.release(closing=True)
            self._ration.close()
            self._queue = self._ration = None
        for timer in (self._tick_timer, self._health_timer, self._rearm_timer):
            timer.cancel()
        for fd in (self._fault_fd, self._change_fd):
            if fd is not None:
                self._loop.unwatch(fd)
        controller, self.controller = self.controller, None
        self._fault_fd = self._change_fd = self.automatic = failure = None
        if controller:
            try:
                controller.follow()
                last(controller)
                if controller.busy:
                    controller.restore()
                    if queue:
                        queue.chip.hurry()
                    controller.settle()
                    if trouble := controller.chip.trouble:
                        raise trouble.about(self.name)
            except BacklightError as error:
                log.error("%s", failure := error)
            self._save(controller)
            controller.close()
        self.error = f"{self.name}: closed; the daemon is stopping, or the board no longer has it"
        self._answer_waiter(failure)

    def leave(self) -> None:
        """Close it, and leave it fit to be used with no daemon."""
        self.close(Controller.unattend)

    def shut_down(self) -> None:
        """A slow device would keep an off for whoever uses it next, and so is left as it is."""
        self.close(lambda controller: None if controller.driver.SLOW else controller.command(Off()))

    def remove(self) -> None:
        """Close a backlight that has left the board, and tell its watchers."""
        self.leave()
        self._announce(self.error)
