"""Gathers one backlight's conditions from its sources, which know nothing of each other."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from backlight.core.commands import Wake
from backlight.core.decision import NO_INPUT, OFF_BY_HAND
from backlight.daemon.automation import explain
from backlight.daemon.device import Device
from backlight.daemon.hooks import Explanation, Readings
from backlight.state import Conditions

if TYPE_CHECKING:
    from backlight.daemon.automation.ambient import Meter
    from backlight.daemon.automation.connector import Connector
    from backlight.daemon.automation.idle import IdleTimer
    from backlight.daemon.automation.schedule import Timetable

DIM_FADE_S = 0.5
AMBIENT_FADE_S = 1  # the time from one sensor reading to the next


class Sources:
    """It lasts for as long as its backlight is open."""

    def __init__(self, device: Device, claims: Callable[[], Sequence[object]]) -> None:
        self.idle: IdleTimer | None = None
        self.meter: Meter | None = None
        self.timetable: Timetable | None = None
        self.connector: Connector | None = None
        self.claims = claims
        self._device, self.controller = device, device.require()
        self._waited_for_input = False

    def close(self) -> None:
        for source in (self.idle, self.meter, self.timetable, self.connector):
            if source:
                source.close()

    def conditions(self) -> Conditions:
        return Conditions(
            idle=self.idle.stage if self.idle else None,
            light=self.meter.condition() if self.meter else None,
            period=self.timetable.period if self.timetable else None,
            present=bool(self.idle and self.idle.presence and self.idle.presence.active),
            claimed=bool(self.idle and self.claims()),
            blanked=bool(self.connector and self.connector.blanked),
        )

    # From the sources

    def touched(self) -> None:
        if self.waits_for_input():
            self._device.command(Wake())
        self._device.update(0)

    def idle_changed(self) -> None:
        """Dimming fades, and waking is immediate."""
        assert self.idle
        self._device.update(0 if self.idle.stage.cap > self.controller.decision.cap else DIM_FADE_S)

    def light_changed(self) -> None:
        self._device.update(AMBIENT_FADE_S)

    def time_changed(self) -> None:
        assert self.timetable
        self._device.update(self.timetable.fade_s)

    def output_changed(self) -> None:
        self._device.update(0)

    # For the Device

    def claims_changed(self) -> None:
        """The idle time counts from the end of a claim."""
        if self.idle:
            self.idle.count_from(self.controller.clock.now_ns())
            self._device.update(0)

    def acted(self) -> None:
        """Count a command as input, and keep the input that will wake the panel from the applications."""
        if not self.idle:
            return
        waits, state = self.waits_for_input(), self.controller.state
        reason, hold = self.controller.decision.reason, self.idle.keys.hold_input
        if waits and not self._waited_for_input and reason is OFF_BY_HAND:
            self.idle.forget_input()  # the press that switched it off must not wake it
        self._waited_for_input = waits
        wanted = (waits and bool(hold)) or (reason is NO_INPUT and hold == "dimmed")
        self.idle.hold_input(
            wanted and not state.conditions.blanked
        )  # only input ends a compositor's blanking
        self.idle.count_from(self.controller.settled_wish.holds.stirred_ns)

    def waits_for_input(self) -> bool:
        """Say whether the panel is dark, and input would light it."""
        decision = self.controller.decision
        if not self.idle or decision.output:
            return False
        if decision.reason is OFF_BY_HAND:
            return self.idle.keys.wake_from_off
        return not decision.power or decision.reason is NO_INPUT

    def readings(self) -> Readings:
        holds, idle, meter = self.controller.state.wish.holds, self.idle, self.meter
        held = holds.fixed or (holds.light is not None if meter else holds.level)
        return Readings(
            automatic=not held if meter or self.timetable else None,
            kept_awake=holds.kept_awake if idle else None,
            active=idle.active if idle else None,
            lux=meter.lux if meter else None,
            present=idle.presence.active if idle and idle.presence and not idle.presence.trouble else None,
        )

    def explain(self) -> Explanation:
        return explain.of(self)
