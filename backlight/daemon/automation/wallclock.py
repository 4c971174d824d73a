"""The time of day, with a callback for when the clock is set or the time zone changes."""

import ctypes
import os
import time
from collections.abc import Callable
from contextlib import suppress

from backlight.bus import libc
from backlight.daemon.automation import inotify
from backlight.daemon.loop import Loop
from backlight.errors import BacklightError

ZONE_DIRECTORY = "/etc"  # the directory is watched, because localtime is replaced and not rewritten
_ABSTIME, _CANCEL_ON_SET = 1, 2
_FAR_OFF_S = 2**31 - 1


class WallClock:
    now_s = staticmethod(time.time)

    def __init__(self, loop: Loop) -> None:
        self.listeners: list[Callable[[], object]] = []
        self._loop = loop
        try:
            self._fd = libc.call("timerfd_create", time.CLOCK_REALTIME, os.O_NONBLOCK | os.O_CLOEXEC)
            # The timer's expiry does not matter: setting the clock cancels it, and that wakes us. The C
            # function of this name takes longs, even where time_t is wider.
            far_off = (ctypes.c_long * 4)(0, 0, _FAR_OFF_S, 0)
            libc.call("timerfd_settime", self._fd, _ABSTIME | _CANCEL_ON_SET, far_off, None)
        except OSError as error:
            raise BacklightError(
                f"schedule: cannot follow the clock ({error.strerror})", "allow the daemon to use timerfd"
            ) from None
        loop.watch(self._fd, self._was_set)
        self._watch = inotify.Watch(loop, self.changed)
        self._watch.add(ZONE_DIRECTORY, inotify.CREATE | inotify.MOVED_TO | inotify.CLOSE_WRITE)

    def changed(self) -> None:
        for listener in self.listeners:
            listener()

    def close(self) -> None:
        self._watch.close()
        self._loop.unwatch(self._fd)
        os.close(self._fd)

    def _was_set(self, events: int) -> None:
        with suppress(OSError):  # the read fails with ECANCELED, and the timer goes on watching
            os.read(self._fd, 8)
        self.changed()
