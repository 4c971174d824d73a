"""What the commands share: the options that choose a backlight, and the ways to print."""

import functools
import json
import logging
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import click

from backlight import socket_client
from backlight.api import opening, remote
from backlight.api.handle import Backlight
from backlight.cli.tables import table
from backlight.errors import BacklightError, UsageError

if TYPE_CHECKING:
    from click.shell_completion import CompletionItem

    from backlight.board import Board, Entry
    from backlight.core.ownership import Opener
    from backlight.guide import Finding
    from backlight.trace import Tracer

log = logging.getLogger(__name__)

_COLOURS = {"pass": "green", "warning": "yellow", "failure": "red"}
_COMPLETION_WAIT_S = 1.0  # how long Tab waits for the daemon; the user's shell is stuck meanwhile


@dataclass
class Target:
    """The board, backlight and tracing that the shared options chose."""

    board: str | None = None
    device: str | None = None
    fake: bool = False
    verbose: bool = False
    trace: str | None = None
    _loaded: "Board | None" = field(default=None, init=False)
    _tracer: "Tracer | None" = field(default=None, init=False)

    def uses_daemon(self) -> bool:
        """Return whether the command goes through the daemon.

        This process then has nothing to trace, so -v warns, and --trace fails because it cannot write its
        file.
        """
        if not opening.uses_daemon(self.board, self.fake):
            return False
        if self.verbose or self.trace:
            option = "--trace FILE.vcd" if self.trace else "-v"
            message = (
                f"the daemon drives the bus, so {option.split()[0]} sees nothing here; stop it (sudo "
                f"systemctl stop backlight), then repeat this command or run `backlight daemon {option}`"
            )
            if self.trace:
                raise UsageError(message)
            log.warning("%s", message)
            self.verbose = False
        return True

    def load_board(self, *, remember: bool = False) -> "Board":
        from backlight.board import load

        self._loaded = load(self.board, remember=remember)
        return self._loaded

    def opener(self, entries: "Sequence[Entry]" = ()) -> "Opener":
        """Return an Opener that traces if asked to. The waveform shows `entries`, or else every backlight."""
        from backlight.core.ownership import Opener

        if not (self.verbose or self.trace):
            return Opener(fake=self.fake)

        from backlight.trace.taps import TracedBuses

        self._tracer = self._tracer or self._start_tracer(entries)
        return Opener(fake=self.fake, tap=functools.partial(TracedBuses, self._tracer))

    def open(self) -> Backlight:
        if self.uses_daemon():
            return remote.Remote(self.device)
        entry = self.load_board(remember=True).entry(self.device)
        return opening.open_directly(entry, self.opener([entry]))

    def _start_tracer(self, entries: "Sequence[Entry]") -> "Tracer":
        from backlight.trace import Tracer, events, text

        sinks: list[events.Sink] = []
        if self.verbose:
            logging.getLogger("backlight").setLevel(logging.DEBUG)
            sinks.append(text.Text(sys.stderr))
        if self.trace:
            from backlight.trace.waveform import Waveform

            entries = entries or (self._loaded or self.load_board()).entries
            try:
                with ExitStack() as on_failure:
                    file = on_failure.enter_context(open(self.trace, "w", encoding="ascii"))
                    sinks.append(Waveform(file, entries))
                    on_failure.pop_all()
            except OSError as error:
                cause = f"cannot write {self.trace}: {error.strerror}"
                raise UsageError(cause, "give another path") from None
        return Tracer(sinks)

    def run(self, function: Callable[..., int | None], /, **arguments: object) -> int | None:
        """Run a command, and finish its trace however it ends."""
        try:
            status = function(self, **arguments)
        finally:
            if self._tracer:
                self._tracer.close()
        if (self.verbose or self.trace) and not self._tracer:
            log.warning("this command has nothing to trace; try `backlight -v set 40`")
        return status


def _store_option(context: click.Context, option: click.Parameter, value: object) -> None:
    target = context.ensure_object(Target)
    if value not in (None, False):
        setattr(target, str(option.name), value)


class _VcdPath(click.Path):
    """Insists on .vcd, since the file is overwritten and a slip could name a board file or a command."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not value.lower().endswith(".vcd"):
            self.fail("the file's name must end in .vcd", param, ctx)
        return super().convert(value, param, ctx)


def _complete_board(context: click.Context, option: click.Parameter, start: str) -> "list[CompletionItem]":
    """Offer the examples and files. Bash lists files only if no word fits, so board files are words too."""
    from glob import escape, glob

    from click.shell_completion import CompletionItem

    from backlight.board import examples

    words = [name for name in examples() if name.startswith(start)]
    words += sorted(glob(f"{escape(start)}*.y*ml")) if words else []
    return [CompletionItem(start, "file"), *map(CompletionItem, words)]


def _complete_device(context: click.Context, option: click.Parameter, start: str) -> list[str]:
    """Offer names from the daemon or the board file, whichever the command would use. Touch no hardware."""
    from backlight.board import load, locate

    target, names = context.ensure_object(Target), []
    with suppress(BacklightError):
        if target.board is None and not target.fake and (connection := socket_client.connect()):
            with closing(connection):
                names = [row["name"] for row in json.loads(connection.ask("list", _COMPLETION_WAIT_S))]
        elif not os.path.lexists(path := os.path.expanduser(locate(target.board))):
            names = [entry.name for entry in load(target.board).entries]  # the kernel's
        elif os.path.isfile(path):
            names = [entry.name for entry in load(path).entries]
    return [name for name in names if name.lower().startswith(start.lower())]


def target_options(*, hidden: bool) -> list[click.Option]:
    """Return the shared options. They may come before the command, or after it, where its help hides them."""
    option = functools.partial(click.Option, expose_value=False, hidden=hidden, callback=_store_option)
    board_help = "Drive this board, without the daemon."
    device_help = "Which backlight; the board's first by default."
    trace_help = "Write a waveform for PulseView or GTKWave."
    return [
        option(["-b", "--board"], metavar="FILE_OR_EXAMPLE", shell_complete=_complete_board, help=board_help),
        option(["-d", "--device"], metavar="NAME", shell_complete=_complete_device, help=device_help),
        option(["--fake"], is_flag=True, help="Use models of the chips instead of hardware."),
        option(["-v", "--verbose"], is_flag=True, help="Log each bus operation, raw and decoded."),
        option(["--trace"], metavar="FILE.vcd", type=_VcdPath(readable=False), help=trace_help),
    ]


def command(name: str, *examples: str, **settings: Any) -> Callable[[Callable[..., Any]], click.Command]:
    """Make a command with examples in its help. Its function takes a Target and may return an exit code."""

    def decorate(function: Callable[..., Any]) -> click.Command:
        @functools.wraps(function)
        def run(**arguments: object) -> int | None:
            return click.get_current_context().ensure_object(Target).run(function, **arguments)

        epilog = "\b\nExamples:\n" + "\n".join(f"  {example}" for example in examples)
        made: click.Command = click.command(name, epilog=epilog, **settings)(run)
        made.params += target_options(hidden=True)
        return made

    return decorate


json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


def print_json(value: object) -> None:
    click.echo(json.dumps(value))


def print_table(rows: list[list[str]]) -> None:
    click.echo(table(rows))


def print_findings(title: str, findings: "list[Finding]") -> None:
    if findings:
        click.echo(title)
        verdict_width = max(7, *(len(finding.verdict) for finding in findings))
        width = max(len(finding.topic) for finding in findings)
        for finding in findings:
            verdict = click.style(f"{finding.verdict:{verdict_width}}", fg=_COLOURS.get(finding.verdict))
            click.echo(f"  {verdict}  {finding.topic:{width}}  {finding.message}")
            if finding.remedy:
                click.echo(f"  {'':{verdict_width}}  {'':{width}}  -> {finding.remedy}")
