"""Finding a live record in the runtime directory, or in a user's private stand-in for it."""

import os
import stat
from contextlib import suppress

from backlight import paths
from backlight.state import State, live
from backlight.state.live import LiveRecord


def open_record(name: str) -> LiveRecord:
    """A user who cannot write the shared record keeps a private one, and carries on from the newer."""
    shared = f"{paths.runtime_dir()}/{name}"
    if paths.writable(paths.runtime_dir()) and (fd := open_to_write(shared)) is not None:
        return LiveRecord(fd, live.read(fd))
    directory = paths.private_dir(create=True)
    fd = open_to_write(f"{directory}/{name}") if directory else None
    found = None if fd is None else live.read(fd)
    with suppress(OSError), open(shared, "rb") as file:
        if fd is None or not found or os.fstat(file.fileno()).st_mtime_ns >= os.fstat(fd).st_mtime_ns:
            found = live.read(file.fileno()) or found
    return LiveRecord(fd, found, private=True)


def peek(name: str) -> State | None:
    """Read the newest record, shared or private, and create nothing."""
    found: list[tuple[int, State]] = []
    for directory in (paths.runtime_dir(), *paths.callers_private_dirs()):
        with suppress(OSError):
            fd = os.open(f"{directory}/{name}", os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
            try:
                if state := live.read(fd):
                    found.append((os.fstat(fd).st_mtime_ns, state))
            finally:
                os.close(fd)
    return max(found, key=lambda each: each[0])[1] if found else None


def open_to_write(path: str) -> int | None:
    """Root may be working in the service user's directory, so links are not followed."""
    flags = os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW | os.O_NONBLOCK
    try:
        try:
            fd = os.open(path, flags, 0o644)
        except PermissionError:  # root left this file in our directory, so we replace it with our own copy
            with open(path, "rb") as file:
                data = file.read()
            os.unlink(path)
            os.write(fd := os.open(path, flags, 0o644), data)
    except OSError:
        return None
    status = os.fstat(fd)
    if stat.S_ISREG(status.st_mode) and status.st_nlink == 1:
        return fd
    os.close(fd)
    return None
