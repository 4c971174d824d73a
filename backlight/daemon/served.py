"""A copy of the board that the daemon runs, kept in its runtime directory.

It tells the next daemon which wires this one drove, and `backlight apply` what an edit has changed.
"""

import json
import logging
import os
from contextlib import suppress

from backlight import board
from backlight.board import Board
from backlight.errors import BacklightError
from backlight.state import runtime

log = logging.getLogger(__name__)

VERSION = 1
_BYTES_AS_TEXT = "latin-1"  # a board file may have any encoding


def _path(directory: str, fake: bool) -> str:
    return f"{directory}/{'fake-' * fake}served.json"


def write(directory: str, running: Board, *, fake: bool) -> None:
    data = (running.data or b"").decode(_BYTES_AS_TEXT)
    copy = {"version": VERSION, "path": os.path.realpath(running.path), "data": data}
    try:
        if (fd := runtime.open_to_write(_path(directory, fake))) is not None:
            with open(fd, "w") as file:
                os.fchmod(fd, 0o600)  # the board file may not be everyone's to read
                json.dump(copy, file)
                file.truncate()
    except OSError as error:
        log.warning("cannot keep a copy of the board in %s (%s); free some space", directory, error.strerror)


def read(directory: str, path: str, *, fake: bool) -> Board | None:
    """Return the board file at `path` as a daemon last ran it, or None if that is not known."""
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError, BacklightError):
        with open(os.open(_path(directory, fake), os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)) as file:
            copy = json.load(file)
        if (copy["version"], copy["path"]) == (VERSION, os.path.realpath(path)):
            return board.parse(copy["data"].encode(_BYTES_AS_TEXT), path, drop_faulty=True)
    return None
