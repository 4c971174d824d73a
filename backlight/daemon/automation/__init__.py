"""Idle dimming, ambient light and the schedule. They report conditions, and core/decision.py decides.

Each part is imported only for a board that uses it. See docs/reference/automation.md.
"""

import logging
from collections.abc import Iterator
from typing import TYPE_CHECKING

from backlight.board import Entry
from backlight.daemon.assembly import Daemon
from backlight.daemon.automation import checks
from backlight.daemon.automation.sources import Sources
from backlight.daemon.device import Device
from backlight.guide import Finding

if TYPE_CHECKING:
    from backlight.daemon.automation.inputs import Inputs
    from backlight.daemon.automation.sensor import Sensor
    from backlight.daemon.automation.wallclock import WallClock

log = logging.getLogger(__name__)


class Automation:
    """The sources of each open backlight that has any, and the devices and the clock that they share."""

    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        self._sources: dict[Device, Sources] = {}
        self._inputs: Inputs | None = None
        self._clock: WallClock | None = None
        self._sensors: dict[str, Sensor] = {}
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
        names = {each.ambient.sensor for each in options if each.ambient}
        for name in self._sensors.keys() - names:
            self._sensors.pop(name).close()
        for name in names - self._sensors.keys():
            from backlight.daemon.automation.sensor import Sensor

            self._sensors[name] = Sensor(loop, name)

    def _opening(self, device: Device) -> None:
        options, loop = device.entry.options, self._daemon.loop
        if not (options.idle or options.ambient or options.schedule):
            return
        self._sources[device] = device.automatic = sources = Sources(device)
        controller = device.require()
        left = controller.state.conditions  # by the last daemon
        if options.idle and self._inputs:
            from backlight.daemon.automation.idle import IdleTimer

            sources.idle = IdleTimer(
                options.idle, self._inputs, loop, left.idle, sources.idle_changed, sources.touched
            )
        if options.ambient:
            from backlight.daemon.automation.ambient import Meter

            sensor = self._sensors[options.ambient.sensor]
            sources.meter = Meter(options.ambient, sensor, sources.light_changed)
            sources.meter.start(left.light, wait=controller.first_use)
        if options.schedule and self._clock:
            from backlight.daemon.automation.schedule import Timetable

            location = self._daemon.board.options.location
            sources.timetable = Timetable(
                options.schedule, location, self._clock, loop, left.period, sources.time_changed
            )
        for doubt in checks.of_board(options):
            log.warning("%s: %s: %s; %s", device.name, doubt.topic, doubt.message, doubt.remedy)

    def _findings(self, device: Device | None) -> Iterator[Finding]:
        if device is None:
            return
        options = device.entry.options
        yield from checks.of_board(options)
        if options.ambient:
            yield self._sensors[options.ambient.sensor].finding()
        if options.idle and self._inputs:
            yield self._inputs.finding()


start = Automation
