"""Input devices made with uinput."""

import fcntl
import os
import struct
import subprocess
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

EVENT = struct.Struct("llHHi")
KEY, REL, ABS, SWITCH, LED, PROPERTY = 1, 2, 3, 5, 0x11, "property"
KEY_F13, BTN_0, BTN_LEFT, BTN_TOUCH = 183, 0x100, 0x110, 0x14A
HAT_X, SLOT, MT_X, MT_Y, TRACKING_ID = 0x10, 0x2F, 0x35, 0x36, 0x39
UI_SET = {KEY: 101, REL: 102, ABS: 103, LED: 105, SWITCH: 109, PROPERTY: 110}
UI_DEV_CREATE, UI_GET_SYSNAME, EVIOCGRAB = 0x5501, 0x8040552C, 0x40044590

# What each can do, then its press and its release.
TOUCH = {KEY: [BTN_TOUCH], ABS: [0, 1]}, (KEY, BTN_TOUCH, 1), (KEY, BTN_TOUCH, 0)
MULTITOUCH = {ABS: [SLOT, MT_X, MT_Y, TRACKING_ID]}, (ABS, TRACKING_ID, 7), (ABS, TRACKING_ID, -1)
KEYBOARD = {KEY: [KEY_F13], LED: [0]}, (KEY, KEY_F13, 1), (KEY, KEY_F13, 0)
MOUSE = {KEY: [BTN_LEFT], REL: [0, 1]}, (KEY, BTN_LEFT, 1), (KEY, BTN_LEFT, 0)
PAD = {KEY: [BTN_0], ABS: [0, 1, HAT_X]}, (ABS, HAT_X, -1), (ABS, HAT_X, 0)


class Device:
    """A uinput device, and an application that reads it."""

    def __init__(self, abilities, down=None, up=None, *, bus=3):
        self.down, self.up = down, up
        self._fd = os.open("/dev/uinput", os.O_WRONLY)
        for kind, codes in abilities.items():
            if kind != PROPERTY:
                fcntl.ioctl(self._fd, 0x40045500 | 100, kind)
            for code in codes:
                fcntl.ioctl(self._fd, 0x40045500 | UI_SET[kind], code)
        maxima = [{SLOT: 9, HAT_X: 1}.get(axis, 1000) for axis in range(64)]
        minima = [-(axis == HAT_X) for axis in range(64)]
        os.write(self._fd, struct.pack("80s4HI256i", b"test", bus, 1, 1, 1, 0, *maxima, *minima, *[0] * 128))
        fcntl.ioctl(self._fd, UI_DEV_CREATE)
        name = fcntl.ioctl(self._fd, UI_GET_SYSNAME, bytes(64)).rstrip(b"\0").decode()
        (node,) = Path("/sys/class/input", name).glob("event*")
        self.path = f"/dev/input/{node.name}"
        self.application = os.open(self.path, os.O_RDONLY | os.O_NONBLOCK)

    def send(self, *events):
        os.write(
            self._fd, b"".join(EVENT.pack(0, 0, *each) for event in events for each in (event, (0, 0, 0)))
        )

    def tap(self):
        self.send(self.down, self.up)

    def seen(self):
        with suppress(BlockingIOError):
            return [event[2:] for event in EVENT.iter_unpack(os.read(self.application, 1 << 16)) if event[2]]
        return []

    def unplug(self):
        if self._fd is not None:
            os.close(self.application)
            os.close(self._fd)
            self._fd = None


@contextmanager
def plugging():
    """Gives a function that plugs a Device in."""
    subprocess.run(["modprobe", "-a", "uinput", "evdev"], check=True)
    with ExitStack() as stack:
        if os.path.isdir("/run/systemd/system"):
            subprocess.run(["udevadm", "settle"], check=True)
        for path in list(Path("/dev/input").glob("event*")):  # the guest's keyboard must be no way to wake
            stack.callback(path.rename(path.with_name(f"hidden-{path.name}")).rename, path)

        def plug(*description, **options):
            stack.callback((device := Device(*description, **options)).unplug)
            return device

        yield plug
