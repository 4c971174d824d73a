"""The failures that we expect. Each reads as one line: the cause, a semicolon, and the next step."""

import io
import sys

TYPE_CHECKING = False  # the launcher imports this module, and `typing` is slow to load
if TYPE_CHECKING:
    from collections.abc import Callable

INTERRUPTED = 130  # the exit status after Ctrl-C


class BacklightError(Exception):
    """Any expected failure."""

    kind = "failed"  # the word for it in the socket protocol
    exit_status = 1

    def __init__(self, cause: str = "", remedy: str = "") -> None:
        super().__init__(f"{cause}; {remedy}" if remedy else cause)
        self.cause, self.remedy = cause, remedy

    def about(self, name: str) -> "BacklightError":
        """Return the same error with its subject, such as a backlight's name, in front."""
        named = type(self)(f"{name}: {self.cause}", self.remedy)
        vars(named).update(vars(self), cause=named.cause)
        return named


class UsageError(BacklightError):
    """A bad value, name or board file, or a feature that the chip lacks."""

    kind = "usage"
    exit_status = 2


class HardwareError(BacklightError):
    """A device is missing, forbidden or failing."""


class NotNowError(HardwareError):
    """The chip needs a rest, so the request was refused before it reached a pin."""


class UnreadableError(HardwareError):
    """The chip does not answer, but another wire can still switch it off."""


class ForbiddenError(HardwareError):
    """This user may not open a device."""


class BusyError(HardwareError):
    """Someone else owns the device."""

    lasting = False  # waiting for this owner is pointless
    owner_pid: int | None = None  # if it is another of our commands


class KernelOwnsError(BusyError):
    lasting = True


class DaemonOwnsError(BusyError):
    lasting = True


def exit_status(command: "Callable[[], int]") -> int:
    """Run a command of the command line. This is the one place where its failure becomes an exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # some locales cannot print Ω
    try:
        return command()
    except BacklightError as error:
        print(error, file=sys.stderr)
        return error.exit_status
    except OSError as error:  # most likely the output went to a full disk
        print(f"{error.filename or 'backlight'}: {error.strerror or error}", file=sys.stderr)
        try:
            sys.stdout.flush()
        except OSError:
            sys.stdout = None  # otherwise the flush at exit would fail again
        return 1
    except KeyboardInterrupt:
        return INTERRUPTED
