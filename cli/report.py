"""The commands that report on a backlight without changing it."""

from dataclasses import asdict
from typing import Any

import click

from backlight.api import opening, remote
from backlight.cli.common import Target, command, json_option, print_json
from backlight.cli.tables import status_table, table
from backlight.errors import BacklightError, UsageError
from backlight.units import plain


def _power(on: bool) -> str:
    return "on" if on else "off"


def _list_rows(target: Target) -> list[dict[str, Any]]:
    if target.uses_daemon():
        return remote.rows()
    from backlight.core.ownership import recorded

    rows = []
    for entry in target.load_board().entries:
        row: dict[str, Any] = {"name": entry.name, "chip": entry.chip.NAME.lower()}
        try:
            with opening.open_directly(entry, target.opener()) as light:
                rows.append(row | {"level": light.level, "power": light.power, "error": None})
        except BacklightError as error:
            rows.append(row | {"level": None, "power": None, "error": str(error)})
        state = recorded(entry, fake=target.fake)
        rows[-1] |= {"faults": state.health.faults if state else (), "warnings": ()}
    return rows


def _unavailable(row: dict[str, Any]) -> str:
    return "unavailable: " + str(row["error"]).removeprefix(f"{row['name']}: ")


def _state(row: dict[str, Any]) -> str:
    """An older daemon sends neither faults nor warnings."""
    state = _unavailable(row) if row["error"] else f"{_power(row['power']):3}  {plain(row['level'])}"
    faults = [f"faults: {', '.join(row['faults'])}"] if row.get("faults") else []
    return "  ".join([state, *faults, *(f"warning: {each}" for each in row.get("warnings", ()))])


@command("list", "backlight list", "backlight -b several --fake list --json")
@json_option
def list_(target: Target, as_json: bool) -> None:
    """List the board's backlights."""
    rows = _list_rows(target)
    if as_json:
        print_json(rows)
        return
    click.echo(table([[row["name"], row["chip"], _state(row)] for row in rows]))


@command("get", "backlight get", "backlight -d keys get --json")
@json_option
def get(target: Target, as_json: bool) -> None:
    """Print the level."""
    with target.open() as light:
        if as_json:
            print_json({"name": light.name, "level": light.level, "power": light.power})
        else:
            click.echo(plain(light.level))


@command("status", "backlight status", "backlight status --json")
@json_option
def status(target: Target, as_json: bool) -> int:
    """Show the level, chip step, current and faults.

    Exits with 1 if there is a fault.
    """
    with target.open() as light:
        now = light.status()
    if as_json:
        print_json(asdict(now))
    else:
        click.echo(status_table(asdict(now)))
    return 1 if now.faults else 0


@command("watch", "backlight watch", "backlight -d panel watch --json")
@json_option
def watch(target: Target, as_json: bool) -> None:
    """Print each change and fault as it happens.

    It needs the daemon, and starts with the present state of every backlight, or of the one named.
    """
    if target.board is not None or target.fake:
        raise UsageError("watch listens to the daemon", "leave out --board and --fake")
    target.uses_daemon()  # called only to warn about -v and refuse --trace
    for event in remote.watch(target.device):
        if as_json:
            print_json(event)
        elif event["error"]:
            click.echo(f"{event['name']} {_unavailable(event)}")
        else:
            faults = f" faults: {', '.join(event['faults'])}" if event["faults"] else ""
            state = f"{plain(event['level'])} {_power(event['power'])} ({event['source']})"
            click.echo(f"{event['name']} {state}{faults}")
