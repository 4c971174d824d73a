"""Finds the input devices that could wake a panel, follows their replugging, and grabs them on request."""

import logging
import os
from contextlib import suppress
from functools import partial
from typing import Protocol

from backlight.daemon.automation import inotify
from backlight.daemon.automation.evdev import Input
from backlight.daemon.loop import Loop
from backlight.guide import Finding, failure, passed, warning

log = logging.getLogger(__name__)

DIRECTORY = "/dev/input"
REST_S = 0.5  # the time between reads of a busy device; less than the shortest idle time
UDEV_S = 5  # the time allowed for udev to open up a new node, which at first only root may read
LATCHED_S = 60  # a key that stays down this long after waking the panel is a switch, or stuck
LINGER_S = 5  # the longest that the press which switched the panel off is kept from waking it
# The kernel tells nobody of a grab. A program takes one soon after it opens the device, so we look then.
SOON_S, LATER_S = 0.5, 10

_GRABBED_ADVICE = "let that program switch the panel, with `backlight off` and `on`"
_ADMIT = "run `sudo backlight apply`, or, for a daemon that you start yourself, join the group input"


def _nodes() -> set[tuple[str, int]]:
    with suppress(OSError), os.scandir(DIRECTORY) as entries:
        return {(entry.path, entry.inode()) for entry in entries if entry.name.startswith("event")}
    return set()


def _finding(usable: list[str], sensed: bool) -> Finding:
    """`sensed` says that a presence sensor can wake the panel."""
    if usable:
        return passed("inputs", f"{', '.join(usable)} can wake the panel")
    if sensed:
        return passed("inputs", "there are none, so only the presence sensor wakes the panel")
    remedy = "plug in a touchscreen, keyboard or mouse, add `presence`, or remove `idle`"
    return failure("inputs", "idle has no device that could wake the panel", remedy)


def examine(*, sensed: bool) -> Finding:
    """Look at each device once, and grab none."""
    usable, refused = [], []
    for path, _ in sorted(_nodes()):
        try:
            if device := Input.open(path):
                device.close()
                usable.append(path)
        except PermissionError:
            refused.append(path)
        except OSError:  # the device is being unplugged
            continue
    if refused and not usable:  # the service has rights of its own
        return warning("inputs", f"you may not open {', '.join(refused)}", "run `sudo backlight check`")
    return _finding(usable, sensed)


class Listener(Protocol):
    def activity(self) -> None: ...

    def review(self) -> None:
        """Called when a device has been plugged in or out, or may have been grabbed or let go."""


class Inputs:
    def __init__(self, loop: Loop) -> None:
        self.listeners: list[Listener] = []
        self._loop = loop
        self._devices: dict[str, Input] = {}
        # The path and inode of each device that is of no use. They are not opened again, because closing one
        # takes milliseconds.
        self._ignored: set[tuple[str, int]] = set()
        self._refused: list[str] = []
        self._resting: set[str] = set()
        self._holders: set[Listener] = set()
        self._lingering_ns: dict[str, int] = {}  # by path: until when its present press is no activity
        self._rest_timer = loop.timer(self._listen_again)
        self._udev_timer = loop.timer(self._warn_refused)
        self._grab_timer = loop.timer(self._holders_changed)
        self._latch_timer = loop.timer(partial(self._update_grabs, force=True))
        self._soon_timer, self._later_timer = loop.timer(self._review), loop.timer(self._review)
        self._openings = inotify.Watch(loop, self._suspect_grab)
        self._watch = inotify.Watch(loop, self._scan)
        # /dev/input exists only while it has a device.
        self._watch.add(os.path.dirname(DIRECTORY), inotify.CREATE)
        self._scan()

    def obstacle(self, *, dark: bool) -> str | None:
        """Say why input might not reach us. One grabbed device is enough to doubt it: it may be in use.

        A dimmed panel can still be used, so only inputs that we may not open stand in the way of dimming.
        """
        if self._refused and not self._devices:
            return f"the daemon may not open {', '.join(self._refused)}; {_ADMIT}"
        if not dark:
            return None
        if taken := [path for path, device in sorted(self._devices.items()) if not device.reaches_us()]:
            return f"another program has grabbed {', '.join(taken)}; {_GRABBED_ADVICE}"
        return None if self._devices else "no input could wake the panel; plug one in"

    def finding(self, *, sensed: bool) -> Finding:
        if self._refused:
            report = warning if self._devices else failure
            return report("inputs", f"the daemon may not open {', '.join(self._refused)}", _ADMIT)
        return _finding(sorted(self._devices), sensed)

    def hold(self, holder: Listener, wanted: bool) -> None:
        """Keep input from applications while any holder wants that.

        The grab is left to a timer, so that the light changes first.
        """
        if wanted != (holder in self._holders):
            self._holders ^= {holder}
            self._grab_timer.start(0)
            self._latch_timer.start(LATCHED_S)

    def forget(self) -> None:
        """Disregard the input so far, and the end of any press: it may be what switched the panel off."""
        for path, device in self._devices.items():
            with suppress(OSError):  # an unplugged device stays ready, and is dropped when it is next read
                device.discard_events()
            if device.pressed():
                self._lingering_ns[path] = self._loop.clock.now_ns() + LINGER_S * 10**9

    def close(self) -> None:
        for timer in (self._rest_timer, self._udev_timer, self._grab_timer, self._latch_timer):
            timer.cancel()
        self._soon_timer.cancel()
        self._later_timer.cancel()
        self._openings.close()
        self._watch.close()
        for path in list(self._devices):
            self._drop(path)

    def _scan(self, *, changed: bool = False) -> None:
        self._watch.add(DIRECTORY, inotify.CREATE | inotify.ATTRIB | inotify.MOVED_TO)
        self._openings.add(DIRECTORY, inotify.OPEN | inotify.CLOSE_WRITE | inotify.CLOSE_NOWRITE)
        nodes = _nodes()
        self._ignored &= nodes
        self._refused = []
        for path, inode in sorted(nodes - self._ignored):
            if path not in self._devices:
                changed |= self._add(path, inode)
        if self._refused:
            self._udev_timer.start(UDEV_S)
        if changed:
            self._review()

    def _suspect_grab(self) -> None:
        if self._soon_timer.due_ns is None:
            self._soon_timer.start(SOON_S)
        self._later_timer.start(LATER_S)

    def _review(self) -> None:
        for listener in self.listeners:
            listener.review()
        self._update_grabs()

    def _add(self, path: str, inode: int) -> bool:
        try:
            device = Input.open(path)
        except PermissionError:
            self._refused.append(path)
            return False
        except OSError:  # the device is being unplugged
            return False
        if device is None:
            self._ignored.add((path, inode))
            return False
        self._devices[path] = device
        self._loop.watch(device.fd, partial(self._ready, path))
        return True

    def _drop(self, path: str) -> None:
        device = self._devices.pop(path)
        self._resting.discard(path)
        self._lingering_ns.pop(path, None)
        self._loop.unwatch(device.fd)
        device.close()

    def _warn_refused(self) -> None:
        if self._refused:
            log.warning("idle: may not open %s; %s", ", ".join(self._refused), _ADMIT)

    def _ready(self, path: str, events: int) -> None:
        device = self._devices[path]
        try:
            device.discard_events()
        except BlockingIOError:
            return
        except OSError:
            self._drop(path)
            self._scan(changed=True)  # a new device may already have the same name
            return
        until_ns = self._lingering_ns.pop(path, 0)
        if until_ns <= self._loop.clock.now_ns():
            for listener in self.listeners:
                listener.activity()
        elif device.pressed():
            self._lingering_ns[path] = until_ns
        self._update_grabs()
        if not device.grabbed:
            self._loop.unwatch(device.fd)
            self._resting.add(path)
            if self._rest_timer.due_ns is None:
                self._rest_timer.start(REST_S)

    def _listen_again(self) -> None:
        while self._resting:
            path = self._resting.pop()
            self._loop.watch(self._devices[path].fd, partial(self._ready, path))

    def _holders_changed(self) -> None:
        self._update_grabs()
        if self._holders and not all(device.grabbed for device in self._devices.values()):
            self._suspect_grab()

    def _update_grabs(self, *, force: bool = False) -> None:
        """Grab or release each device while no key is down, so applications see all of a press or none."""
        for device in self._devices.values():
            if self._holders:
                device.grab()
            elif device.grabbed and (force or not device.pressed()):
                device.release()
        if self._holders or not any(device.grabbed for device in self._devices.values()):
            self._latch_timer.cancel()
