"""What the commands share: the options that choose a backlight, and the ways to print."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import click

from backlight import api, remote
from backlight.handle import Backlight

if TYPE_CHECKING:
    from backlight.board import Board
    from backlight.machine import Machine

F = TypeVar("F", bound=Callable[..., Any])


@dataclass
class Target:
    """What the options chose."""

    board: str | None = None
    device: str | None = None
    fake: bool = False

    def uses_daemon(self) -> bool:
        return api.uses_daemon(self.board, self.fake)

    def load_board(self) -> "Board":
        from backlight.board import load

        return load(self.board)

    def machine(self) -> "Machine":
        from backlight.machine import Machine

        return Machine(fake=self.fake)

    def open(self) -> Backlight:
        if self.uses_daemon():
            return remote.Remote(self.device)
        return api.open_directly(self.load_board().entry(self.device), self.machine())


def _choose(context: click.Context, option: click.Parameter, value: object) -> None:
    target = context.ensure_object(Target)
    if value not in (None, False):
        setattr(target, str(option.name), value)


def target_options(*, hidden: bool) -> list[click.Option]:
    """They are accepted before the command and, hidden from its help, after it."""

    def option(*names: str, **settings: Any) -> click.Option:
        return click.Option(names, expose_value=False, callback=_choose, hidden=hidden, **settings)

    return [
        option("-b", "--board", metavar="FILE_OR_EXAMPLE", help="Drive this board, without the daemon."),
        option("-d", "--device", metavar="NAME", help="Which backlight; the board's first by default."),
        option("--fake", is_flag=True, help="Use models of the chips instead of hardware."),
    ]


def command(name: str, *examples: str, **settings: Any) -> Callable[[Callable[..., Any]], click.Command]:
    """A command whose help shows examples. Its function takes the Target, and may give an exit status."""

    def decorate(function: Callable[..., Any]) -> click.Command:
        epilog = "\b\nExamples:\n" + "\n".join(f"  {example}" for example in examples)
        made: click.Command = click.command(name, epilog=epilog, **settings)(click.pass_obj(function))
        made.params += target_options(hidden=True)
        return made

    return decorate


def json_option(function: F) -> F:
    return click.option("--json", "as_json", is_flag=True, help="Print JSON.")(function)


def print_json(value: object) -> None:
    click.echo(json.dumps(value))


def print_table(rows: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        click.echo("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
