"""Whether the daemon still runs what is on the disk. It looks only when asked, so it never wakes for this."""

import os
import stat
import sys
from collections.abc import Iterator

from backlight import board
from backlight.board import Board
from backlight.errors import BacklightError
from backlight.guide import Finding, failure, passed, warning

BOARD_FILE, SYS_CLASS, VERSION = "board file", "sys_class", "version"

_Version = tuple[int, int, int]


def _version(path: str) -> _Version | None:
    """Return something that changes whenever a regular file does."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    return (status.st_ino, status.st_ctime_ns, status.st_size) if stat.S_ISREG(status.st_mode) else None


def _command(verb: str) -> str:
    return f"`{'sudo ' * ('NOTIFY_SOCKET' in os.environ)}backlight {verb}`"


def dropped(loaded: Board, backlight: str | None, command: str | None = None) -> Iterator[Finding]:
    """Warn of the faulty sections of one backlight, or with None of the whole board."""
    for each in loaded.dropped:
        if each.backlight == backlight:
            message = f"the daemon goes without this section ({'. '.join(each.mistakes)})"
            yield warning(each.section, message, f"correct it with {command or _command('edit')}")


class Drift:
    def __init__(self, started_with: Board) -> None:
        self._sys_class = started_with.options.daemon.sys_class
        self._from_pipe = started_with.data is not None and _version(started_with.path) is None
        self._code: dict[str, _Version | None] = {}
        self._seen: _Version | None = None
        self._on_disk: Board | None = None
        self._apply = self._restart = f"run {_command('apply')}"
        if "NOTIFY_SOCKET" not in os.environ:
            self._restart = f"end it with `kill {os.getpid()}`, and start it again"

    def note_code(self) -> None:
        """Call this once the board's features have been imported."""
        for name, module in list(sys.modules.items()):
            path = getattr(module, "__file__", None) if name.startswith("backlight") else None
            if path and path not in self._code:
                self._code[path] = _version(path)

    def findings(self, running: Board) -> Iterator[Finding]:
        if not self._from_pipe and (running.data is not None or os.path.lexists(running.path)):
            yield self._compare(running)
        if (self._on_disk or running).options.daemon.sys_class != self._sys_class:
            yield failure(SYS_CLASS, "it has changed since the daemon started", self._restart)
        if any(_version(path) != version for path, version in self._code.items()):
            yield warning(VERSION, "the package has changed since the daemon started", self._restart)

    def _compare(self, running: Board) -> Finding:
        path = running.path
        if (version := _version(path)) != self._seen:  # parsing holds up the loop, so once for each edit
            self._seen = version
            try:
                self._on_disk = board.load(path, drop_faulty=True) if version else None
            except BacklightError:
                self._on_disk = None
        if self._on_disk is None:
            message = f"the daemon could not start again from {path}"
            if os.access(path, os.R_OK, effective_ids=True):
                return failure(BOARD_FILE, message, f"`backlight -b {path} check` shows what to correct")
            return failure(BOARD_FILE, message, f"see that it exists, and run `sudo chmod a+r {path}`")
        if self._on_disk == running:
            return passed(BOARD_FILE, f"the daemon runs {path} as it stands")
        if sections := ", ".join(dict.fromkeys(f"`{each.section}`" for each in self._on_disk.dropped)):
            message = f"{path} now has a mistake in {sections}, which the daemon's next start would leave out"
            return warning(BOARD_FILE, message, f"correct it with {_command('edit')}")
        return failure(BOARD_FILE, f"{path} has been edited since the daemon read it", self._apply)
