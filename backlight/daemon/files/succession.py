"""What lets the service's next daemon carry on with the same mount.

systemd holds the FUSE connection, so the kernel queues requests while there is no daemon. Two small files in
the runtime directory hold the rest. Both end with a full stop of the service, as the mount does.
"""

import fcntl
import os
import struct
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress

from backlight.state import runtime

DEVICE = "/dev/fuse"
MAX_FAILED_STARTS = 3  # in a row; after that, clients get an error in place of a longer wait

_FUSE_DEV_IOC_CLONE = 0x8004E500
_STARTS = "files-starts"  # a byte for each start since a daemon last served; absent if the mount cannot last
_POLLERS = "files-pollers"  # the kernel's handles of the files that are being polled
_HANDLE = struct.Struct("=Q")


def clone(connection_fd: int) -> int:
    """Return a descriptor for this daemon alone. When it closes, the requests read from it fail.

    A request that was read from the stored descriptor and never answered would hang, even through kill -9.
    """
    fd = os.open(DEVICE, os.O_RDWR)
    try:
        fcntl.ioctl(fd, _FUSE_DEV_IOC_CLONE, struct.pack("=I", connection_fd))
    except OSError:
        os.close(fd)
        raise
    return fd


@contextmanager
def _opened(directory: str, name: str) -> Iterator[int]:
    """Errors are ignored, because it is better to serve the files without a note than not to serve them."""
    fd = runtime.open_to_write(f"{directory}/{name}")
    with open(os.devnull if fd is None else fd, "r+b", buffering=0) as file, suppress(OSError):
        yield file.fileno()


def note_start(directory: str) -> None:
    with _opened(directory, _STARTS) as fd:
        os.ftruncate(fd, os.fstat(fd).st_size + 1)


def note_serving(directory: str) -> None:
    with _opened(directory, _STARTS) as fd:
        os.ftruncate(fd, 0)


def note_cannot_last(directory: str) -> None:
    with suppress(OSError):
        os.unlink(f"{directory}/{_STARTS}")


def can_last(directory: str) -> bool:
    try:
        return os.lstat(f"{directory}/{_STARTS}").st_size < MAX_FAILED_STARTS
    except OSError:
        return False


def note_pollers(directory: str, handles: Collection[int]) -> None:
    with _opened(directory, _POLLERS) as fd:
        os.ftruncate(fd, os.write(fd, b"".join(map(_HANDLE.pack, handles))))


def pollers(directory: str) -> list[int]:
    data = b""
    with _opened(directory, _POLLERS) as fd:
        data = os.read(fd, os.fstat(fd).st_size // _HANDLE.size * _HANDLE.size)
    return [handle for (handle,) in _HANDLE.iter_unpack(data)]
