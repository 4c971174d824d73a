"""The steps that make up a plan: writing a file, removing one, and running a command."""

import os
import shlex
import subprocess
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from backlight.errors import BacklightError

_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"  # plain `su` leaves out sbin


class Step(NamedTuple):
    text: str
    action: Callable[[], object]

    def take(self) -> None:
        try:
            self.action()
        except OSError as error:
            raise BacklightError(
                f"cannot {self.text}: {error.strerror}", "mend that, then try again"
            ) from None


def put(path: Path, content: bytes) -> list[Step]:
    with suppress(OSError):
        if path.read_bytes() == content:
            return []
    return [Step(f"write {path}", lambda: _write(path, content))]


def remove(path: Path) -> list[Step]:
    return [Step(f"remove {path}", path.unlink)] if os.path.lexists(path) else []


def command(*words: str) -> Step:
    return Step(f"run {shlex.join(words)}", lambda: call(*words))


def call(*words: str) -> str:
    """Run a command and return its output, or raise if it fails."""
    done = _run(words)
    if done.returncode:
        reason = done.stderr.strip().rpartition("\n")[2].rstrip(".") or f"exit status {done.returncode}"
        raise BacklightError(f"`{shlex.join(words)}` failed ({reason})", "mend that, then try again")
    return done.stdout.strip()


def succeeds(*words: str) -> bool:
    return _run(words).returncode == 0


def _run(words: tuple[str, ...]) -> "subprocess.CompletedProcess[str]":
    try:
        return subprocess.run(
            words, capture_output=True, text=True, errors="replace", env=os.environ | {"PATH": _PATH}
        )
    except OSError as error:
        raise BacklightError(
            f"cannot run {words[0]} ({error.strerror})", "install it, then try again"
        ) from None


def _write(path: Path, content: bytes) -> None:
    """Write the file atomically. A new one is readable by all, whatever root's umask is."""
    temporary, umask = path.with_name(f".{path.name}.new"), os.umask(0o022)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary.unlink(missing_ok=True)
        with open(temporary, "xb") as file:
            with suppress(FileNotFoundError, PermissionError):  # only root may give a file away
                old = path.stat()
                os.fchmod(file.fileno(), old.st_mode & 0o777)
                os.fchown(file.fileno(), old.st_uid, old.st_gid)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        os.umask(umask)
        with suppress(OSError):
            temporary.unlink()
