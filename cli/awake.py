"""`backlight keep-awake`."""

import logging
import os
import signal
import subprocess
from contextlib import ExitStack

import click

from backlight.api import remote
from backlight.cli.common import Target, command
from backlight.cli.ending import complain
from backlight.errors import BacklightError

log = logging.getLogger(__name__)

_CANNOT_RUN, _NOT_FOUND = 126, 127  # as a shell exits


@command(
    "keep-awake",
    "backlight keep-awake -- mpv film.mkv",
    "backlight keep-awake",
    context_settings={"allow_interspersed_args": False},  # the options after COMMAND are its own
)
@click.argument("words", metavar="[-- COMMAND...]", nargs=-1, type=click.UNPROCESSED)
def keep_awake(target: Target, words: tuple[str, ...]) -> int:
    """Hold idle off while a command runs, or until interrupted.

    It exits as the command did.
    """
    with ExitStack() as claim:
        if target.uses_daemon():
            light = claim.enter_context(remote.Remote(target.device))
            claim.enter_context(light._claim(os.path.basename(words[0]) if words else "backlight"))
        elif words:
            log.warning("only the daemon dims a backlight, so there is nothing to hold off")
        else:
            raise BacklightError(
                "only the daemon dims a backlight, so there is nothing to hold off",
                "start it with `sudo systemctl start backlight`, and leave out --board and --fake",
            )
        while not words:
            signal.pause()
        return _run(words)


def _run(words: tuple[str, ...]) -> int:
    """Outlast the command, whatever it makes of a signal, so that the claim ends only when it does."""
    try:
        child = subprocess.Popen(words, close_fds=False)  # it inherits what we did, as with `nice`
    except OSError as error:
        complain(f"cannot run {words[0]} ({error.strerror}); check its name, and put `--` before it")
        return _NOT_FOUND if isinstance(error, FileNotFoundError) else _CANNOT_RUN

    def forward(number: int, frame: object) -> None:
        if number != signal.SIGINT or not _in_foreground():  # a terminal's Ctrl-C reaches the command itself
            child.send_signal(number)

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, forward)
    status = child.wait()
    return status if status >= 0 else 128 - status


def _in_foreground() -> bool:
    try:
        with open("/dev/tty", "rb", buffering=0) as terminal:
            return os.tcgetpgrp(terminal.fileno()) == os.getpgrp()
    except OSError:
        return False
