"""Idle, presence, ambient light, the schedule and blanking. They report conditions, and the core decides.

Each part is imported only for a board that uses it. See docs/reference/automation.md.
"""

import logging
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Protocol, TypeVar

from backlight.board import Entry
from backlight.board.automation import DEFAULT_DIM_TO
from backlight.bus import Line
from backlight.core.controller import Controller
from backlight.daemon.assembly import Daemon
from backlight.daemon.automation import checks
from backlight.daemon.automation.sources import Sources
from backlight.daemon.device import Device
from backlight.guide import Finding

if TYPE_CHECKING:
    from backlight.daemon.automation.inputs import Inputs
    from backlight.daemon.automation.presence import Presence
    from backlight.daemon.automation.sensor import Sensor, Source
    from backlight.daemon.automation.wallclock import WallClock

log = logging.getLogger(__name__)


class _Closable(Protocol):
    def close(self) -> None: ...


K = TypeVar("K")
V = TypeVar("V", bound=_Closable)


def _keep(parts: dict[K, V], wanted: set[K], make: Callable[[K], V]) -> None:
    """Open the wanted parts that are missing, and close the rest."""
    for key in parts.keys() - wanted:
        parts.pop(key).close()
    parts.update({key: make(key) for key in wanted - parts.keys()})


def _least_default(controller: Controller) -> float:
    """Return the level below which our defaults must not dim this backlight, or 0 if they cannot."""
    step = math.ceil(controller.driver.scale.steps * controller.driver.DIMMEST_DEFAULT - 1e-9)
    return controller.levels.of_step(step) if step > controller.levels.nearest(DEFAULT_DIM_TO) else 0.0


class Automation:
    """The sources of each open backlight that has any, and the devices and the clock that they share."""

    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        self._sources: dict[Device, Sources] = {}
        self._inputs: Inputs | None = None
        self._clock: WallClock | None = None
        self._sensors: dict[Source, Sensor] = {}
        self._presences: dict[Line, Presence] = {}
        self.reload()
        daemon.hooks.opening.append(self._opening)
        daemon.hooks.findings.append(self._findings)

    def reload(self) -> None:
        for device in [device for device in self._sources if device.controller is None]:
            self._sources.pop(device).close()
        self._update_shared(list(self._daemon.board.entries))
        for sources in self._sources.values():
            if sources.timetable:
                sources.timetable.move(self._daemon.board.options.location)

    def close(self) -> None:
        self._daemon.hooks.opening.remove(self._opening)
        self._daemon.hooks.findings.remove(self._findings)
        while self._sources:
            self._sources.popitem()[1].close()
        self._update_shared([])

    def _update_shared(self, entries: list[Entry]) -> None:
        """Open the inputs, the wall clock and the sensors that these entries need, and close the rest."""
        options, loop = [entry.options for entry in entries], self._daemon.loop
        if any(each.idle for each in options):
            from backlight.daemon.automation.inputs import Inputs

            self._inputs = self._inputs or Inputs(loop)
        elif self._inputs:
            self._inputs.close()
            self._inputs = None
        if any(each.schedule for each in options):
            from backlight.daemon.automation.wallclock import WallClock

            self._clock = self._clock or WallClock(loop)
        elif self._clock:
            self._clock.close()
            self._clock = None
        if (ambients := [each.ambient for each in options if each.ambient]) or self._sensors:
            from backlight.daemon.automation.sensor import Sensor, Source

            _keep(self._sensors, set(map(Source.of, ambients)), partial(Sensor, loop))
        lines = {each.idle.presence.wire for each in options if each.idle and each.idle.presence}
        _keep(self._presences, lines, self._presence)

    def _presence(self, line: Line) -> "Presence":
        from backlight.daemon.automation.presence import Presence

        return Presence(self._daemon.loop, line, self._daemon.store)

    def _opening(self, device: Device) -> None:
        options, loop, controller = device.entry.options, self._daemon.loop, device.require()
        if not options.automated:
            return
        sources = Sources(device, partial(self._daemon.claims.of, device.key))
        self._sources[device] = device.automatic = sources
        left, least = controller.state.conditions, _least_default(controller)  # as the last daemon left them
        if (keys := options.idle) and self._inputs:
            from backlight.daemon.automation.idle import IdleTimer

            dim_to = keys.dim_to or max(DEFAULT_DIM_TO, least)
            presence = self._presences[keys.presence.wire] if keys.presence else None
            sources.idle = IdleTimer(
                keys, dim_to, self._inputs, presence, loop, sources.idle_changed, sources.touched
            )
            was_in_use = left.present or left.claimed
            sources.idle.start(left.idle.since_ns if left.idle and not was_in_use else loop.clock.now_ns())
        if options.ambient:
            from backlight.daemon.automation.ambient import Meter
            from backlight.daemon.automation.sensor import Source

            sensor = self._sensors[Source.of(options.ambient)]
            sources.meter = Meter(options.ambient, least, sensor, sources.light_changed)
            sources.meter.start(left.light, wait=controller.first_use)
        if options.schedule and self._clock:
            from backlight.daemon.automation.schedule import Timetable

            location = self._daemon.board.options.location
            sources.timetable = Timetable(
                options.schedule, location, self._clock, loop, left.period, sources.time_changed
            )
        if options.follow_display:
            from backlight.daemon.automation.connector import Connector

            sources.connector = Connector(loop, options.display_name, sources.output_changed)
        for doubt in checks.of_board(options):
            log.warning("%s: %s: %s; %s", device.name, doubt.topic, doubt.message, doubt.remedy)

    def _findings(self, device: Device | None) -> Iterator[Finding]:
        if device is None:
            return
        options = device.entry.options
        yield from checks.of_board(options)
        if options.ambient:
            from backlight.daemon.automation.sensor import Source

            yield self._sensors[Source.of(options.ambient)].finding()
        if options.idle and self._inputs:
            yield self._inputs.finding(sensed=options.idle.presence is not None)
        if options.idle and options.idle.presence:
            yield self._presences[options.idle.presence.wire].finding()
        if options.follow_display:
            from backlight.daemon.automation import connector

            yield connector.examine(options.display_name)


start = Automation
