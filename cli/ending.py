"""How a command ends: the one place where failures and signals become exit statuses."""

import io
import logging
import signal
import sys
from collections.abc import Callable

from backlight.errors import BacklightError

INTERRUPTED = 128 + signal.SIGINT


def complain(message: object) -> None:
    import click  # late, so that a plain command that goes well does without it

    click.echo(message, err=True)


class Stderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno == logging.WARNING else ""
        complain(prefix + self.format(record))


def _terminate(number: int, frame: object) -> None:
    """Unwind the stack as Ctrl-C does, so that the chip is left in a known state."""
    raise SystemExit(128 + number)


def exit_status(command: Callable[[], int]) -> int:
    """Run a command, and print its warnings and its error."""
    logging.getLogger("backlight").handlers = [Stderr()]
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_DFL:  # a signal that nohup ignores stays ignored
            signal.signal(number, _terminate)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # some locales cannot print Ω
    try:
        return command()
    except BacklightError as error:
        complain(error)
        return error.exit_status
    except OSError as error:  # most likely the output went to a full disk
        complain(f"{error.filename or 'backlight'}: {error.strerror or error}")
        try:
            sys.stdout.flush()
        except OSError:
            sys.stdout = None  # otherwise the flush at exit would fail again
        return 1
    except KeyboardInterrupt:
        return INTERRUPTED
