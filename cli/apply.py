"""`backlight apply` and `backlight edit`."""

import logging
import os
from typing import TYPE_CHECKING

import click

from backlight import paths, socket_client
from backlight.api import remote
from backlight.cli.common import Target, command
from backlight.errors import UsageError

if TYPE_CHECKING:
    from backlight.board import Board
    from backlight.install.apply import Runner

log = logging.getLogger(__name__)


@command("apply", "sudo backlight apply")
def apply(target: Target) -> None:
    """Put the board file's changes into effect.

    It checks the file, and reloads or restarts the daemon, whichever is needed. Run it after an upgrade or a
    new MQTT password too. With a mistake in the file, it changes nothing and exits with 2.
    """
    from backlight import board

    runner = _find(target)
    if runner.path == paths.SYSTEM_BOARD and board.load(target.board).data is None:
        click.echo("There is no board file, so nothing to apply. `sudo backlight edit` starts one.")
        return
    loaded = board.load(runner.path)
    runner.require_rights("apply")
    runner.vet(loaded)
    _leave_old_wires(target, loaded)
    _carry_out(runner, loaded)


@command("edit", "sudo backlight edit", "sudo EDITOR=nano backlight edit", "backlight -b board.yaml edit")
def edit(target: Target) -> None:
    """Edit the board file safely, and apply it.

    It opens a copy in $VISUAL or $EDITOR, and installs that only if it is sound. With no board file, the copy
    starts with the kernel's backlights.
    """
    from backlight import board
    from backlight.cli import editing
    from backlight.install.apply import Service

    runner = _find(target)
    if os.path.dirname(example := board.locate(runner.path)) == board.EXAMPLES_DIR:
        raise UsageError(f"{example} is an example", "write your own with `backlight init CHIP -o FILE`")
    runner.require_rights("edit")
    named = target.board if runner.path == paths.SYSTEM_BOARD else runner.path
    old, new = editing.edit(runner.path, named, runner.vet)
    # The service's stop removes the live records, so its chips count as driven without one.
    _leave_old_wires(target, new, old, surely_driven=isinstance(runner, Service))
    _carry_out(_find(target), new)  # the daemon may have come or gone meanwhile


def _leave_old_wires(
    target: Target, new: "Board", old: "Board | None" = None, *, surely_driven: bool = False
) -> None:
    """A daemon darkens what it has driven itself, and a chip with no live record has not been driven."""
    from backlight import board
    from backlight.core import leaving, ownership

    earlier = board.supersede(new)
    if not socket_client.running():
        last = old.entries if old else ()
        driven = [
            entry
            for entry in (*earlier, *last)
            if (surely_driven and entry in last) or ownership.recorded(entry, fake=target.fake)
        ]
        leaving.darken(driven, new.entries, target.opener().open, fake=target.fake)


def _find(target: Target) -> "Runner":
    from backlight.install.apply import Service, find

    if isinstance(runner := find(target.board), Service) and target.fake:
        raise UsageError("the service drives real chips from this file", "leave out --fake")
    return runner


def _carry_out(runner: "Runner", loaded: "Board") -> None:
    from backlight.install import changes

    steps = runner.steps(loaded)
    if old := runner.last_served():
        click.echo("\n".join(changes.between(old, loaded)) or "No key has changed.")
    for step in steps:
        click.echo(step.text)
        step.take()
    click.echo(runner.outcome(loaded))
    rows = remote.rows() if socket_client.running() else []
    errors = (f"{row['error']} (the daemon keeps trying)" for row in rows if row["error"])
    for trouble in dict.fromkeys([*errors, *(each for row in rows for each in row["warnings"])]):
        log.warning("%s", trouble)
