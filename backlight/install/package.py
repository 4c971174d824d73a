"""What installing the service needs to know of the Debian package, which ships the unit, rules and user."""

import os
from contextlib import suppress
from pathlib import Path

from backlight.errors import BacklightError
from backlight.install.steps import Step, command

UNIT = Path("/usr/lib/systemd/system/backlight.service")
SYSUSERS = Path("/usr/lib/sysusers.d/backlight-stack.conf")
COMMAND, VENV_LINK = "/usr/bin/backlight", Path("/usr/local/bin/backlight")

_CODE = "/usr/lib/python3/dist-packages"
_SIGNATURE = b"# The backlight-stack package "  # debian/rules starts the unit with this


def is_installed() -> bool:
    with suppress(OSError):
        return UNIT.read_bytes().startswith(_SIGNATURE)
    return False


def refuse_other_copy() -> None:
    """The package's unit runs the package's code, so only that code knows which drop-ins the unit needs."""
    if not Path(__file__).is_relative_to(_CODE):
        raise BacklightError(
            "the package backlight-stack provides the service, and this command is another copy",
            f"run `sudo {COMMAND} install`, or first `sudo apt remove backlight-stack`",
        )


def take_link() -> list[Step]:
    """A link to a venv's command would hide ours. It is kept, because scripts may name it."""
    if not VENV_LINK.is_symlink():
        return []
    venv = Path(os.path.realpath(VENV_LINK)).parent.parent
    if VENV_LINK.exists() and not (venv / "pyvenv.cfg").exists():
        return []
    return [command("ln", "-sf", COMMAND, str(VENV_LINK))]
