"""Who may open a device, and who has it now."""

import errno
import fcntl
import grp
import os
import struct

from backlight.errors import BusyError, DaemonOwnsError, ForbiddenError

_FLOCK = struct.Struct("hhqqi4x")  # struct flock64: type, whence, start, length, pid
_SLOT_BITS = 32
_DAEMON_BIT = 1 << 31


def denied(path: str, usual_group: str) -> ForbiddenError:
    """Explain why a device file cannot be opened, and what would help."""
    try:
        status = os.stat(path)
        group = grp.getgrgid(status.st_gid).gr_name if status.st_gid and status.st_mode & 0o020 else None
    except (OSError, KeyError):
        group = None
    if group is None:
        remedy = f"run `sudo backlight install`, whose udev rules give it to group {usual_group}"
    elif "NOTIFY_SOCKET" in os.environ:  # this is the service
        remedy = f"run `sudo backlight apply`, which lets the service join group {group}"
    else:
        remedy = f"join group {group} (sudo usermod -aG {group} $USER) and log in again"
    return ForbiddenError(f"no permission for {path}", remedy)


def held_by_daemon(what: object) -> DaemonOwnsError:
    remedy = "leave out --board and --fake to go through it, or stop it"
    return DaemonOwnsError(f"{what} is held by the backlight daemon", remedy)


def held_by_process(what: object, pid: int) -> BusyError:
    error = BusyError(f"{what} is held by {_describe(pid)}", "wait for it, or end it")
    error.owner_pid = pid
    return error


def _describe(pid: int) -> str:
    try:
        with open(f"/proc/{pid}/cmdline", "rb") as file:
            words = file.read(4096).decode(errors="replace").replace("\0", " ").split()
    except OSError:
        return f"process {pid}"
    if len(words) > 1 and "python" in words[0] and not words[1].startswith("-"):
        del words[0]
    command = " ".join([os.path.basename(words[0]), *words[1:]]) if words else "exiting"
    return f"process {pid} ({command[:100]})"


def lock(fd: int, slot: int, what: object, *, daemon: bool, public: bool = False) -> None:
    """Lock one slot (an address, a channel) of a device file until `fd` is closed.

    A lock on the open file, unlike a POSIX one, also keeps two handles of one process apart. The kernel
    does not say who holds it, so the length of the locked range carries the pid.

    Anyone can put a reader's lock on a `public` file. That must block nobody, so we then go without ours.
    """
    start = slot << _SLOT_BITS
    owner = os.getpid() | (_DAEMON_BIT if daemon else 0)
    wanted = _FLOCK.pack(fcntl.F_WRLCK, os.SEEK_SET, start, owner, 0)
    try:
        fcntl.fcntl(fd, fcntl.F_OFD_SETLK, wanted)
    except OSError as error:
        if error.errno not in (errno.EAGAIN, errno.EACCES):
            raise
        kind, _, _, owner, pid = _FLOCK.unpack(fcntl.fcntl(fd, fcntl.F_OFD_GETLK, wanted))
        if kind == fcntl.F_RDLCK and public:
            return
        if owner & _DAEMON_BIT:
            raise held_by_daemon(what) from None
        raise held_by_process(what, pid if pid > 0 else owner) from None  # only a POSIX lock has a pid
