"""`backlight init`."""

import itertools
import os
import re
import shlex
import sys
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from functools import partial
from typing import TYPE_CHECKING

import click

from backlight import paths, socket_client
from backlight.cli.common import Target, command, print_table
from backlight.errors import BacklightError, UsageError
from backlight.units import quote, show

if TYPE_CHECKING:
    from backlight.board import Entry
    from backlight.bringup.draft import Draft
    from backlight.bringup.host import Host


def _suggest_chips(context: click.Context, parameter: click.Parameter, start: str) -> list[str]:
    from backlight.board import registry

    return [name for name in registry.names() if name.startswith(start.lower())]


@command(
    "init",
    "sudo backlight init                           for a working display",
    "sudo backlight init aw9656                    asks for the rest",
    "sudo backlight init anx6923 --current 20mA    proposes the resistor",
    "backlight init aw9962e --r-set 10 --pwm GPIO12 -o board.yaml",
    "backlight init aw99703 --current 20mA --enable none --set ocp=1.8A -o -",
)
@click.argument("chip", required=False, shell_complete=_suggest_chips)
@click.option("--current", metavar="CURRENT", help="The most for each LED string, like 20mA.")
@click.option("--r-set", metavar="OHMS", help="The current-setting resistor, if it is already fitted.")
@click.option("--strings", metavar="COUNT", help="How many LED strings are fitted.")
@click.option("--enable", metavar="GPIO", help="The enable pin's GPIO, or none.")
@click.option("--pwm", metavar="GPIO", help="The PWM pin's GPIO, or none.")
@click.option(
    "--set", "more", metavar="KEY=VALUE", multiple=True, help="Any other board key; may be repeated."
)
@click.option("--name", metavar="NAME", help="The backlight's name; panel by default.")
@click.option(
    "-o", "--output", type=click.Path(readable=False), help="Write here instead; - prints the file."
)
@click.option("--force", is_flag=True, help="Replace the file, and keep the old one beside it.")
def init(
    target: Target,
    chip: str | None,
    more: tuple[str, ...],
    name: str | None,
    output: str | None,
    force: bool,
    **options: str | None,
) -> None:
    """Write a board file, and show how to wire the chip.

    It writes the file that other commands read, by default /etc/backlight/board.yaml. On a terminal,
    without --current or --r-set, it asks. With no CHIP, it offers the kernel's backlights and
    the monitors that answer.
    """
    from backlight.board import registry
    from backlight.bringup.draft import Draft
    from backlight.bringup.host import Host
    from backlight.bringup.instructions import board_file

    if chip is None:
        chip, *settings = _offer_displays()
        more = (*more, *settings)
    try:
        draft = Draft(registry.find(chip), name or target.device or "panel")
    except ValueError as error:
        raise UsageError(str(error)) from None
    usual = paths.board_file()
    path = output or target.board or usual
    _take_options(draft, options, more)
    if path != "-":
        _refuse_early(path, force)
    _choose_monitor(draft)
    draft.avoid_owned_pins(host := Host())
    entry = _complete_entry(draft)
    text = board_file(draft, entry)
    if path == "-":
        click.echo(text, nl=False)
    elif old := _write(path, text, force):
        click.echo(f"Kept the old file as {old}; copy from it any keys that you still want.")
    with redirect_stdout(sys.stderr if path == "-" else sys.stdout):
        _print_instructions(draft, entry, host, path)
        click.echo("\nThen:")
        for line in _next_commands(entry, path, usual, target.fake):
            click.echo(f"  {line}")


# The answers


def _offer_displays() -> list[str]:
    """Return the chip for the working display that the user picks, and any KEY=VALUE that it needs."""
    from backlight.board import registry
    from backlight.bringup import monitors
    from backlight.bus.linux import sysfs
    from backlight.wiring import BusKeys, KernelBacklightKeys

    cause, remedy = "name the chip, as in `backlight init CHIP`", f"use one of: {', '.join(registry.names())}"
    found, surveyed = list(sysfs.backlights()), monitors.survey()
    driver, key = registry.with_key(KernelBacklightKeys)
    # A display's name changes with the kernel and the port, so we write it only to tell several apart.
    choices = {name: [driver.NAME, *[f"{key}={name}"] * (len(found) > 1)] for name in found}
    for name, trouble in surveyed.items():
        if trouble:
            click.echo(f"{name} is not offered: {trouble}.", err=True)
        else:
            choices[name] = [registry.with_key(BusKeys)[0].NAME, f"display_name={name}"]
    if not choices:
        raise UsageError(f"the kernel has no backlight here, so {cause}", remedy)
    subject = " or ".join(
        ["a display that the kernel drives"] * bool(found) + ["a monitor"] * (len(choices) > len(found))
    )
    if not (sys.stdin and sys.stdin.isatty()):
        commands = " or ".join(f"`backlight init {' --set '.join(words)}`" for words in choices.values())
        raise UsageError(cause, f"for {subject}, run {commands}; or {remedy}")
    question = f"There is {subject} here. Use which, or none for a chip of your own?"
    answer = click.prompt(question, next(iter(choices)), type=click.Choice([*choices, "none"]), err=True)
    if answer not in choices:
        raise UsageError(cause, remedy)
    return choices[answer]


def _choose_monitor(draft: "Draft") -> None:
    """Name the monitor's output, which stays the same while the monitor sleeps or others are plugged in."""
    from backlight.bringup import monitors
    from backlight.wiring import MonitorKeys

    if not issubclass(draft.chip.SETTINGS, MonitorKeys) or draft.given("display_name") or draft.given("i2c"):
        return
    names = [name for name, trouble in monitors.survey().items() if not trouble]
    if len(names) > 1:
        if not (sys.stdin and sys.stdin.isatty()):
            options = " or ".join(f"`--set display_name={name}`" for name in names)
            raise UsageError("several monitors answer", f"add {options}")
        names = [click.prompt("Use which monitor?", names[0], type=click.Choice(names), err=True)]
    if names:
        draft.values["display_name"] = names[0]


def _take_options(draft: "Draft", options: dict[str, str | None], more: tuple[str, ...]) -> None:
    pairs = [(key, text) for key, text in options.items() if text is not None]
    for item in more:
        if not (match := re.fullmatch(r"([a-z][\w-]*(?:\.[a-z][\w-]*)?)=(.*)", item, re.I | re.A)):
            raise UsageError(f"--set {quote(item)}: write KEY=VALUE, like --set pwm.frequency=25kHz")
        pairs.append((match[1].lower().replace("-", "_"), match[2]))
    for key, text in pairs:
        if key in draft.values:
            raise UsageError(f"{key} is given twice", "remove one")
        if key in options and key not in draft.keys and not (key == "current" and "r_set" in draft.keys):
            raise UsageError(f"the {draft.chip.NAME} has no {key}", f"leave out --{key.replace('_', '-')}")
        draft.values[key] = text.strip()


def _complete_entry(draft: "Draft") -> "Entry":
    from backlight.bringup.draft import CURRENT

    if sys.stdin and sys.stdin.isatty() and not draft.sets_current():
        _interview(draft)
    draft.add_defaults()
    if not draft.sets_current() and (draft.required("current") or draft.required("r_set")):
        fitted = ", or the fitted resistor, with --r-set" * ("r_set" in draft.keys)
        remedy = f"give it like --current 20mA{fitted}"
        raise UsageError("too much current ruins LEDs, so there is no default", remedy)
    if "current" in draft.keys or "current" not in draft.values:
        return draft.entry()
    try:
        current_ma = CURRENT(draft.values.pop("current"))
        if not draft.given("r_set"):
            draft.propose_resistor(current_ma)
    except ValueError as error:
        raise UsageError(f"current: {error}") from None
    entry = draft.entry()
    if (full_scale_ma := entry.driver().full_scale_ma or 0) > current_ma * (1 + 1e-9):
        raise UsageError(
            f"r_set gives {show(full_scale_ma, 'mA')}, above the {show(current_ma, 'mA')} wanted",
            "leave out --r-set to be told which resistor to fit",
        )
    return entry


def _ask(question: str, default: str | None, read: Callable[[str], object], escape: str = "") -> str:
    """Repeat the question until `read` accepts the answer, or the answer is the word `escape`."""

    def accept(text: str) -> str:
        try:
            if not escape or text.strip().lower() != escape:
                read(text.strip())
        except ValueError as error:
            raise click.UsageError(str(error)) from None
        return text.strip()

    return str(click.prompt(question, default, value_proc=accept, err=True))


def _interview(draft: "Draft") -> None:
    from backlight.bringup.draft import CURRENT, LEFT_OUT

    for key, field in draft.keys.items():
        if draft.given(key) or key in ("current", "r_set"):
            continue
        default, read = draft.default(key), partial(draft.read, key)
        if key in draft.guide.PINS and default:
            escape = "" if draft.required(key) else LEFT_OUT
            question = f"GPIO for {draft.guide.PINS[key].name}{f', or {escape}' * bool(escape)}"
            draft.values[key] = _ask(question, default, read, escape)
        elif default:
            draft.values[key] = _ask("LED strings fitted", default, read)
        elif draft.required(key):
            draft.values[key] = _ask(f"{key}, like {field.hint or '...'}", None, read)
    question = "Current for each string, no more than the LEDs' rating (like 20mA)"
    if draft.chip.GENERIC:
        return
    if "current" in draft.keys:
        draft.values["current"] = _ask(question, None, partial(draft.read, "current"))
    elif "r_set" in draft.keys:
        resistor = f"{draft.guide.RESISTOR} as fitted, or {LEFT_OUT} if it is still to be chosen"
        fitted = _ask(resistor, LEFT_OUT, partial(draft.read, "r_set"), LEFT_OUT)
        if fitted.lower() == LEFT_OUT:
            _ask(question, None, lambda text: draft.propose_resistor(CURRENT(text)))
        else:
            draft.values["r_set"] = fitted


# The file


def _refuse_overwrite(path: str, force: bool) -> None:
    if os.path.lexists(path) and not force:
        raise UsageError(f"{path} exists", "--force replaces it, and `-o -` prints an entry to add to it")


def _unwritable(path: str, reason: str | None) -> BacklightError:
    remedy = "use sudo, or write elsewhere with `-o board.yaml`"
    return BacklightError(f"cannot write {path}: {reason}", remedy)


def _refuse_early(path: str, force: bool) -> None:
    """Refuse a path that cannot be written now, before the user answers questions in vain."""
    if os.path.isdir(path):
        raise UsageError(f"{path} is a directory", f"name a file, like {os.path.join(path, 'board.yaml')}")
    _refuse_overwrite(path, force)
    nearest = os.path.abspath(path)
    while not os.path.exists(nearest):
        nearest = os.path.dirname(nearest)
    if not os.access(nearest, os.W_OK, effective_ids=True):
        raise _unwritable(path, "no permission")


def _keep_old(path: str) -> str:
    """Copy the file to a free name beside it. The copy is as private as the file, and replaces no other."""
    names = (f"{path}.old{f'.{number}' * (number > 1)}" for number in itertools.count(1))
    name = next(name for name in names if not os.path.lexists(name))
    with open(path, "rb") as old:
        private = partial(os.open, mode=os.fstat(old.fileno()).st_mode & 0o666)
        with open(name, "xb", opener=private) as copy:
            copy.write(old.read())
    return name


def _write(path: str, text: str, force: bool) -> str | None:
    """Return the name under which the old file was kept, if there was one."""
    umask = os.umask(0o022)  # the service and every user must be able to read the file
    try:
        os.makedirs(os.path.dirname(path) or ".", exist_ok=True)
        old = _keep_old(path) if force and os.path.isfile(path) else None
        with open(path, "w" if force else "x", encoding="utf-8") as file:
            file.write(text)
        return old
    except OSError as error:
        _refuse_overwrite(path, force)
        raise _unwritable(error.filename or path, error.strerror) from None
    finally:
        os.umask(umask)


# The instructions for the user


def _print_instructions(draft: "Draft", entry: "Entry", host: "Host", path: str) -> None:
    from backlight.bringup import header, instructions

    current = f", {instructions.full_scale(entry)} at full scale" * (entry.driver().full_scale_ma is not None)
    done = "Save that as board.yaml" if path == "-" else f"Wrote {path}"
    click.echo(f"{done}: {entry.name}, {entry.chip.NAME}{current}.")
    for line in draft.proposal:
        click.echo(line)
    if connections := list(instructions.connections(entry)):
        click.echo("\nWire it with the power off, and join each supply's ground to the Pi's:")
        print_table([["", *each.row] for each in connections])
        pins = [each.header_pin for each in connections if each.header_pin]
        click.echo("\n".join(["", *header.drawing(pins), ""]))
    for line in (*draft.moves(), *instructions.conflicts(entry, host), *instructions.cautions(entry, host)):
        click.echo(f"  * {line}")
    if steps := list(instructions.boot_steps(entry, host)):
        click.echo("\n".join(["", *steps]))


def _next_commands(entry: "Entry", path: str, usual: str, fake: bool) -> list[str]:
    from backlight.bringup.instructions import connections

    elsewhere = os.path.abspath(path) != os.path.abspath(usual)
    words = ["backlight", *["--fake"] * fake, *["-b", "board.yaml" if path == "-" else path] * elsewhere]
    trials = [f"{shlex.join(words)} {verb}" for verb in ("check", "selftest", "set 40")]
    if fake or elsewhere:
        return trials
    with suppress(BacklightError):
        if socket_client.running():
            return ["sudo backlight apply", *trials]
    if os.path.abspath(path) != paths.SYSTEM_BOARD:  # the service reads no other file
        return trials
    # The service lights the LEDs, so new wiring is proved first. A kernel backlight needs its udev rule.
    install = "sudo backlight install"
    return [*trials, install] if any(connections(entry)) else [install, *trials]
