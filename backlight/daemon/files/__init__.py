"""The brightness files: a FUSE tree that passes for /sys/class/backlight, served from the event loop.

The daemon has one thread, so it must never touch a path in its own mount: it would wait for itself.
"""

import errno
import io
import logging
import os
import select
from functools import partial
from typing import TYPE_CHECKING

from backlight.daemon import writers
from backlight.daemon.assembly import Daemon
from backlight.daemon.files import succession
from backlight.daemon.files.protocol import MAX_REQUEST_BYTES, Session
from backlight.daemon.files.tree import Tree

if TYPE_CHECKING:
    from backlight.daemon.files.herald import Herald

log = logging.getLogger(__name__)

# The names under which the unit's privileged step stores descriptors: the FUSE connection, the kernel's class
# directory that the mount covers, and a dummy that means that mounting failed.
CONNECTION, COVERED, FAILED = "files", "files-covered", "files-failed"

# On one core, a client has usually sent its next request by the time we have written our answer. So we
# read on, but not for so long that timers and the socket's clients would notice.
_TURN_NS = 2_000_000
_REQUESTS_OF_A_WRITE = "open", "write", "close"  # we look at the clock once for so many


def warn_unmounted(error: OSError) -> None:
    log.warning(
        "no brightness files (%s); install fuse3, and run `sudo modprobe fuse` and `sudo backlight apply`",
        error.strerror,
    )


class Files:
    def __init__(self, daemon: Daemon) -> None:
        assert daemon.directory is not None
        self._daemon, self._directory = daemon, daemon.directory
        self._sys_class = daemon.board.options.daemon.sys_class
        self._fd = -1
        self._covered_fd: int | None = None
        self._own_mount = self._lasting = False  # a lasting mount passes to the service's next daemon
        self._herald: Herald | None = None
        try:
            self._connect()
        except OSError as error:
            warn_unmounted(error)
        heralded = self._sys_class and self._fd >= 0
        self._tree = Tree(os.geteuid() if self._own_mount else 0, self._covered_fd, heralded=heralded)
        polled = partial(succession.note_pollers, self._directory) if self._lasting else lambda handles: None
        self._session = Session(self._tree, partial(os.write, self._fd), polled)
        if self._lasting:
            self._take_over()
        self._load()
        daemon.hooks.changed.append(self._tree.changed)
        if self._fd >= 0:
            os.set_blocking(self._fd, False)
            # With nothing to read, this returns None where os.read() raises.
            self._read = io.FileIO(self._fd, closefd=False).read
            self._waiting = select.poll()
            self._waiting.register(self._fd, select.POLLIN)
            daemon.loop.watch(self._fd, self._receive)
        if heralded:
            from backlight.daemon.files import herald

            self._herald = herald.Herald(daemon.loop, f"{self._directory}/class")
            daemon.hooks.changed.append(self._herald.changed)

    def _connect(self) -> None:
        store = self._daemon.store
        if (fd := store.take(CONNECTION)) is not None:
            self._fd, self._covered_fd = fd, store.take(COVERED)
            try:
                self._fd, self._lasting = succession.clone(fd), True
                os.close(fd)
            except OSError as error:
                log.warning(
                    "a restart will unmount the brightness files (%s); see that it has mode 666", error
                )
                succession.note_cannot_last(self._directory)
            return
        if (fd := store.take(FAILED)) is not None:  # the privileged step has logged the reason
            os.close(fd)
            return
        from backlight.daemon.files import mount  # late, to spare the service ctypes and subprocess

        self._fd, self._covered_fd = mount.mount(self._directory, cover=mount.must_cover(self._sys_class))
        self._own_mount = True

    def _take_over(self) -> None:
        """Wake the last daemon's pollers. They poll again, which tells us of them."""
        for handle in succession.pollers(self._directory):
            self._session.wake(handle)
        self._daemon.loop.timer(partial(succession.note_serving, self._directory)).start(0)

    def _load(self) -> None:
        allowed = writers.find(self._daemon.board.options.daemon.writers)
        self._session.invalidate(self._tree.load(self._daemon.devices.values(), allowed))

    def _receive(self, events: int) -> None:
        try:
            if request := self._read(MAX_REQUEST_BYTES):
                self._session.handle(request)
            if self._waiting.poll(0):  # a third of the cost of a read that finds nothing
                self._read_on()
        except OSError as error:
            if error.errno != errno.ENOENT:  # ENOENT means that the request's sender was killed
                log.warning("the brightness files were unmounted; `sudo backlight apply` brings them back")
                self._daemon.loop.unwatch(self._fd)

    def _read_on(self) -> None:
        now_ns, read, handle = self._daemon.loop.clock.now_ns, self._read, self._session.handle
        end_ns = now_ns() + _TURN_NS
        while now_ns() < end_ns:
            for _ in _REQUESTS_OF_A_WRITE:
                if (request := read(MAX_REQUEST_BYTES)) is None:
                    return
                handle(request)

    def reload(self) -> None:
        self._load()
        if self._daemon.board.options.daemon.sys_class != self._sys_class:
            log.warning("daemon.sys_class has changed; run `sudo backlight apply` for that to take effect")

    def close(self) -> None:
        self._daemon.hooks.changed.remove(self._tree.changed)
        if self._herald:
            self._daemon.hooks.changed.remove(self._herald.changed)
            self._herald.close()
        if self._lasting:
            self._session.invalidate(self._tree.numbers())  # the next daemon's board may differ
        if self._fd >= 0:
            self._daemon.loop.unwatch(self._fd)
            os.close(self._fd)
        if self._covered_fd is not None:
            os.close(self._covered_fd)
        if self._own_mount:
            from backlight.daemon.files import mount

            try:
                mount.unmount(self._directory)
            except OSError as error:
                log.warning("cannot unmount %s/class (%s); use `umount -l`", self._directory, error.strerror)


start = Files
