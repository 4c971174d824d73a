"""The failures that we expect. Each is one line that gives the cause and the next step."""


class BacklightError(Exception):
    """Any expected failure."""

    kind = "failed"  # as the socket protocol names it
    exit_status = 1


class UsageError(BacklightError):
    """A bad value, name or board file, or a feature that the chip lacks."""

    kind = "usage"
    exit_status = 2


class HardwareError(BacklightError):
    """A device is missing, forbidden or failing."""


class BusyError(HardwareError):
    """Someone else owns the device."""

    def __init__(self, message: str, *, lasting: bool = False) -> None:
        super().__init__(message)
        self.lasting = lasting  # waiting is pointless: the owner is a daemon or the kernel
