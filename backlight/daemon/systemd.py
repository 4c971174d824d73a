"""Talking to the service manager: notifications, the watchdog and the descriptor store (see sd_notify(3)).

Without systemd all of this does nothing, except that the store still holds descriptors across a reload.
"""

import logging
import os
import socket
import struct
from collections.abc import Iterable

log = logging.getLogger(__name__)

CLASS_DEVICE = "class-"  # starts the stored name of each device of the kernel module

_FIRST_FD = 3


def notify(*lines: str, fd: int | None = None) -> bool:
    """Send a notification, with a descriptor if one is given. Return whether systemd was told."""
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return False
    rights = [] if fd is None else [(socket.SOL_SOCKET, socket.SCM_RIGHTS, struct.pack("i", fd))]
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.settimeout(1)
            sender.sendmsg(
                ["\n".join(lines).encode()], rights, 0, "\0" + address[1:] if address[0] == "@" else address
            )
    except OSError as error:
        log.warning("cannot notify systemd: %s", error)
        return False
    return True


def store_fd(name: str, fd: int) -> bool:
    """Have systemd hold a copy of the descriptor, and pass it to the service's next process."""
    return notify("FDSTORE=1", f"FDNAME={name}", "FDPOLL=0", fd=fd)


def forget_fd(name: str) -> bool:
    return notify("FDSTOREREMOVE=1", f"FDNAME={name}")


def watchdog_s() -> float | None:
    if os.environ.get("WATCHDOG_PID", str(os.getpid())) != str(os.getpid()):
        return None
    return int(os.environ.get("WATCHDOG_USEC") or 0) / 1e6 or None


class Store:
    """Named descriptors that stay open through a reload and, under systemd, through a restart."""

    def __init__(self) -> None:
        self._fds: dict[str, int] = {}
        self._keepers: dict[str, LineKeeper] = {}
        self.class_devices: set[str] = set()  # the names of those that the board wants
        if os.environ.get("LISTEN_PID") == str(os.getpid()):
            names = os.environ.get("LISTEN_FDNAMES", "").split(":")
            for fd, name in enumerate(names[: int(os.environ.get("LISTEN_FDS") or 0)], _FIRST_FD):
                os.set_inheritable(fd, False)
                if name in self._fds:
                    os.close(self._fds[name])
                self._fds[name] = fd

    def names(self, prefix: str) -> list[str]:
        return [name for name in self._fds if name.startswith(prefix)]

    def take(self, name: str) -> int | None:
        """Return a copy of the stored descriptor, which the caller must close."""
        return os.dup(self._fds[name]) if name in self._fds else None

    def keep(self, name: str, fd: int) -> None:
        self.drop(name)
        self._fds[name] = os.dup(fd)
        store_fd(name, fd)

    def drop(self, name: str) -> None:
        if name in self._fds:
            forget_fd(name)
            os.close(self._fds.pop(name))

    def keeper(self, user: str) -> "LineKeeper":
        """Return a new keeper for a backlight or a sensor that is being opened, and forget its old claims."""
        self._keepers[user] = LineKeeper(self)
        return self._keepers[user]

    def release_unclaimed(self, users: Iterable[str]) -> None:
        """Close the stored GPIO requests and class devices that none of these users has claimed."""
        self._keepers = {name: self._keepers[name] for name in users if name in self._keepers}
        claimed = self.class_devices.union(*(keeper.names for keeper in self._keepers.values()))
        for name in {*self.names("gpio-"), *self.names(CLASS_DEVICE)} - claimed:
            self.drop(name)

    def close(self) -> None:
        """Close our copies of the descriptors. systemd keeps its own."""
        while self._fds:
            os.close(self._fds.popitem()[1])


class LineKeeper:
    """One backlight's view of the store, which notes the GPIO requests that its buses claim."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.names: set[str] = set()

    def take(self, name: str) -> int | None:
        self.names.add(name)
        return self._store.take(name)

    def keep(self, name: str, fd: int) -> None:
        self._store.keep(name, fd)
