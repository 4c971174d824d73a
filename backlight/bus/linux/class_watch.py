"""Hearing of writes to a kernel backlight, and of its driver being loaded again. Only the daemon listens."""

import os
import select
import socket
import struct
from contextlib import ExitStack, suppress

from backlight import lazy_log
from backlight.bus import libc

log = lazy_log.Logger(__name__)

_IN_MODIFY = 2
_EVENT = struct.Struct("iIII")  # watch, mask, cookie, length of the name; a file's own events have no name
_NETLINK_KOBJECT_UEVENT, _KERNELS_GROUP = 15, 1


class Watch:
    """It uses inotify, because a write to bl_power wakes no poll() on the files themselves.

    inotify says nothing when a device goes or comes, so the kernel's uevents share the descriptor.
    """

    def __init__(self) -> None:
        with ExitStack() as opened:
            self._epoll = opened.enter_context(select.epoll())
            self._inotify_fd = libc.call("inotify_init1", os.O_NONBLOCK | os.O_CLOEXEC)
            opened.callback(os.close, self._inotify_fd)
            self._epoll.register(self._inotify_fd, select.EPOLLIN)
            self._uevents: socket.socket | None = None
            try:
                kind = socket.SOCK_DGRAM | socket.SOCK_NONBLOCK
                uevents = opened.enter_context(
                    socket.socket(socket.AF_NETLINK, kind, _NETLINK_KOBJECT_UEVENT)
                )
                uevents.bind((0, _KERNELS_GROUP))
                self._epoll.register(uevents, select.EPOLLIN)
                self._uevents = uevents
            except OSError as error:
                remedy = "run `sudo backlight apply`, which lets the service use netlink"
                log.warning("cannot hear if a display's driver is reloaded (%s); %s", error.strerror, remedy)
            self.close = opened.pop_all().close
        self._power_watch = -1

    def fileno(self) -> int:
        return self._epoll.fileno()

    def add(self, device: str) -> None:
        # actual_brightness tells of hotkeys and containers too.
        libc.call("inotify_add_watch", self._inotify_fd, f"{device}/actual_brightness", _IN_MODIFY)
        self._power_watch = libc.call("inotify_add_watch", self._inotify_fd, f"{device}/bl_power", _IN_MODIFY)

    def drain(self) -> bool:
        """Discard the events so far, and say whether any was a write to bl_power."""
        with suppress(OSError):  # the queue is empty, or has overflowed and is read again at once
            while self._uevents and self._uevents.recv(1):
                pass
        with suppress(BlockingIOError):
            events = _EVENT.iter_unpack(os.read(self._inotify_fd, 256 * _EVENT.size))
            return any(watch == self._power_watch for watch, *_ in events)
        return False
