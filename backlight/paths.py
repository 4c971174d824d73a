"""Where things live. The launcher imports this, so it imports nothing but os."""

import os

SYSTEM_BOARD = "/etc/backlight/board.yaml"


def runtime_dir() -> str:
    return os.environ.get("BACKLIGHT_RUNTIME_DIR") or "/run/backlight"


def state_dir() -> str:
    return os.environ.get("BACKLIGHT_STATE_DIR") or "/var/lib/backlight"


def private_dir(*, create: bool = False) -> str | None:
    """Stands in for the runtime directory where we cannot write there. None unless it is ours alone."""
    path = f"{os.environ.get('TMPDIR') or '/tmp'}/backlight-{os.geteuid()}"
    try:
        if create and not os.path.lexists(path):
            os.makedirs(path, 0o700, exist_ok=True)
        status = os.lstat(path)
    except OSError:
        return None
    return path if status.st_uid == os.geteuid() and status.st_mode & 0o170077 == 0o040000 else None


def writable(directory: str) -> bool:
    """Make the directory if need be, and say whether we can write in it."""
    try:
        os.makedirs(directory, 0o755, exist_ok=True)
    except OSError:
        return False
    return os.access(directory, os.W_OK | os.X_OK, effective_ids=True)
