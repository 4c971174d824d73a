"""Looks after a backlight that drives the kernel's only display in place of the one that its entry names."""

from collections.abc import Iterator, Mapping

from backlight.board import kernel
from backlight.daemon.device import Device
from backlight.daemon.hooks import Hooks
from backlight.daemon.loop import Loop
from backlight.guide import Finding, warning

FIRST_LOOK_S, LONGEST_S = 1, 300


def _stands_in(device: Device) -> bool:
    return device.controller is not None and device.controller.entry != device.entry


class Renames:
    """The named display may only have been late, so it is looked for, ever more seldom."""

    def __init__(self, loop: Loop, devices: Mapping[str, Device], hooks: Hooks) -> None:
        self._devices, self._timer, self._wait_s = devices, loop.timer(self._look), FIRST_LOOK_S
        hooks.opening.append(self._opening)
        hooks.findings.append(self._findings)

    def _opening(self, device: Device) -> None:
        if _stands_in(device):
            self._wait_s = FIRST_LOOK_S
            self._timer.start(self._wait_s)

    def _look(self) -> None:
        for device in filter(_stands_in, self._devices.values()):
            if kernel.as_found(device.entry)[0] == device.require().entry:
                self._wait_s = min(2 * self._wait_s, LONGEST_S)
                self._timer.start(self._wait_s)
            else:
                device.leave()
                device.check_health()

    def _findings(self, device: Device | None) -> Iterator[Finding]:
        if device and _stands_in(device) and (concern := kernel.as_found(device.entry)[1]):
            yield warning("device", concern.cause, concern.remedy)
