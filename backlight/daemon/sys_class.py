"""`sys_class` through the kernel module: a real device in /sys/class/backlight for each backlight.

Without the module, the brightness files are mounted over that directory, and this only says so.
"""

import errno
import glob
import logging
import os
import select
from collections.abc import Iterator
from functools import partial

from backlight.bus import KernelBacklight
from backlight.bus.linux import sysfs
from backlight.daemon import ubacklight, writers
from backlight.daemon.assembly import Daemon
from backlight.daemon.device import Device
from backlight.daemon.files import attributes
from backlight.daemon.systemd import CLASS_DEVICE
from backlight.daemon.ubacklight import BL_POWER, BRIGHTNESS, REPORT, REQUEST
from backlight.errors import BacklightError
from backlight.guide import Finding, passed, warning
from backlight.wiring import wires

log = logging.getLogger(__name__)

TOPIC = "kernel module"
_DKMS_SOURCE = "/usr/src/backlight-stack-*/dkms.conf"


def _stored_name(device: Device) -> str:
    return CLASS_DEVICE + device.name.lower().replace(":", "%")  # systemd separates names with colons


class ClassDevice:
    """One backlight's device. It lasts as long as the store holds its descriptor."""

    def __init__(self, daemon: Daemon, device: Device) -> None:
        self._loop, self._device = daemon.loop, device
        self._serial, self._answered = 0, True  # of the last request that was read
        self._levels = attributes.levels(device) if device.controller else (0, 0, 0)
        stored_fd = daemon.store.take(name := _stored_name(device))
        self._fd = ubacklight.open_node() if stored_fd is None else stored_fd
        try:
            os.write(self._fd, self._setup(writers.find(daemon.board.options.daemon.writers)))
        except OSError:
            os.close(self._fd)
            raise
        if stored_fd is None:
            daemon.store.keep(name, self._fd)
        # The descriptor stays readable until the answer, which a slow chip can delay.
        self._loop.watch(self._fd, self._receive, select.EPOLLIN | select.EPOLLET)
        self._serial, written, *_ = REQUEST.unpack(os.read(self._fd, REQUEST.size))
        self._answered = not written  # a write from between two daemons is for the loop's next turn
        self.report()

    def _setup(self, allowed: writers.Writers) -> bytes:
        device, options = self._device, self._device.entry.options
        return ubacklight.SETUP.pack(
            device.name.encode(),
            (options.display_name or "").encode()[:31],
            options.max_brightness,
            ubacklight.SCALES[attributes.scale(device)],
            *self._levels,
            allowed.gid,
            attributes.writable_mode(allowed),
        )

    def _receive(self, events: int) -> None:
        serial, written, brightness, _, bl_power = REQUEST.unpack(os.read(self._fd, REQUEST.size))
        self._serial, self._answered = serial, not written
        device, answer = self._device, partial(self._answer, serial)
        if written == BRIGHTNESS:
            device.command(attributes.set_brightness(device, brightness), answer)
        elif written == BL_POWER:
            device.command(attributes.set_bl_power(device, bl_power), answer)
        elif written:  # both were written while we were away; the level changes in the dark
            level = attributes.set_brightness(device, brightness)
            power = attributes.set_bl_power(device, bl_power)
            device.command(power if bl_power else level)
            device.command(level if bl_power else power, answer)

    def _answer(self, serial: int, failure: BacklightError | None) -> None:
        if serial == self._serial:
            self._answered = True
            if self._device.controller:
                self._levels = attributes.levels(self._device)
            os.write(self._fd, REPORT.pack(serial, failure is not None, *self._levels))

    def report(self) -> None:
        """While a write is being carried out, its answer will tell of any change."""
        if self._answered:
            self._answer(self._serial, None)

    def close(self) -> None:
        self._serial = -1  # so that nothing more is answered
        self._loop.unwatch(self._fd)
        os.close(self._fd)


class SysClass:
    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        self._made: dict[Device, ClassDevice] = {}
        self._due: set[Device] = set()  # each is made once it has been opened, and so has a level to show
        self._troubles: dict[Device, Finding] = {}
        self._timer = daemon.loop.timer(self._make_the_rest)
        self._mounted = _why_mounted() if sysfs.is_covered() else None
        if self._mounted and self._mounted.verdict != "pass":
            log.warning("%s; %s", self._mounted.message, self._mounted.remedy)
        if not self._mounted:
            daemon.hooks.changed.append(self._changed)
        daemon.hooks.findings.append(self._findings)
        self.reload()

    def reload(self) -> None:
        self._let_go()
        if not self._mounted and os.path.exists(ubacklight.NODE):
            self._due = {device for device in self._daemon.devices.values() if not _is_kernels(device)}
            self._daemon.store.class_devices = set(map(_stored_name, self._due))
            self._timer.start(0)

    def _changed(self, device: Device) -> None:
        if made := self._made.get(device):
            made.report()
        elif device in self._due:
            self._make(device)

    def _make_the_rest(self) -> None:
        for device in list(self._due):
            self._make(device)

    def _make(self, device: Device) -> None:
        self._due.remove(device)
        try:
            self._made[device] = ClassDevice(self._daemon, device)
        except OSError as error:
            if error.errno == errno.EEXIST:
                cause, remedy = "the kernel has a backlight of this name", "rename yours in the board file"
            else:
                cause, remedy = f"{ubacklight.NODE}: {error.strerror}", "run `sudo backlight install`"
            trouble = warning(TOPIC, f"it has no device in /sys/class/backlight ({cause})", remedy)
            self._troubles[device] = trouble
            log.warning("%s: %s; %s", device.name, trouble.message, remedy)

    def _findings(self, device: Device | None) -> Iterator[Finding]:
        if device in self._made:
            yield passed(TOPIC, f"/sys/class/backlight/{device.name} is a real device")
        elif device in self._troubles:
            yield self._troubles[device]
        elif device is None and self._mounted:
            yield self._mounted

    def _let_go(self) -> None:
        self._timer.cancel()
        for made in self._made.values():
            made.close()
        self._made, self._due, self._troubles = {}, set(), {}
        self._daemon.store.class_devices = set()

    def close(self) -> None:
        self._let_go()
        if not self._mounted:
            self._daemon.hooks.changed.remove(self._changed)
        self._daemon.hooks.findings.remove(self._findings)


def _is_kernels(device: Device) -> bool:
    return any(isinstance(wire, KernelBacklight) for wire in wires(device.entry.settings).values())


def _why_mounted() -> Finding:
    """The mount is worth a warning only to someone who has the module."""
    effect = "so `sys_class` is a mount, which desktops cannot see"
    if os.path.exists(ubacklight.NODE):
        message = f"the service could not open {ubacklight.NODE} when it started, {effect}"
        return warning(TOPIC, message, "run `sudo backlight apply`")
    if glob.glob(_DKMS_SOURCE):
        message = f"ubacklight is installed, but missing from Linux {os.uname().release}, {effect}"
        remedy = "install this kernel's headers, and run `sudo dkms autoinstall` and `sudo backlight apply`"
        return warning(TOPIC, message, remedy)
    return passed(TOPIC, f"ubacklight is not loaded, {effect}; the package backlight-stack-dkms has it")


start = SysClass
