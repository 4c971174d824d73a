"""backlight.open(), which goes through the daemon if it can, and otherwise drives the chip itself."""

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from backlight import lazy_log, socket_client
from backlight.api.handle import Backlight
from backlight.errors import UsageError

if TYPE_CHECKING:
    from backlight.board import Entry
    from backlight.core.ownership import Opener

log = lazy_log.Logger(__name__)


class StandIn(NamedTuple):
    """What a test has put in place of this machine's backlights."""

    open: Callable[[str | None], Backlight]
    names: list[str]


stand_ins: list[StandIn] = []  # the last one counts


def uses_daemon(board: object, fake: bool, timeout_s: float | None = None) -> bool:
    return board is None and not fake and socket_client.running(timeout_s)


def open_directly(entry: "Entry", opener: "Opener") -> Backlight:
    from backlight.api.direct import Direct

    for warning in entry.driver().warnings():
        log.warning("%s: %s", entry.name, warning)
    return Direct(opener.open(entry))


def open(
    name: str | None = None,
    *,
    board: str | os.PathLike[str] | None = None,
    fake: bool = False,
    timeout: float | None = None,
) -> Backlight:
    """Open the backlight of this name, or the board's first.

    It goes through the daemon if one is running and neither `board` nor `fake` is given. Otherwise `board`
    is a file or an example's name; by default $BACKLIGHT_BOARD, else /etc/backlight/board.yaml, else the
    kernel's own backlights. `timeout` is how many seconds to wait for each of the daemon's answers, beyond
    any fade.
    """
    if not isinstance(name, str | None):
        raise UsageError(f"a backlight's name is a string, not {type(name).__name__}")
    if timeout is not None and not (isinstance(timeout, int | float) and 0 < timeout <= 86_400):
        raise UsageError("timeout is a number of seconds, above 0 and up to a day")
    if stand_ins:
        return stand_ins[-1].open(name)
    if uses_daemon(board, fake, timeout):
        from backlight.api.remote import Remote

        return Remote(name, timeout)

    from backlight.board import load
    from backlight.core.ownership import Opener

    return open_directly(load(board, remember=True).entry(name), Opener(fake=fake))


def names(*, board: str | os.PathLike[str] | None = None, fake: bool = False) -> list[str]:
    """Return the names that open() would find with these arguments, in order. No hardware is touched."""
    if stand_ins:
        return list(stand_ins[-1].names)
    if uses_daemon(board, fake):
        from backlight.api import remote

        return [row["name"] for row in remote.rows()]

    from backlight.board import load

    return [entry.name for entry in load(board).entries]
