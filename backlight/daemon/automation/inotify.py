"""Calls back when something changes in a watched directory."""

import logging
import os
from collections.abc import Callable
from contextlib import suppress

from backlight.bus import libc
from backlight.daemon.loop import Loop

log = logging.getLogger(__name__)

ATTRIB, CLOSE_WRITE, CLOSE_NOWRITE, OPEN, MOVED_TO, CREATE = 0x04, 0x08, 0x10, 0x20, 0x80, 0x100
POLL_S = 10  # the directories are polled only if the user's inotify limits are used up


class Watch:
    def __init__(self, loop: Loop, changed: Callable[[], object]) -> None:
        self._loop, self._changed = loop, changed
        self._fd: int | None = None
        self._timer = loop.timer(self._poll)

    def add(self, directory: str, events: int) -> None:
        """Watch a directory, unless it does not exist. Adding one twice does no harm."""
        try:
            if self._fd is None:
                self._fd = libc.call("inotify_init1", os.O_NONBLOCK | os.O_CLOEXEC)
                self._loop.watch(self._fd, self._ready)
            libc.call("inotify_add_watch", self._fd, directory, events)
        except FileNotFoundError:
            pass
        except OSError as error:
            if self._timer.due_ns is None:
                log.warning("cannot watch %s (%s); looking every %ds", directory, error.strerror, POLL_S)
                self._timer.start(POLL_S)

    def close(self) -> None:
        self._timer.cancel()
        if self._fd is not None:
            self._loop.unwatch(self._fd)
            os.close(self._fd)

    def _ready(self, events: int) -> None:
        assert self._fd is not None
        with suppress(BlockingIOError):
            os.read(self._fd, 1 << 16)
        self._changed()

    def _poll(self) -> None:
        self._timer.start(POLL_S)
        self._changed()
