"""The service's two privileged steps: `up` mounts the tree for the daemon, and `down` removes it.

Between two daemons, both leave the mount alone.
"""

import logging
import os
import subprocess
import sys
import time
from contextlib import suppress

from backlight import board, paths
from backlight.daemon import files, logs, systemd
from backlight.daemon.files import mount, succession
from backlight.errors import BacklightError, UsageError

log = logging.getLogger("backlight.daemon.files")

PAUSE_S = 0.5  # before the restart that follows a crash


def _wants_sys_class() -> bool:
    try:
        return board.load(None, drop_faulty=True).options.daemon.sys_class
    except BacklightError:  # the daemon is about to say why
        return False


def _hand_over_module() -> None:
    """Give the module's node to the service's user. At boot, a udev rule could come too late for that."""
    from backlight.daemon.ubacklight import NODE

    with suppress(OSError):  # the daemon says so if it cannot open the node
        os.chown(NODE, os.stat(paths.runtime_dir()).st_uid, -1)


def up() -> int:
    """Mount the files. This step never fails, because the panel must light even without them."""
    if not systemd.forget_fd(files.FAILED):
        log.warning("no brightness files: this step is for backlight.service; run `backlight daemon`")
        return 0
    succession.note_start(paths.runtime_dir())
    sys_class = _wants_sys_class()
    cover = mount.must_cover(sys_class)
    if sys_class and not cover:
        _hand_over_module()
    try:
        mount.enter_first_namespace()
        if mount.awaits_daemon(paths.runtime_dir(), cover=cover):
            return 0
        systemd.forget_fd(files.CONNECTION)
        systemd.forget_fd(files.COVERED)
        fd, covered_fd = mount.mount(paths.runtime_dir(), cover=cover)
    except OSError as error:
        files.warn_unmounted(error)
        systemd.store_fd(files.FAILED, os.open(os.devnull, os.O_RDONLY))
        return 0
    if covered_fd is not None:
        systemd.store_fd(files.COVERED, covered_fd)
    if not systemd.store_fd(files.CONNECTION, fd):
        _unmount()
    return 0


def down() -> int:
    """The pause is here, and not in RestartSec=, because a stop during that would run no step of ours."""
    bad_board = os.environ.get("EXIT_STATUS") == str(UsageError.exit_status)  # see RestartPreventExitStatus=
    if not bad_board and os.environ.get("SERVICE_RESULT", "success") != "success":
        time.sleep(PAUSE_S)
    if not bad_board and succession.can_last(paths.runtime_dir()) and not _stopping():
        return 0
    return _unmount()


def _stopping() -> bool:
    """Only systemd's jobs tell a stop from a restart. When in doubt, take it for a stop."""
    command = ["systemctl", "list-jobs", "--no-legend", "--full", os.path.basename(paths.UNIT)]
    try:
        return b"stop" in subprocess.check_output(command, timeout=10).split()
    except (OSError, subprocess.SubprocessError):
        return True


def _unmount() -> int:
    try:
        mount.enter_first_namespace()
        mount.unmount(paths.runtime_dir())
    except OSError as error:
        log.error("cannot unmount %s/class (%s); use `umount -l`", paths.runtime_dir(), error.strerror)
        return 1
    return 0


def main() -> int | str:
    logs.install()
    step = {"up": up, "down": down}.get(" ".join(sys.argv[1:]))
    return step() if step else "usage: python -m backlight.daemon.files up|down"


if __name__ == "__main__":
    sys.exit(main())
