"""The saved levels: each backlight's last lit level, kept across boots."""

import json
import os
from contextlib import suppress

from backlight import paths

VERSION = 1
_MAX_BYTES = 1 << 20


class Damaged(Exception):
    pass


def _places(*, fake: bool) -> list[str]:
    """The system's file, and then the one that an ordinary user's own daemon keeps."""
    name = "fake-levels.json" if fake else "levels.json"
    return [f"{directory}/{name}" for directory in (paths.state_dir(), paths.user_state_dir()) if directory]


def path_to_write(*, fake: bool) -> str:
    """The system's directory is its owner's place, and root's, even while the disk is read-only."""
    directory = paths.state_dir()
    ours = paths.writable(directory) or os.path.ismount(directory)
    ours = ours or (os.path.isdir(directory) and os.geteuid() in (0, os.stat(directory).st_uid))
    return _places(fake=fake)[0 if ours else -1]


def read(path: str) -> dict[str, float]:
    """Return the levels by lower-case name. A missing file has none, and other trouble raises Damaged."""
    try:
        with open(path, "rb") as file:
            content = json.loads(file.read(_MAX_BYTES))
    except FileNotFoundError:
        return {}
    except OSError as error:
        raise Damaged(error.strerror) from None
    except (ValueError, RecursionError):
        raise Damaged("not valid JSON") from None
    if not isinstance(content, dict) or content.get("version") != VERSION:
        raise Damaged(f"not of format version {VERSION}")
    levels = content.get("levels")
    if not isinstance(levels, dict) or not all(
        type(v) in (int, float) and 0 < v <= 100 for v in levels.values()
    ):
        raise Damaged("a level is not above 0 and up to 100")
    return {name: float(level) for name, level in levels.items()}


def level(name: str, *, fake: bool) -> float | None:
    """Return the level that any daemon saved last. This is for a one-shot command, which saves none."""
    found = []
    for path in _places(fake=fake):
        with suppress(Damaged, KeyError, OSError):
            found.append((os.stat(path).st_mtime_ns, read(path)[name.lower()]))
    return max(found)[1] if found else None


def write(path: str, levels: dict[str, float]) -> None:
    """After a power cut at any point, the file is the old one or the new one."""
    directory, temporary = os.path.dirname(path), f"{path}.new"
    os.makedirs(directory, 0o755, exist_ok=True)
    with suppress(FileNotFoundError):
        os.unlink(temporary)
    try:
        with open(temporary, "x", encoding="ascii") as file:
            file.write(json.dumps({"version": VERSION, "levels": levels}, indent=2) + "\n")
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, path)
    except BaseException:
        with suppress(OSError):
            os.unlink(temporary)
        raise
    fd = os.open(directory, os.O_RDONLY | os.O_DIRECTORY)
    try:
        os.fsync(fd)
    finally:
        os.close(fd)
