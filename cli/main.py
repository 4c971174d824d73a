"""The top of the command line."""

import importlib
from collections.abc import Sequence

import click

from backlight import __version__
from backlight.cli import ending
from backlight.cli.common import target_options
from backlight.errors import INTERRUPTED

# Each command's module, in the order of the help. A module is imported when its command is wanted.
COMMANDS = {
    "list": "report",
    "get": "report",
    "set": "change",
    "on": "change",
    "off": "change",
    "toggle": "change",
    "auto": "change",
    "wake": "change",
    "keep-awake": "awake",
    "flash": "change",
    "status": "report",
    "reset": "change",
    "watch": "report",
    "init": "init",
    "check": "check",
    "selftest": "selftest",
    "registers": "registers",
    "demo": "demo",
    "daemon": "daemon",
    "install": "install",
    "uninstall": "install",
    "completion": "completion",
}

EXAMPLES = """\b
Examples:
  backlight demo                        no hardware needed
  backlight --fake -b aw99703 set 40    an example board, on a model
  backlight set 40 --fade 500ms
  backlight -d keys set +5%
  backlight status

The board is --board, else $BACKLIGHT_BOARD, else /etc/backlight/board.yaml.
"""


class Commands(click.Group):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if not args and not ctx.resilient_parsing:  # click's own answer to this differs between 8.1 and 8.2
            click.echo(ctx.get_help(), err=True)
            ctx.exit(2)
        return super().parse_args(ctx, args)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            import difflib

            if not ctx.resilient_parsing and (
                close := difflib.get_close_matches(cmd_name.lower(), COMMANDS, 1)
            ):
                ctx.fail(f"No such command {cmd_name!r} (did you mean {close[0]}?)")
            return None
        found = vars(importlib.import_module(f"backlight.cli.{COMMANDS[cmd_name]}")).values()
        return next(each for each in found if isinstance(each, click.Command) and each.name == cmd_name)


@click.group(
    cls=Commands,
    params=list(target_options(hidden=False)),
    epilog=EXAMPLES,
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, message="backlight %(version)s")
def main() -> None:
    """Control LED backlights. A level is 0 to 100, in percent of perceived lightness."""


def run(arguments: Sequence[str] | None = None) -> int:
    def command() -> int:
        try:
            return int(main.main(arguments, "backlight", standalone_mode=False) or 0)
        except click.ClickException as error:
            context = getattr(error, "ctx", None)
            message = " ".join(error.format_message().split()).rstrip(".")
            ending.complain(f"{message}; see `{context.command_path if context else 'backlight'} --help`")
            return error.exit_code
        except click.Abort:
            return INTERRUPTED

    return ending.exit_status(command)
