"""The unit's ExecReload=. Unlike a bare SIGHUP, it fails on a bad board and returns once the new one runs."""

import os
import signal
import sys
from collections.abc import Iterator
from typing import Any

from backlight import board, install, paths
from backlight.api import remote
from backlight.errors import BacklightError

_APPLY = "run `sudo backlight apply`"


def signal_and_wait(pid: int) -> None:
    os.kill(pid, signal.SIGHUP)
    # The daemon has the signal before it answers once, and acts on it in the same turn of its loop as it
    # answers again, at the latest.
    for _ in range(3):
        remote.ask("list")


def is_shut_out(said: dict[str, Any]) -> bool:
    """Say whether the daemon may open none of the input devices that its `idle` needs."""
    found = (each for findings in said.get("backlights", {}).values() for each in findings)
    return any(
        (each["topic"], each["verdict"]) == ("inputs", "failure") and _APPLY in each["remedy"]
        for each in found
    )


def _beyond_a_reload(loaded: board.Board) -> Iterator[str]:
    wanted = install.drop_ins(loaded)
    for path, section, need in (
        (install.IDLE, "idle", "input devices"),
        (install.MQTT, "mqtt", "the network"),
    ):
        if wanted[path] and not path.exists():
            yield f"`{section}` needs {need}, which a reload cannot give the service; {_APPLY}"


def main(pid: int) -> int:
    try:
        loaded = board.load(paths.board_file())
    except BacklightError as error:
        print(f"{error}\nnot reloaded: the board as it was keeps running", file=sys.stderr)
        return error.exit_status
    try:
        signal_and_wait(pid)
        for line in _beyond_a_reload(loaded):
            print(line, file=sys.stderr)
        if is_shut_out(remote.report()):  # only a failure makes systemctl say anything
            raise BacklightError(
                "reloaded, but `idle` dims nothing, as no touch could wake the panel", _APPLY
            )
    except BacklightError as error:
        print(error, file=sys.stderr)
        return error.exit_status
    return 0


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1])))
