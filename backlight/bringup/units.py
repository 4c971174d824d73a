"""Whether the installed unit and its drop-ins are those that the board needs."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from backlight.guide import Finding, failure, passed, warning

_REMEDY = "run `sudo backlight apply`"


def _settings(text: str) -> list[str]:
    """Leave out the comments, and the commands, which name whichever Python installed them."""
    return [line for line in text.splitlines() if line and not line.startswith(("#", "Exec"))]


def findings(wanted: Mapping[Path, str | None]) -> Iterator[Finding]:
    """`wanted` has the text that `backlight apply` would give each file, or None if it would remove it."""
    doubts = [doubt for path, text in wanted.items() if (doubt := _doubt(path, text))]
    yield from doubts or [passed("service", "it is installed for this board")]


def _doubt(path: Path, wanted: str | None) -> Finding | None:
    try:
        found = path.read_text(errors="replace")
    except FileNotFoundError:
        message = f"the board needs {path.name}, which is not installed"
        return None if wanted is None else failure("service", message, _REMEDY)
    except OSError as error:
        return warning("service", f"cannot read {path} ({error.strerror})", "run `sudo backlight check`")
    if wanted is None:
        return warning("service", f"{path.name} allows more than the board needs", _REMEDY)
    if _settings(found) != _settings(wanted):
        report = failure if path.suffix == ".conf" else warning
        return report("service", f"{path.name} was installed for another board or version", _REMEDY)
    return None
