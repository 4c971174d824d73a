"""Prints the man page. It is made from the commands' own help, so that the two cannot disagree."""

import inspect
import os
import sys
import time
from collections.abc import Iterable, Iterator

import click

sys.path.insert(0, os.curdir)

from backlight import __version__, paths
from backlight.cli.main import main

EXIT_STATUSES = {
    "0": "Done.",
    "1": "The hardware, the daemon or a permission failed; or a check found a fault.",
    "2": "The command or the board file has a mistake.",
}
ENVIRONMENT = {
    "BACKLIGHT_BOARD": "The board file, if --board is not given.",
    "BACKLIGHT_RUNTIME_DIR": f"Stands in for {paths.SYSTEM_RUNTIME_DIR}.",
    "BACKLIGHT_STATE_DIR": f"Stands in for {paths.SYSTEM_STATE_DIR}.",
}
FILES = {
    paths.SYSTEM_BOARD: "The board file, which describes the backlights.",
    f"{paths.SYSTEM_RUNTIME_DIR}/class/NAME/brightness": "The service's kernel-style file for one backlight.",
    f"{paths.SYSTEM_STATE_DIR}/levels.json": "The levels that the service restores at boot.",
    "/usr/share/doc/backlight-stack/README.md": "The start of the full manual.",
}


def escape(text: str) -> str:
    return "\\&" + text.replace("\\", "\\e").replace("-", "\\-").replace("\n", "\n\\&")


def paragraphs(text: str | None) -> Iterator[str]:
    for paragraph in filter(None, inspect.cleandoc(text or "").split("\n\n")):
        lines = paragraph.removeprefix("\b\n")  # click's mark for lines that must not be wrapped
        yield f".PP\n{escape(lines)}" if lines == paragraph else f".PP\n.EX\n{escape(lines)}\n.EE"


def terms(rows: Iterable[tuple[str, str]]) -> Iterator[str]:
    for term, meaning in rows:
        yield f".TP\n\\fB{escape(term)}\\fR\n{escape(meaning)}"


def describe(command: click.Command, context: click.Context) -> Iterator[str]:
    yield from paragraphs(command.help)
    yield from terms(filter(None, (parameter.get_help_record(context) for parameter in command.params)))
    yield from paragraphs(command.epilog)


def page() -> Iterator[str]:
    date = time.strftime("%Y-%m-%d", time.gmtime(int(os.environ["SOURCE_DATE_EPOCH"])))
    yield f'.nr HY 0\n.TH BACKLIGHT 1 {date} "backlight-stack {__version__}"\n.ad l'
    yield ".SH NAME\nbacklight \\- control LED backlights on a Raspberry Pi"
    yield ".SH SYNOPSIS\n.B backlight\n[OPTIONS] COMMAND [ARGUMENTS]\n.SH DESCRIPTION"
    context = click.Context(main, info_name="backlight")
    yield from describe(main, context)
    yield ".SH COMMANDS"
    for name in main.list_commands(context):
        command = main.get_command(context, name)
        assert command is not None
        inner = click.Context(command, context, name)
        yield f".SS {escape(' '.join([name, *command.collect_usage_pieces(inner)[1:]]))}"
        yield from describe(command, inner)
    yield from [".SH EXIT STATUS", *terms(EXIT_STATUSES.items())]
    yield from [".SH ENVIRONMENT", *terms(ENVIRONMENT.items()), ".SH FILES", *terms(FILES.items())]


if __name__ == "__main__":
    print(*page(), sep="\n")
