"""The top of the command line."""

import importlib
from collections.abc import Sequence

import click

from backlight import __version__
from backlight.cli import ending, stderr_log
from backlight.cli.common import target_options
from backlight.errors import INTERRUPTED

# The help's sections, with each command's module. A module is imported when its command is wanted.
SECTIONS = {
    "Change the light": {
        **dict.fromkeys(["set", "on", "off", "toggle", "auto", "wake"], "change"),
        "keep-awake": "awake",
        "flash": "change",
    },
    "Look at it": dict.fromkeys(["get", "status", "list", "watch"], "report"),
    "Set it up": {
        "demo": "demo",
        "init": "init",
        "edit": "apply",
        "apply": "apply",
        "completion": "completion",
    },
    "Run the service": {"install": "install", "uninstall": "install", "daemon": "daemon"},
    "Find a fault": {"check": "check", "selftest": "selftest", "registers": "registers", "reset": "change"},
}
COMMANDS = {name: module for section in SECTIONS.values() for name, module in section.items()}
# Words that people try, and whose nearest spelling is a command that does something else.
_MEANT = {"reload": "apply", "restart": "apply", "config": "edit", "start": "install", "brightness": "set"}

EXAMPLES = """\b
Examples:
  backlight demo                        no hardware needed
  backlight --fake -b aw99703 set 40    an example board, on a model
  backlight set 40 --fade 500ms
  backlight -d keys set +5%
  backlight status

The board is --board, else $BACKLIGHT_BOARD, else /etc/backlight/board.yaml, else the kernel's own
backlights.
"""


class Commands(click.Group):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if not args and not ctx.resilient_parsing:  # click's own answer to this differs between 8.1 and 8.2
            click.echo(ctx.get_help(), err=True)
            ctx.exit(2)
        return super().parse_args(ctx, args)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, COMMANDS))
        for title, names in SECTIONS.items():
            commands = filter(None, (self.get_command(ctx, name) for name in names))
            room = formatter.width - width - 4
            with formatter.section(title):
                formatter.write_dl(
                    [(f"{each.name:{width}}", each.get_short_help_str(room)) for each in commands]
                )

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            import difflib

            close = difflib.get_close_matches(cmd_name.lower(), [*COMMANDS, *_MEANT], 1)
            if close and not ctx.resilient_parsing:
                ctx.fail(f"No such command {cmd_name!r} (did you mean {_MEANT.get(close[0], close[0])}?)")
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

    stderr_log.install()
    return ending.exit_status(command)
