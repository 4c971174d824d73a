"""Board files: found, read and validated whole, before any hardware is touched."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

from backlight import paths
from backlight.board import clashes, recent, registry
from backlight.board.options import ADD_LOCATION, BoardOptions, Options, check_sun
from backlight.bus import KernelBacklight, Wire
from backlight.driver import Driver
from backlight.errors import UsageError
from backlight.fields import Frozen
from backlight.schema import MAX_PROBLEMS, Group, Invalid, Place, document, read, read_group, reject_unknown
from backlight.units import conceal, quote, suggest
from backlight.wiring import wires

if TYPE_CHECKING:
    from backlight.board.salvage import Dropped

KERNEL_PREFIX = "kernel:"  # the files list a kernel backlight under this if one of ours has its name
# A name becomes a directory and part of a topic. The kernel's own, from the device tree, can have @ : and ,
NAME = re.compile(rf"(?!(?i:{KERNEL_PREFIX}))[A-Za-z0-9][A-Za-z0-9_.@:,-]{{0,99}}")
NAME_RULE = (
    f"up to 100 letters, digits and . - _ @ : , that start with a letter or digit, but not {KERNEL_PREFIX}"
)
EXAMPLES_DIR = os.path.join(os.path.dirname(os.path.dirname(__file__)), "boards")
_REREAD_BYTES = 16 * 1024  # _besides_tabs() reads a file three times, so it passes over larger ones
_HINTS = {
    **dict.fromkeys(
        ("brightness", "level", "default_brightness", "default_level", "initial_brightness", "initial_level"),
        "a board file holds no level, so remove this line and run `backlight set LEVEL`",
    ),
    "min_brightness": "the lower limit is a backlight's `min_level`, in percent",
}


class Entry(Frozen):
    """One backlight of a board."""

    name: str
    chip: type[Driver[Any]]
    settings: Group
    options: Options
    source: document.Node  # as the file has it
    may_be_renamed: bool = False  # it names a backlight of the kernel's, and no other entry has one

    def _compared(self) -> tuple[object, ...]:
        """Comments and spelling make no difference."""
        return self.name, self.chip, self.settings, self.options, self.may_be_renamed

    def driver(self) -> Driver[Any]:
        return self.chip(self.settings)

    def wires(self) -> dict[str, Wire]:
        """Return the chip's wires and the presence sensor's, by their dotted keys."""
        sensor = self.options.idle and self.options.idle.presence
        return wires(self.settings) | ({clashes.PRESENCE: sensor.wire} if sensor else {})


class Board(NamedTuple):
    path: str
    entries: tuple[Entry, ...]
    options: BoardOptions
    dropped: tuple["Dropped", ...] = ()  # only with `drop_faulty`
    data: bytes | None = None  # the file; None for the kernel's backlights, which need none

    def __eq__(self, other: object) -> bool:
        """Comments and spelling make no difference."""
        return isinstance(other, Board) and self[:-1] == other[:-1]

    def __ne__(self, other: object) -> bool:
        return not self == other

    def entry(self, name: str | None = None) -> Entry:
        """Return the backlight of this name, or the first."""
        for entry in self.entries:
            if name is None or entry.name.lower() == name.lower():
                return entry
        raise no_such_backlight(str(name), [entry.name for entry in self.entries])


class BoardError(UsageError):
    """It has a line for every mistake in the file."""

    problems: list[document.Problem]


def no_such_backlight(name: str, known: list[str]) -> UsageError:
    return UsageError(f"no backlight is named {quote(name)}", suggest(name, known))


def examples() -> list[str]:
    return sorted(name.removesuffix(".yaml") for name in os.listdir(EXAMPLES_DIR) if name.endswith(".yaml"))


def locate(board: str | os.PathLike[str] | None = None) -> str:
    """Return the path of the named file or example. The default is $BACKLIGHT_BOARD, or the system's."""
    path = os.fspath(board) if board is not None else paths.board_file()
    if os.path.isfile(path) or not NAME.fullmatch(path):
        return path
    name = path.lower()
    if name not in examples():
        with suppress(ValueError):
            name = registry.find(name).NAME.lower()  # a full part number
    return os.path.join(EXAMPLES_DIR, f"{name}.yaml") if name in examples() else path


def load(
    board: str | os.PathLike[str] | None = None,
    *,
    drop_faulty: bool = False,
    remember: bool = False,
) -> Board:
    """With no board named, and no file in the usual place, the kernel's backlights are the board."""
    path = locate(board)
    if (
        board is None
        and path == paths.SYSTEM_BOARD
        and not os.environ.get("BACKLIGHT_BOARD")
        and _absent(path)
    ):
        return _of_kernel(path)
    try:
        with open(path, "rb") as file:
            data = file.read(document.MAX_BYTES + 1)
    except FileNotFoundError:
        raise _no_board(f"no board file at {path}") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise UsageError(f"cannot read {path}: {reason}", "give a board file that you may read") from None
    return parse(data, path, drop_faulty=drop_faulty, remember=remember)


def _absent(path: str) -> bool:
    """A broken link, or a folder that we may not enter, can hide a board that has other backlights."""
    try:
        os.lstat(path)
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return False


def _of_kernel(path: str) -> Board:
    from backlight.board import kernel

    if not (root := kernel.tree()):
        raise _no_board(f"no board file at {path}, and the kernel has no backlight")
    if not (board := _sound(root, path, [])):
        raise _no_board(f"no board file at {path}, and the kernel's backlights need one to name them")
    return board


def _no_board(cause: str) -> UsageError:
    remedy = "write one with `backlight init CHIP`, or give --board a file or an example"
    return UsageError(cause, f"{remedy} ({', '.join(examples())})")


def parse(
    data: bytes, path: str = "board.yaml", *, drop_faulty: bool = False, remember: bool = False
) -> Board:
    """With `drop_faulty`, a mistake that can concern only the automation or MQTT costs just its section.

    `remember` is for whoever is about to drive the board's chips with no daemon.
    """
    problems: list[document.Problem] = []
    try:
        root = recent.tree(data, path) if remember else document.parse(data)
    except document.IndentedWithTabs as error:
        problems += [*error.problems, *_besides_tabs(data)]
    except document.DocumentError as error:
        problems += error.problems
    else:
        if board := _sound(root, path, problems) or (drop_faulty and _salvaged(root, path)):
            return board._replace(data=data)
    refusal = BoardError("\n".join(_lines(problems, path)))
    refusal.problems = _ordered(problems)
    raise refusal


def supersede(new: Board) -> list[Entry]:
    """Return the backlights that this board's file has had, when opened with no daemon, and forget them."""
    entries: list[Entry] = []
    for data in recent.take(new.path):
        with suppress(BoardError):
            entries += parse(data, new.path).entries
    recent.tree(new.data or b"", new.path)  # its own wires may be driven already
    return entries


def _sound(root: document.Node, path: str, problems: list[document.Problem]) -> Board | None:
    with suppress(Invalid):
        board = _read_board(Place(root, "", 1, problems), path)
        return None if problems else board
    return None


def _salvaged(root: document.Node, path: str) -> Board | None:
    from backlight.board import salvage

    rest, cuts = salvage.without_faulty(root)
    board = _sound(rest, path, [])
    if not board or salvage.may_hide_wiring(
        cuts, [(each.chip.SETTINGS, each.source) for each in board.entries]
    ):
        return None
    dropped = (salvage.Dropped(cut.backlight, cut.section, tuple(_lines(cut.problems, path))) for cut in cuts)
    return board._replace(dropped=tuple(dropped))


def _ordered(problems: list[document.Problem]) -> list[document.Problem]:
    return sorted(dict.fromkeys(problems), key=lambda problem: problem.line)


def _lines(problems: list[document.Problem], path: str) -> Iterator[str]:
    ordered = _ordered(problems)
    for line, message, key in ordered[:MAX_PROBLEMS]:
        yield f"{path}:{line}: {key and conceal(key) + ': '}{message}"
    if len(ordered) > MAX_PROBLEMS:
        yield f"{path}: there are more mistakes; correct these first"


def _besides_tabs(data: bytes) -> list[document.Problem]:
    """Find the file's other mistakes, by reading it with the width of tab that gives the fewest."""
    readings: list[list[document.Problem]] = []
    for width in (2, 4, 8) if len(data) <= _REREAD_BYTES else ():
        with suppress(document.DocumentError):
            root = document.parse(data, width)
            readings.append([])
            _sound(root, "", readings[-1])
    return min(readings, key=len, default=[])


def _read_board(root: Place, path: str) -> Board:
    members = root.members()
    listed = members.get("backlights")
    for name in members.keys() & Options.declared():
        _misplaced(name, members.pop(name), listed)
    reject_unknown(root, members, ["backlights", *BoardOptions.declared()], _HINTS)
    if listed is None or listed.node.text == "":
        (listed or root).fail("no backlights; write `backlights:` with one below it, or run `backlight init`")
    entries: list[Entry] = []
    places: dict[str, Place] = {}
    for name, place in listed.members(str).items() if listed else ():
        place = Place(place.node, place.path.removeprefix("backlights."), place.line, place.problems)
        chip_keys = entries[-1].chip.SETTINGS.declared() if entries else {}
        known = {*Options.declared(), *BoardOptions.declared(), *chip_keys}
        if name in known and not place.find("chip").node.line:
            _misplaced(name, place, listed)
            continue
        if not NAME.fullmatch(name):
            place.fail(f"a name is {NAME_RULE}")
        if (twin := places.setdefault(name.lower(), place)) is not place:
            place.fail(f"given twice, first on line {twin.line}; rename one")
        if not place.too_many_problems and (entry := _read_entry(name, place)):
            entries.append(entry)
            if "location" not in members:
                check_sun(entry.options, place, ADD_LOCATION)
    for name, key, message in clashes.find({entry.name: entry.wires() for entry in entries}):
        places[name.lower()].find(key).fail(message)
    displays = [entry for entry in entries if entry.chip.NAME == "kernel"]
    if len(displays) == 1 and KernelBacklight() not in displays[0].wires().values():
        entries[entries.index(displays[0])] = displays[0].but(may_be_renamed=True)
    return Board(path, tuple(entries), read_group(BoardOptions, root, members))


def _misplaced(name: str, place: Place, listed: Place | None) -> None:
    """Report a key that stands at the wrong depth, and show the line as it should be."""
    keys = [key for _, entry in (listed and listed.node.pairs) or () for key, _ in entry.pairs or ()]
    column = next((key.column for key in keys if key.text == "chip"), 4)
    if name in BoardOptions.declared():
        place.fail(f"this key is for the whole board; write `{name}:` with no spaces before it")
    else:
        remedy = f"line it up with `chip:`, as in `{' ' * column}{name}:`, and move its lines too"
        place.fail(f"this key belongs to a backlight; {remedy}")


def _read_entry(name: str, place: Place) -> Entry | None:
    options = None
    with suppress(Invalid):
        members = place.members()
        with suppress(Invalid):  # the chip's keys may have mistakes to report too
            options = read_group(Options, place, members)
        if "chip" not in members:
            raise place.fail(f"chip is missing; add `chip:` with one of {', '.join(registry.names())}")
        chip = read(registry.find, members["chip"])
        reject_unknown(place, members, ["chip", *chip.SETTINGS.declared(), *Options.declared()], _HINTS)
        return Entry(name, chip, read_group(chip.SETTINGS, place, members), options or Options(), place.node)
    return None
