"""A device of the kernel's backlight class, through sysfs.

The kernel sets bl_power itself when it blanks or unblanks the display, so that file's value does not show
whether a program has written it. Its timestamp does: opening it with O_TRUNC changes that, as the shell and
every common tool do. For a write of any other kind that we know of, we change the timestamp ourselves.
"""

import errno
import os
import time
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING

from backlight.bus import KernelBacklight
from backlight.bus.linux import access, sysfs
from backlight.bus.linux.boot_restore import BootRestore
from backlight.errors import HardwareError

if TYPE_CHECKING:
    from backlight.bus.linux.class_watch import Watch

_POWER_ON, _POWER_OFF = b"0", b"4"
_TICK_NS = 15_000_000  # timestamps move with the kernel's tick, which is 10 ms at the longest


def find(wire: KernelBacklight) -> str:
    """Return the device's directory."""
    devices = sysfs.backlights()
    known = ", ".join(devices)
    if wire.name is None and len(devices) > 1:
        raise HardwareError(f"the kernel has several backlights ({known})", "name one with `device:`")
    if path := devices.get(wire.name or known):
        return path
    if devices:
        cause = f"the kernel has no backlight named {wire.name} (it has {known})"
        raise HardwareError(cause, "correct `device`, or leave it out if there is only one")
    raise HardwareError(
        "the kernel has no backlight", "check the display's cable, and its overlay in config.txt"
    )


class Device:
    def __init__(self, wire: KernelBacklight, *, daemon: bool) -> None:
        self._wire, self._daemon = wire, daemon
        self._files = ExitStack()
        self._watch: Watch | None = None
        self._wrote_power = False  # the next inotify event for it is our own
        self.max_brightness = 0
        self._open()

    def _open(self) -> None:
        path = find(self._wire)
        with ExitStack() as files:
            fds = []
            for name in ("bl_power", "brightness"):
                try:
                    fds.append(os.open(f"{path}/{name}", os.O_RDWR))
                except PermissionError:
                    raise access.denied(f"{path}/{name}", "video") from None
                files.callback(os.close, fds[-1])
            # The lock is not on `brightness`, because brillo locks that file, and would wait for us.
            access.lock(fds[0], 0, self._wire, daemon=self._daemon, public=True)
            maximum = int(sysfs.read(f"{path}/max_brightness"))
            if maximum < 1:
                raise HardwareError(f"{self._wire} has a max_brightness of 0", "name another with `device:`")
            if self.max_brightness not in (0, maximum):
                raise HardwareError(f"{self._wire} is back with another range", "run `sudo backlight apply`")
            self.path, self.max_brightness, self.scale = path, maximum, sysfs.read(f"{path}/scale")
            self._brightness = int(os.pread(fds[1], 32, 0))
            self._restore = BootRestore(os.path.basename(path), self._brightness, maximum)
            if self._watch:
                self._watch.add(path)
            self._files.close()
            self._files, (self._power_fd, self._brightness_fd) = files.pop_all(), fds
        self._read_marks()

    def _read_marks(self) -> None:
        """Wait out a new timestamp. The writer can then finish, and any later write gets another."""
        status = os.fstat(self._power_fd)
        if 0 <= (age_ns := time.time_ns() - status.st_mtime_ns) < _TICK_NS:
            time.sleep((_TICK_NS - age_ns) / 1e9)
            status = os.fstat(self._power_fd)
        self.marks = status.st_ino % 2**63, status.st_mtime_ns

    def _stamp_power(self) -> None:
        with suppress(OSError):
            os.utime(self._power_fd)

    def get(self) -> tuple[int, bool]:
        if self._watch and self._watch.drain() and not self._wrote_power:
            self._stamp_power()
        self._wrote_power = False
        self._read_marks()
        try:
            brightness = int(os.pread(self._brightness_fd, 32, 0))
        except OSError as error:
            if error.errno != errno.ENODEV:
                raise
            self._open()  # its driver was unbound, and may be back
            brightness = self._brightness
        if self._daemon and self._restore.explains(brightness, self._brightness):
            self.set_brightness(brightness := self._brightness)
        self._brightness = brightness
        return brightness, int(os.pread(self._power_fd, 32, 0)) == 0

    def set_brightness(self, brightness: int) -> None:
        self._brightness = brightness
        self._write(self._brightness_fd, b"%d" % brightness)

    def set_power(self, on: bool) -> None:
        self._write(self._power_fd, _POWER_ON if on else _POWER_OFF)
        self._wrote_power = True
        if not self._daemon:  # the next owner may be another user, who cannot see our live record
            self._stamp_power()
            self._read_marks()

    def _write(self, fd: int, text: bytes) -> None:
        try:
            os.pwrite(fd, text, 0)
        except OSError as error:
            error.filename = self.path  # a failed write names no file
            raise

    def fileno(self) -> int:
        if self._watch is None:
            from backlight.bus.linux.class_watch import Watch  # ctypes is slow to import

            self._watch = Watch()
            self._watch.add(self.path)
        return self._watch.fileno()

    def close(self) -> None:
        self._power_fd = self._brightness_fd = -1
        self._files.close()
        watch, self._watch = self._watch, None
        if watch:
            watch.close()
