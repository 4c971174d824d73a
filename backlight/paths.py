"""Where our files are. The launcher imports this, so it imports nothing but os."""

import os

SYSTEM_BOARD = "/etc/backlight/board.yaml"
SYSTEM_RUNTIME_DIR = "/run/backlight"
SYSTEM_STATE_DIR = "/var/lib/backlight"
UNIT = "/etc/systemd/system/backlight.service"


def has_service() -> bool:
    """The package's unit is there from the start, so it counts only once it is enabled."""
    folder, name = os.path.split(UNIT)
    return os.path.exists(UNIT) or os.path.exists(f"{folder}/multi-user.target.wants/{name}")


def board_file() -> str:
    return os.environ.get("BACKLIGHT_BOARD") or SYSTEM_BOARD


def runtime_dir() -> str:
    return os.environ.get("BACKLIGHT_RUNTIME_DIR") or SYSTEM_RUNTIME_DIR


def state_dir() -> str:
    return os.environ.get("BACKLIGHT_STATE_DIR") or SYSTEM_STATE_DIR


def user_state_dir() -> str | None:
    """Stands in for the system's state directory where we cannot write there, unless another was named."""
    home = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    return None if os.environ.get("BACKLIGHT_STATE_DIR") else f"{home}/backlight"


def private_dirs(uid: int) -> list[str]:
    """Where this user's stand-in for the runtime directory is with our TMPDIR, and where with none."""
    return [f"{base}/backlight-{uid}" for base in dict.fromkeys([os.environ.get("TMPDIR") or "/tmp", "/tmp"])]


def is_private(path: str, uid: int) -> bool:
    """Say whether this is a directory, and no link, that belongs to this user and is closed to all others."""
    try:
        status = os.lstat(path)
    except OSError:
        return False
    return status.st_uid == uid and status.st_mode & 0o170077 == 0o040000


def callers_private_dirs() -> list[str]:
    """Return the stand-ins that exist and are safe to use. Under sudo, the user's count too."""
    uids = [os.geteuid()]
    if uids == [0] and (uid := os.environ.get("SUDO_UID", "")).isdecimal():
        uids.append(int(uid))
    return [path for each in uids for path in private_dirs(each) if is_private(path, each)]


def private_dir(*, create: bool = False) -> str | None:
    """Return our own stand-in for the runtime directory, if it is safe to use."""
    path = private_dirs(os.geteuid())[0]
    if create and not os.path.lexists(path):
        writable(path, 0o700)
    return path if is_private(path, os.geteuid()) else None


def writable(directory: str, mode: int = 0o755) -> bool:
    """Make the directory if need be, and say whether we can write in it."""
    try:
        os.makedirs(directory, mode, exist_ok=True)
    except OSError:
        return False
    return os.access(directory, os.W_OK | os.X_OK, effective_ids=True)
