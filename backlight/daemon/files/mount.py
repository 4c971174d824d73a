"""Mounting and unmounting the tree. A failure is an OSError.

Only a child looks at the mount itself, even with stat(), because there may be no daemon to answer. Root
works in a directory that the service's user owns, so root must not follow a link at `class`.
"""

import errno
import logging
import os
import re
import signal
import socket
import subprocess
from contextlib import ExitStack, suppress
from typing import NamedTuple

from backlight.bus import libc
from backlight.daemon.files.succession import DEVICE
from backlight.daemon.files.tree import SYS_CLASS

log = logging.getLogger(__name__)

_TYPE = "fuse.backlight"
_HELPER_S = 10
_PROBE_S = 0.2

_MS_NOSUID, _MS_NODEV, _MS_NOEXEC, _MS_BIND = 2, 4, 8, 4096
_MNT_FORCE, _MNT_DETACH, _UMOUNT_NOFOLLOW = 1, 2, 8
_CLONE_NEWNS = 0x20000
_SYS_OPEN_TREE, _OPEN_TREE_CLONE, _AT_FDCWD = 428, 1, -100  # the same on ARM and x86, 32-bit or 64


class Mounted(NamedTuple):
    fd: int  # the FUSE connection
    covered_fd: int | None = None  # the kernel's class directory, if the tree covers it


def enter_first_namespace() -> None:
    """systemd runs even a privileged step in the unit's mount namespace, where nobody would see a mount."""
    with open("/proc/1/ns/mnt", "rb") as first:
        if not os.path.samestat(os.fstat(first.fileno()), os.stat("/proc/self/ns/mnt")):
            libc.call("setns", first.fileno(), _CLONE_NEWNS)


def _sources(path: str) -> list[str]:
    """Return the source of each FUSE mount at this path, whether or not a daemon still serves it."""

    def unescaped(word: bytes) -> str:
        return os.fsdecode(re.sub(rb"\\([0-7]{3})", lambda match: bytes([int(match[1], 8)]), word))

    with open("/proc/self/mounts", "rb") as file:
        mounts = [line.split(b" ")[:3] for line in file]
    return [
        unescaped(name) for name, at, kind in mounts if kind.startswith(b"fuse") and unescaped(at) == path
    ]


def _detach(path: str) -> None:
    """Unmount by force, so that clients with a file open get an error and do not wait for a server."""
    libc.call("umount2", path, _MNT_FORCE | _MNT_DETACH | _UMOUNT_NOFOLLOW)


def must_cover(sys_class: bool) -> bool:
    """Say whether the tree has to be mounted over the kernel's directory, for want of the module."""
    if not sys_class:
        return False
    from backlight.daemon import ubacklight

    return not ubacklight.is_usable()


def awaits_daemon(directory: str, *, cover: bool) -> bool:
    """Say whether the tree is mounted as wanted, on a connection that someone holds and nobody serves."""
    directory = os.path.realpath(directory)
    ours, path = [f"backlight:{directory}"], f"{directory}/class"
    if _sources(path) != ours or (_sources(SYS_CLASS)[-1:] == ours) != cover:
        return False
    if (pid := os.fork()) == 0:
        try:  # a dead connection fails at once, and only a fatal signal ends the wait on a live one
            signal.setitimer(signal.ITIMER_REAL, _PROBE_S)
            os.statvfs(path)
        finally:
            os._exit(0)
    return os.WIFSIGNALED(os.waitpid(pid, 0)[1])


def unmount(directory: str) -> None:
    """Remove this runtime directory's mounts, whoever left them."""
    directory = os.path.realpath(directory)
    for _ in _sources(path := f"{directory}/class"):
        if os.geteuid() == 0:
            _detach(path)
        else:
            _fusermount("-u", "-z", "--", path)
    if os.geteuid() == 0 and _sources(SYS_CLASS)[-1:] == [f"backlight:{directory}"]:
        _detach(SYS_CLASS)
    with suppress(OSError):
        os.rmdir(path)


def mount(directory: str, *, cover: bool) -> Mounted:
    """Mount `class` in the runtime directory. Failing to cover the kernel's directory is only a warning."""
    unmount(directory)
    directory = os.path.realpath(directory)
    if not os.path.exists(DEVICE):
        raise OSError(errno.ENOENT, f"there is no {DEVICE}")
    path = f"{directory}/class"
    with suppress(FileNotFoundError, IsADirectoryError):
        os.unlink(path)
    with suppress(FileExistsError):
        os.mkdir(path, 0o755)
    try:
        if os.geteuid() == 0:
            return _mount_as_root(path, f"backlight:{directory}", cover=cover)
        mounted = Mounted(_mount_as_user(path))
    except OSError:
        with suppress(OSError):
            unmount(directory)
        raise
    if cover:
        log.warning("only root can cover %s; run `sudo backlight install` for that", SYS_CLASS)
    return mounted


def _mount_as_root(path: str, source: str, *, cover: bool) -> Mounted:
    with ExitStack() as always, ExitStack() as on_failure:
        point_fd = os.open(path, os.O_PATH | os.O_DIRECTORY | os.O_NOFOLLOW)
        always.callback(os.close, point_fd)
        point = f"/proc/self/fd/{point_fd}"
        fd = os.open(DEVICE, os.O_RDWR)
        on_failure.callback(os.close, fd)
        covered_fd = _open_kernel_class() if cover else None
        options = f"fd={fd},rootmode=40000,user_id=0,group_id=0,allow_other,default_permissions"
        flags = _MS_NOSUID | _MS_NODEV | _MS_NOEXEC
        if covered_fd is None:
            libc.call("mount", source, point, _TYPE, flags, options)
        else:
            # Mount on sysfs first and bind from there, so that what lands in sysfs never comes from a path
            # that another user can change.
            on_failure.callback(os.close, covered_fd)
            libc.call("mount", source, SYS_CLASS, _TYPE, flags, options)
            libc.call("mount", SYS_CLASS, point, None, _MS_BIND, None)
        on_failure.pop_all()
    return Mounted(fd, covered_fd)


def _open_kernel_class() -> int | None:
    """Open the kernel's class directory as a detached mount, so that `..` cannot leave the sandbox."""
    try:
        for _ in _sources(SYS_CLASS):  # such a mount belongs to another runtime directory
            with suppress(OSError):
                os.statvfs(SYS_CLASS)
                log.warning("another backlight daemon covers %s; stop it, then restart this one", SYS_CLASS)
                return None
            _detach(SYS_CLASS)
        if not os.path.isdir(SYS_CLASS):  # the class is a module, which no driver may have asked for
            with suppress(OSError, subprocess.TimeoutExpired):
                subprocess.run(["modprobe", "-q", "backlight"], timeout=_HELPER_S)
        tree_fd = libc.call("syscall", _SYS_OPEN_TREE, _AT_FDCWD, SYS_CLASS, _OPEN_TREE_CLONE | os.O_CLOEXEC)
        try:
            return os.open(".", os.O_RDONLY | os.O_DIRECTORY, dir_fd=tree_fd)
        finally:
            os.close(tree_fd)
    except OSError as error:
        log.warning("cannot cover %s (%s); try `modprobe backlight`, then restart", SYS_CLASS, error.strerror)
        return None


def _mount_as_user(path: str) -> int:
    options = "fsname=backlight,subtype=backlight,noexec,default_permissions"
    ours, theirs = socket.socketpair()
    with ours, theirs:
        try:
            _fusermount("-o", f"{options},allow_other", "--", path, channel=theirs.fileno())
        except OSError:  # allow_other needs user_allow_other in /etc/fuse.conf
            _fusermount("-o", options, "--", path, channel=theirs.fileno())
        theirs.close()
        fds = socket.recv_fds(ours, 1, 1)[1]
    if not fds:
        raise OSError(errno.EPROTO, "fusermount3 gave no descriptor")
    os.set_inheritable(fds[0], False)
    return fds[0]


def _fusermount(*arguments: str, channel: int | None = None) -> None:
    try:
        result = subprocess.run(
            ["fusermount3", *arguments],
            env=os.environ | {"_FUSE_COMMFD": str(channel)},
            pass_fds=() if channel is None else (channel,),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_HELPER_S,
        )
    except FileNotFoundError:
        raise OSError(errno.ENOENT, "fusermount3 is not installed") from None
    except subprocess.TimeoutExpired:
        raise OSError(errno.ETIMEDOUT, "fusermount3 hangs") from None
    if result.returncode:
        raise OSError(errno.EPERM, " ".join(os.fsdecode(result.stderr).split()) or "fusermount3 failed")
