"""A daemon on the virtual clock, with a time of day, a light sensor and input devices that a test controls.

Inputs are FIFOs in a temporary folder, so opening, reading and inotify are real; only ioctl is played here.
"""

import ctypes
import errno
import os
import shutil
import socket
import struct
import time
from array import array
from datetime import datetime

import pytest

from backlight.api.direct import Direct
from backlight.daemon.automation import connector, evdev, inputs, presence, sensor, wallclock
from backlight.errors import BusyError
from tests.support.daemons import Virtual

KEY_A, KEY_POWER, BTN_LEFT, BTN_TRIGGER, BTN_TOUCH = 30, 116, 0x110, 0x120, 0x14A
KINDS = {
    "touch": {"keys": [BTN_TOUCH], "absolute": [0, 1]},
    "multitouch": {"absolute": [0x2F, 0x35, 0x36, 0x39]},
    "keyboard": {"keys": [KEY_A, KEY_POWER]},
    "mouse": {"keys": [BTN_LEFT], "relative": [0, 1]},
    "knob": {"relative": [7]},
    "pad": {"keys": [BTN_TRIGGER], "absolute": [0, 1, 0x10, 0x11], "hats": [0x10, 0x11]},
    "arcade stick": {"absolute": [0, 1], "hats": [0, 1]},
    "accelerometer": {"keys": [BTN_TRIGGER], "absolute": [0, 1, 2], "properties": [6]},
    "bare axes": {"absolute": [0, 1, 2]},
    "lid": {},
    "power button": {"keys": [KEY_POWER]},
    "hdmi": {"keys": [KEY_A], "relative": [0, 1], "bus": 0x1E},
}


def board(*keys, chip="chip: aw99703, current: 20mA, strings: 3, flash: {current: 40mA, timeout: 300ms}"):
    """The curve is linear, so that percent of current is the level."""
    return f"backlights:\n  panel: {{{', '.join([chip, 'curve: linear', *keys])}}}\n"


class Plugged:
    def __init__(self, panel, path, kind, event_bytes):
        self._panel, self.path, self._kind, self._event_bytes = panel, path, KINDS[kind], event_bytes
        self.down = False
        self.owner = None  # who has grabbed it
        self.masks = {}  # the daemon's, by type of event
        self.hat = 0
        self.seen = []  # by an application
        path.parent.mkdir(exist_ok=True)
        os.mkfifo(path)
        self.fd = os.open(path, os.O_RDWR | os.O_NONBLOCK)

    def send(self, what):
        self.down = {"down": True, "up": False}.get(what, self.down)
        if self.owner is None:
            self.seen.append(what)
        if self.owner != "another program":
            os.write(self.fd, bytes(2 * self._event_bytes))
        self._panel.run()

    def move(self, axis, value):
        """As the kernel does, this passes only what the daemon's masks let through."""
        if axis in self._kind.get("hats", []):
            self.hat = value
        if self.masks[0] >> 3 & self.masks.get(3, -1) >> axis & 1:
            self.send(value)
        elif self.owner is None:
            self.seen.append(value)

    def grab(self):
        """Another program opens the device and tries to grab it, as Kodi does."""
        os.close(os.open(self.path, os.O_RDONLY | os.O_NONBLOCK))
        self.owner = self.owner or "another program"

    def let_go(self):
        if self.owner == "another program":
            self.owner = None
            os.close(os.open(self.path, os.O_RDONLY | os.O_NONBLOCK))

    def tap(self):
        self.send("down")
        self.send("up")

    def unplug(self):
        self._panel.plugged.remove(self)
        self.path.unlink()
        os.close(self.fd)

    def ioctl(self, fd, number, argument):
        keys = self._kind.get("keys", [])
        names = {0x09: "properties", 0x21: "keys", 0x22: "relative", 0x23: "absolute"}
        if number == 0x90:
            if argument and self.owner is not None:
                raise OSError(errno.EBUSY, "busy")
            self.owner = fd if argument else None
        elif number == 0x0A:
            if 0x2F not in self._kind.get("absolute", []):
                raise OSError(errno.EINVAL, "no slots")
            argument[1:3] = array("i", [-1, 0 if self.down else -1])
        elif number == 0x02:
            argument[0] = self._kind.get("bus", 3)
        elif 0x40 <= number < 0x80:
            hat = number - 0x40 in self._kind.get("hats", [])
            argument[:3] = array("i", [self.hat, -1, 1] if hat else [130, 0, 255])
        elif number == 0x93:
            kind, size, address = struct.unpack("IIQ", argument)
            self.masks[kind] = int.from_bytes(ctypes.string_at(address, size), "little")
        else:
            for code in keys[: self.down] if number == 0x18 else self._kind.get(names[number], []):
                argument[code // 8] |= 1 << code % 8


class Motion:
    """A presence sensor's line. It has one owner at a time, as in the kernel."""

    def __init__(self, panel):
        self._panel, self.active, self.broken, self._fd = panel, False, False, None

    def set(self, active):
        self.active = active
        if self._fd is not None:
            os.eventfd_write(self._fd, 1)
        self._panel.run(0.2)

    def request(self, line, keeper):
        if self.broken or self._fd is not None:
            raise BusyError(f"{line} is held by another program", "end it")
        self._fd = os.eventfd(0)
        return self

    def get(self):
        if self.broken:
            raise OSError(errno.ENODEV, "No such device")
        os.eventfd_write(self._fd, 1)
        os.eventfd_read(self._fd)
        return self.active

    def fileno(self):
        return self._fd

    def close(self):
        os.close(self._fd)
        self._fd = None


class _ReaderAtOnce:
    def __init__(self, loop, done):
        self._done = done

    def read(self, paths):
        self._done([sensor._first_line(path) for path in paths])

    def close(self):
        pass


class Panel:
    def __init__(self, folder, monkeypatch):
        self.folder, self._monkeypatch = folder, monkeypatch
        self.virtual, self.plugged = None, []
        self._wall_s = 0.0
        (folder / "dev").mkdir()
        (folder / "etc").mkdir()
        monkeypatch.setattr(inputs, "DIRECTORY", str(folder / "dev/input"))
        monkeypatch.setattr(evdev, "ioctl", self._ioctl)
        monkeypatch.setattr(sensor, "DIRECTORY", str(folder / "iio"))
        monkeypatch.setattr(sensor, "Reader", _ReaderAtOnce)
        monkeypatch.setattr(wallclock, "ZONE_DIRECTORY", str(folder / "etc"))
        monkeypatch.setattr(wallclock.WallClock, "now_s", lambda clock: self._wall_s + self._uptime_s())
        monkeypatch.setattr(connector, "DIRECTORY", str(folder / "drm"))
        self.motion = Motion(self)
        monkeypatch.setattr(presence, "request", self.motion.request)
        self.zone("UTC0")

    def boot(self, source, at="2025-01-15 12:00"):
        """A machine that has just been switched on; only the saved level remains."""
        self.close()
        self.virtual = Virtual(source, self.folder, start=False)
        self.model = self.virtual.rig.model()
        self._wall_s = datetime.fromisoformat(at).timestamp() - self._uptime_s()
        self.virtual.daemon.start()
        self.run(0.1)

    def kill(self):
        """kill -9 and a new start. Closing the feature only frees descriptors: it writes nothing."""
        if automation := self.virtual.daemon.features.pop("backlight.daemon.automation", None):
            automation.close()
        self.restart()

    def restart(self):
        self._drop_grabs()
        self.virtual.restart()

    def one_shot(self):
        """The handle of a command that runs while there is no daemon."""
        return Direct(self.virtual.rig._controller(self.virtual.board.entry()))

    def close(self):
        if self.virtual:
            self.virtual.close()
            self._drop_grabs()
            assert self.model.violations == []

    def run(self, seconds=0.0):
        if self.virtual:
            self.virtual.run(seconds)

    def ask(self, line):
        answers = self.virtual.ask(line)
        self.run(0.1)
        return answers

    @property
    def percent(self):
        """Of the full-scale current, in the LEDs."""
        percent = self.model.current_ma * 5
        return pytest.approx(percent, abs=min(0.3, percent / 2))  # so that only dark equals 0

    @property
    def source(self):
        return self.virtual.status()["source"]

    def trace(self, seconds, every_s=0.1):
        currents = []
        for _ in range(round(seconds / every_s)):
            self.run(every_s)
            currents.append(round(self.model.current_ma * 5, 2))
        return currents

    # The time of day

    def _uptime_s(self):
        return self.virtual.rig.clock.now_ns() / 1e9

    def until(self, when):
        self.run(datetime.fromisoformat(when).timestamp() - self._wall_s - self._uptime_s())

    def jump(self, when):
        self._wall_s = datetime.fromisoformat(when).timestamp() - self._uptime_s()
        self.virtual.daemon.features["backlight.daemon.automation"]._clock.changed()

    def zone(self, rule):
        self._monkeypatch.setenv("TZ", rule)
        time.tzset()
        (self.folder / "etc/localtime").write_text(rule)

    # The sensor

    def light(self, lux):
        self.sensor(in_illuminance_raw=lux * 2, in_illuminance_scale=0.5)

    def sensor(self, number=0, name="bh1750", **files):
        directory = self.folder / f"iio/iio:device{number}"
        directory.mkdir(parents=True, exist_ok=True)
        for file, value in (files | {"name": name}).items():
            (directory / file).write_text(f"{value}\n")
        return directory

    def remove_sensors(self):
        shutil.rmtree(self.folder / "iio")

    # The display, and claims

    def output(self, name="DSI-1", *, dpms="On", enabled="enabled", status="connected"):
        (directory := self.folder / f"drm/card1-{name}").mkdir(parents=True, exist_ok=True)
        for file, value in {"dpms": dpms, "enabled": enabled, "status": status}.items():
            (directory / file).write_text(f"{value}\n")

    def claim(self, program="film"):
        """Return the client's end of a keep-awake claim. Closing it ends the claim."""
        client, ours = socket.socketpair()
        with ours:
            self.virtual.daemon.claims.add(self.virtual.daemon.devices["panel"], program, ours)
        self.run(0.1)
        return client

    # Inputs

    def plug(self, kind="touch", *, event_bytes=24):
        paths = (self.folder / f"dev/input/event{number}" for number in range(100))
        device = Plugged(self, next(path for path in paths if not path.exists()), kind, event_bytes)
        self.plugged.append(device)
        return device

    def _ioctl(self, fd, request, argument):
        for device in self.plugged:
            if os.path.sameopenfile(fd, device.fd):
                return device.ioctl(fd, request & 0xFF, argument)
        raise OSError(errno.ENODEV, "unplugged")

    def _drop_grabs(self):
        for device in self.plugged:
            if device.owner != "another program":
                device.owner = None


@pytest.fixture(name="panel")
def panel_fixture(tmp_path):
    with pytest.MonkeyPatch.context() as monkeypatch:
        panel = Panel(tmp_path, monkeypatch)
        yield panel
        panel.close()
        while panel.plugged:
            panel.plugged[0].unplug()
    time.tzset()
