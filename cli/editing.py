"""Editing a board file through a copy, so that the file itself is always whole and sound."""

import os
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import click

from backlight import board
from backlight.board import Board, kernel
from backlight.cli.ending import complain
from backlight.errors import BacklightError, UsageError
from backlight.install import steps

_USUAL_EDITORS = "editor", "nano", "vi"


def edit(path: str, named: str | None, vet: Callable[[Board], object]) -> tuple[Board | None, Board]:
    """Return the board as it was, if that was usable, and as it is now. No ending loses the user's typing."""
    file, editor = Path(os.path.realpath(path)), _editor()
    _require_writable(file)
    original = _read(file)
    old = None
    if original is None:
        old = board.load(named)  # the kernel's; with none, or for a named file, this raises
    else:
        with suppress(BacklightError):
            old = board.parse(original, path, drop_faulty=True)
    copy = Path(tempfile.mkdtemp(prefix="backlight-edit-"), file.name)
    copy.write_bytes(kernel.text().encode() if original is None else original)
    try:
        new = _until_sound(editor, copy, vet)
        if _read(file) != original:
            raise BacklightError(f"{path} was changed by someone else meanwhile", "edit it again")
        for step in steps.put(file, new.data or b""):
            step.take()
    except BaseException:
        complain(f"Nothing was installed. Your copy is {copy}")
        raise
    shutil.rmtree(copy.parent)
    return old, new._replace(path=path)


def _until_sound(editor: str, copy: Path, vet: Callable[[Board], object]) -> Board:
    while True:
        _run(editor, copy)
        try:
            vet(loaded := board.load(copy))
        except UsageError as error:
            if not (sys.stdin and sys.stdin.isatty()):
                raise
            complain(error)
            if not click.confirm("Edit it again?", default=True, err=True):
                raise click.exceptions.Exit(error.exit_status) from None
        else:
            return loaded


def _editor() -> str:
    named = os.environ.get("VISUAL") or os.environ.get("EDITOR")
    if not (editor := named or next(filter(shutil.which, _USUAL_EDITORS), None)):
        raise BacklightError("there is no editor", "install nano, or name one in $EDITOR")
    return editor


def _run(editor: str, copy: Path) -> None:
    """The variable may hold options, as it may for git. Ctrl-C is the editor's while it runs."""
    before = signal.signal(signal.SIGINT, lambda number, frame: None)
    try:
        status = subprocess.call(f"trap : INT; {editor} {shlex.quote(str(copy))}", shell=True)
    finally:
        signal.signal(signal.SIGINT, before)
    if status:
        raise BacklightError(
            f"`{editor}` ended with status {status}", "try again, or name another in $EDITOR"
        )


def _read(file: Path) -> bytes | None:
    try:
        return file.read_bytes()
    except FileNotFoundError:
        return None


def _require_writable(file: Path) -> None:
    folder = next(folder for folder in file.parents if folder.exists())
    if not all(os.access(each, os.W_OK, effective_ids=True) for each in (folder, file) if each.exists()):
        raise BacklightError(f"no permission to change {file}", "run this command with sudo")
