"""How a command that may drive a chip ends, on a signal or an error."""

import signal
import sys
from collections.abc import Callable

from backlight import errors


def complain(message: object) -> None:
    print(message, file=sys.stderr)


def _terminate(number: int, frame: object) -> None:
    """Unwind the stack as Ctrl-C does, so that the chip is left in a known state."""
    raise SystemExit(128 + number)


def exit_status(command: Callable[[], int]) -> int:
    """Run a command, and print its error."""
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_DFL:  # a signal that nohup ignores stays ignored
            signal.signal(number, _terminate)
    return errors.exit_status(command)
