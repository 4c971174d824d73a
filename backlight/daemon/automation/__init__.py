"""Idle dimming, ambient light and the schedule. precedence.py decides between them and the user.

Each part is imported only for a board that uses it. See docs/reference/automation.md.
"""

import logging
from collections.abc import Iterator
from typing import TYPE_CHECKING

from backlight.board import Entry
from backlight.core.controller import Result
from backlight.daemon.assembly import Daemon
from backlight.daemon.automation import checks
from backlight.daemon.automation.arbiter import Arbiter
from backlight.daemon.device import Device
from backlight.guide import Finding

if TYPE_CHECKING:
    from backlight.daemon.automation.inputs import Inputs
    from backlight.daemon.automation.sensor import Sensor
    from backlight.daemon.automation.wallclock import WallClock

log = logging.getLogger(__name__)


class Automation:
    """An arbiter for each open backlight that wants one, and the sources that the arbiters share."""

    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        self._arbiters: dict[Device, Arbiter] = {}
        self._inputs: Inputs | None = None
        self._clock: WallClock | None = None
        self._sensors: dict[str, Sensor] = {}
        self.reload()
        daemon.hooks.opening.append(self._opening)
        daemon.hooks.manual.append(self._manual)
        daemon.hooks.findings.append(self._findings)

    def reload(self) -> None:
        for device in [device for device in self._arbiters if device.controller is None]:
            self._arbiters.pop(device).close()
        self._update_sources(list(self._daemon.board.entries))
        for arbiter in self._arbiters.values():
            if arbiter.rules.timetable:
                arbiter.rules.timetable.move(self._daemon.board.options.location)

    def close(self) -> None:
        self._daemon.hooks.opening.remove(self._opening)
        self._daemon.hooks.manual.remove(self._manual)
        self._daemon.hooks.findings.remove(self._findings)
        while self._arbiters:
            self._arbiters.popitem()[1].close()
        self._update_sources([])

    def _update_sources(self, entries: list[Entry]) -> None:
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
        self._arbiters[device] = device.automatic = arbiter = Arbiter(device, loop)
        if options.idle and self._inputs:
            from backlight.daemon.automation.idle import IdleTimer

            arbiter.rules.idle = IdleTimer(
                options.idle, self._inputs, loop, arbiter.idle_changed, arbiter.touched
            )
        if options.ambient:
            from backlight.daemon.automation.ambient import Meter

            sensor = self._sensors[options.ambient.sensor]
            arbiter.rules.meter = Meter(options.ambient, sensor, arbiter.light_changed)
        if options.schedule and self._clock:
            from backlight.daemon.automation.schedule import Timetable

            location = self._daemon.board.options.location
            arbiter.rules.timetable = Timetable(
                options.schedule, location, self._clock, loop, arbiter.time_changed
            )
        arbiter.start()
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

    def _manual(self, device: Device, result: Result) -> None:
        if arbiter := self._arbiters.get(device):
            arbiter.commanded(result)


start = Automation
