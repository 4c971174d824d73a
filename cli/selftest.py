"""`backlight selftest`."""

import sys
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import asdict
from typing import TYPE_CHECKING

import click

from backlight import __version__
from backlight.cli.common import Target, command, json_option, print_findings, print_json, print_table
from backlight.errors import UsageError

if TYPE_CHECKING:
    from backlight.api.handle import Backlight
    from backlight.fake.model import Model


@command(
    "selftest", "backlight selftest", "backlight selftest --json", "backlight --fake selftest --inject open:2"
)
@json_option
@click.option("--inject", metavar="FAULT[:STRING]", help="With --fake, give the model this fault.")
def selftest(target: Target, as_json: bool, inject: str | None) -> int:
    """Light a new board step by step, and report on it.

    It stays within the board's current and max_level, and restores the level. On a terminal it asks what you
    see, stops if you disagree, and helps to find min_level. It exits with 1 if anything fails.
    """
    from backlight.bringup.selftest import Observer, SelfTest

    if inject and not target.fake:
        raise UsageError("only a model can be given a fault", "add --fake")
    light, model = _open_model(target, inject) if target.fake else (target.open(), None)
    wait = (lambda seconds: model.clock.sleep_ns(round(seconds * 1e9))) if model else time.sleep
    ask = _ask if sys.stdin and sys.stdin.isatty() and sys.stderr.isatty() else None
    with light:
        test = SelfTest(light, Observer(wait, ask, model))
        if test.plan.passes_through_full:
            click.echo("This chip passes through its full current each time that it brightens.", err=True)
        if ask:
            click.echo("If this terminal is on the panel under test, Ctrl-C brings its light back.", err=True)
        with closing(test.run()) as steps:
            findings = list(steps)

    facts = _facts(fake=target.fake) | {"board": f"{light.name}: {test.plan.keys}"}
    counts = Counter(finding.verdict for finding in findings)
    if as_json:
        print_json(facts | {"results": [asdict(finding) for finding in findings]})
    else:
        print_table([list(fact) for fact in facts.items()])
        print_findings("", findings)
        click.echo(f"{counts['pass']} passed, {counts['unverified']} unverified, {counts['failure']} failed")
    return 1 if counts["failure"] else 0


def _ask(question: str, answers: Sequence[str]) -> str:
    """An answer may be cut short, or spelled out as the question has it."""
    spellings = {"yes": "y", "no": "n", "dim": "dark"}

    def understood(text: str) -> str:
        word = text.strip().lower().removeprefix("too ")
        for answer in answers:
            if word and answer.startswith(spellings.get(word, word)):
                return answer
        raise click.BadParameter(f"answer with one of: {', '.join(answers)}")

    shown = f"{question} ({', '.join(answers)})"
    return str(click.prompt(shown, answers[-1], value_proc=understood, err=True))


def _open_model(target: Target, inject: str | None) -> "tuple[Backlight, Model]":
    """The model gets no live record, so an injected fault is gone with this command."""
    from backlight.api.direct import Direct
    from backlight.core.controller import Controller
    from backlight.fake.bus import FakeBus

    entry = target.load_board().entry(target.device)
    bus, model = FakeBus(), entry.driver().model()
    bus.add(model)
    if inject:
        fault, _, string = inject.partition(":")
        if string and not string.isdecimal():
            raise UsageError("--inject takes a fault and a string's number", "write it like open:2")
        try:
            model.inject(fault, int(string or 1))
        except ValueError as error:
            raise UsageError(f"--inject: {error}") from None
    controller = Controller(entry, target.opener([entry]).tap(entry, bus.connect()))
    controller.open()
    return Direct(controller), model


def _facts(*, fake: bool) -> dict[str, str]:
    """What a bug report needs. It leaves out the host's name, its serial number and the board's `mqtt`."""
    import platform
    from importlib import metadata

    from backlight.bringup.host import Host

    system, versions = platform.system(), [f"backlight {__version__}", f"Python {platform.python_version()}"]
    with suppress(OSError):
        system = platform.freedesktop_os_release()["PRETTY_NAME"]
    for library in ("gpiod", "smbus2"):
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{library} {metadata.version(library)}")
    return {
        "tested": "a model of the chip (--fake), and no hardware" if fake else "the board below",
        "pi": Host().model or "not a Raspberry Pi",
        "kernel": f"{platform.release()} {platform.machine()}",
        "system": f"{system}, {sys.maxsize.bit_length() + 1}-bit",
        "versions": ", ".join(versions),
    }
