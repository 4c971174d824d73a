"""Changing the light, for click's commands and for the plain ones that the launcher has read by itself."""

from collections.abc import Callable
from functools import partial
from typing import Any

from backlight import lazy_log
from backlight.api import opening
from backlight.api.handle import Backlight
from backlight.cli import ending
from backlight.core.values import parse_fade_ns, parse_value
from backlight.units import boolean


def change(open_light: Callable[[], Backlight], verb: str, *values: str, **options: Any) -> None:
    """Call the backlight's method of this name. A bad argument is refused before any hardware is touched."""
    parse_fade_ns(options.get("fade"))
    for value in values:
        parse_value(value)
    with open_light() as light:
        getattr(light, verb)(*values, **options)


def _print_warnings() -> None:
    from backlight.cli import stderr_log

    stderr_log.install()


def run(words: list[str], given: dict[str, str]) -> int:
    """Run a command that is given in the words of the socket protocol."""
    options: dict[str, Any] = {
        name: boolean(text) if name == "wake" else text for name, text in given.items()
    }
    device = options.pop("device", None)

    def command() -> int:
        try:
            change(partial(opening.open, device), *words, **options)
        except KeyboardInterrupt:
            ending.complain("")  # end the line of the terminal's ^C, as click does
            raise
        return 0

    lazy_log.set_ups.append(_print_warnings)
    return ending.exit_status(command)
