"""A new board file, from the answers given to `backlight init`."""

import json
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from typing import Any

from backlight import board, schema
from backlight.bringup.host import Host
from backlight.bringup.owners import Owners
from backlight.bus import Wire
from backlight.circuit.checks import about
from backlight.driver import Driver
from backlight.errors import UsageError
from backlight.fields import REQUIRED
from backlight.schema import document
from backlight.units import Quantity, quote, show
from backlight.wiring import Wired

LEFT_OUT = "none"  # the answer for a pin that is not wired
CURRENT = Quantity("mA", 0.1, 3000)

E24 = (10, 11, 12, 13, 15, 16, 18, 20, 22, 24, 27, 30, 33, 36, 39, 43, 47, 51, 56, 62, 68, 75, 82, 91)
E96 = tuple(round(100 * 10 ** (n / 96)) for n in range(96))


def standard_ohm(least_ohm: float, series: tuple[int, ...]) -> float:
    """Round up to a standard resistor. Rounding down would give more current than was asked for."""
    decade = math.floor(math.log10(least_ohm / series[0]))
    values = (float(f"{value}e{exponent}") for exponent in (decade, decade + 1) for value in series)
    return next(value for value in values if value >= least_ohm * (1 - 1e-9))


def _scalar(text: str) -> str:
    """Quote a value if YAML would take part of it for syntax. A [list] or a {mapping} stays as typed."""
    plain = re.fullmatch(r"[\w+.][\w+.,%°/ -]*|\[[^#]*\]|\{[^#]*\}", text) and text.isprintable()
    return text if plain else json.dumps(text, ensure_ascii=False)


class Draft:
    def __init__(self, chip: type[Driver[Any]], name: str) -> None:
        if not board.NAME.fullmatch(name):
            raise UsageError(f"{quote(name)} is no name", f"use {board.NAME_RULE}")
        self.chip, self.name, self.guide = chip, name, chip.guide()
        self.keys = chip.SETTINGS.declared()
        self.values: dict[str, str] = {}  # the answers as typed, by dotted key
        self._gpios = {key: pin.gpio for key, pin in self.guide.PINS.items()}  # those that we propose
        self._moved: dict[str, str] = {}  # why we do not propose the usual GPIO, by key
        self._defaulted: list[str] = []
        self.proposal: list[str] = []  # lines that tell the user which resistor to fit, if we chose it

    def given(self, key: str) -> bool:
        return any(path.split(".")[0] == key for path in self.values)

    def sets_current(self) -> bool:
        return self.given("current") or self.given("r_set")

    def default(self, key: str) -> str | None:
        if key in self._gpios:
            return None if self._gpios[key] is None else f"GPIO{self._gpios[key]}"
        if key == "strings" and key in self.keys and (strings := self.keys[key].default) is not REQUIRED:
            return str(len(strings) if isinstance(strings, tuple) else strings)
        return None

    def avoid_owned_pins(self, host: Host) -> None:
        """Propose a free GPIO in place of each usual one that something on this machine owns."""
        wired = {key: wire for key in self._gpios if (wire := self._wire(key))}
        owners = Owners(host, wired.values())
        for key, wire in wired.items():
            if not self._placed(key) and (owner := owners.owner(wire)) and (spare := owners.spare(wire)):
                self._gpios[key] = spare
                name = self.guide.PINS[key].name
                self._moved[key] = f"{wire} belongs to {owner}, so {name} is on GPIO{spare}."

    def moves(self) -> list[str]:
        """Explain each GPIO that the file has in place of the usual one."""
        return [why for key, why in self._moved.items() if self.values.get(key) == self.default(key)]

    def _placed(self, key: str) -> bool:
        return bool({key, f"{key}.pin", f"{key}.chip"} & set(self.values))

    def _wire(self, key: str) -> Wire | None:
        """Return the header pin that a key has so far, whether it was given or proposed."""
        text = self.values.get(key) or self.values.get(f"{key}.pin") or self.default(key)
        if text and key in self.keys:
            with suppress(ValueError):  # entry() reports it
                keys = self.read(key, text)
                return keys.wire if isinstance(keys, Wired) else None
        return None

    def required(self, key: str) -> bool:
        return key in self.keys and self.keys[key].default is REQUIRED

    def read(self, key: str, text: str) -> Any:
        """Parse one key's value as a board file would. Raise ValueError if it is invalid."""
        problems: list[document.Problem] = []
        try:
            node = document.parse(_scalar(text).encode(errors="replace"))
            return schema.read(self.keys[key].kind, schema.Place(node, "", 1, problems))
        except document.DocumentError as error:
            raise ValueError(error.problems[0].message) from None
        except schema.Invalid:
            raise ValueError(problems[0].message) from None

    def add_defaults(self) -> None:
        for key in self.keys:
            if not self._placed(key) and (default := self.default(key)):
                self.values[key] = default
                self._defaulted.append(key)
        for path, text in self.guide.PROPOSED.items():
            if not self.values.get(path.split(".")[0], "").startswith("{"):  # a mapping stays as typed
                self.values.setdefault(path, text)

    def propose_resistor(self, current_ma: float) -> None:
        """Set `r_set` to the standard resistor for this current. Raise ValueError if there is none."""
        name, current = self.guide.RESISTOR, show(current_ma, "mA")
        strings = self.values.get("strings") or self.default("strings")
        try:
            count = self.read("strings", strings) if strings and "strings" in self.keys else 1
        except ValueError as error:
            raise UsageError(f"strings: {error}") from None
        exact_ohm = self.guide.r_set_ohm(current_ma, len(count) if isinstance(count, tuple) else count)
        if exact_ohm is None:
            raise ValueError(f"the {self.chip.NAME}'s driver cannot choose a resistor; give --r-set")
        nearest = {"E24": standard_ohm(exact_ohm, E24), "E96": standard_ohm(exact_ohm, E96)}
        allowed = [(series, ohm) for series, ohm in nearest.items() if self._allows_resistor(ohm)]
        if not allowed:
            needed = f"{name} = {show(nearest['E24'], 'Ω')}, which the {self.chip.NAME} does not allow"
            raise ValueError(f"{current} is out of reach, as it needs {needed}; check the current")
        (series, ohm), fine_ohm = allowed[0], allowed[-1][1]
        self.values["r_set"] = show(ohm, "Ω").removesuffix("Ω")
        gives = about(current_ma * exact_ohm / ohm, "mA")
        self.proposal = [
            f"Fit {name} = {show(ohm, 'Ω')} ({series}), for {gives}. It alone limits the current:",
            "if your board already has another, put that one's value in `r_set`.",
        ]
        if fine_ohm < ohm:
            nearer = about(current_ma * exact_ohm / fine_ohm, "mA")
            self.proposal.append(f"The E96 value {show(fine_ohm, 'Ω')} comes nearer, with {nearer}.")

    def _allows_resistor(self, ohm: float) -> bool:
        with suppress(ValueError):
            return bool(self.read("r_set", show(ohm, "Ω")))
        return False

    def entry(self) -> board.Entry:
        """Parse the draft as a board entry, or raise UsageError with a line for each mistake."""
        try:
            return self._parse(self.values)
        except board.BoardError as error:
            problems = {(key, message) for _, message, key in error.problems}
            lines = [self._line_for(problem) for problem in error.problems]
        for key in [key for key in self._defaulted if key in self.guide.PINS]:
            if problems - self._problems_without(key):  # the pin that we proposed is part of the trouble
                otherwise = "GPIO" if self.required(key) else f"GPIO or {key}={LEFT_OUT}"
                lines[-1] += f" ({key} is {self.values[key]} unless you --set {key}={otherwise})"
        raise UsageError("\n".join(lines))

    def _parse(self, values: dict[str, str]) -> board.Entry:
        draft = copy(self)
        draft.values = values
        return board.parse(draft.text().encode(errors="replace")).entry()

    def _problems_without(self, left_out: str) -> set[tuple[str, str]]:
        try:
            self._parse({key: text for key, text in self.values.items() if key != left_out})
        except board.BoardError as error:
            return {(key, message) for _, message, key in error.problems}
        return set()

    def _line_for(self, problem: document.Problem) -> str:
        key = problem.key.removeprefix(self.name).removeprefix(".")
        return f"{key}: {problem.message}" if key else problem.message

    def text(self, notes: dict[str, str] | None = None) -> str:
        """Return the draft as YAML. `notes` has the comment to put beside each key."""
        lines = [("backlights:", ""), (f"  {self.name}:", ""), (f"    chip: {self.chip.NAME.lower()}", "")]
        for key in dict.fromkeys([*self.keys, *(path.split(".")[0] for path in self.values)]):
            for number, line in enumerate(self._lines(key)):
                lines.append((f"    {line}", "" if number else (notes or {}).get(key, "")))
        width = max((len(line) for line, note in lines if note), default=0)
        return "".join(f"{line:{width}}  # {note}\n" if note else f"{line}\n" for line, note in lines)

    def _lines(self, key: str) -> Iterator[str]:
        own = self.values.get(key)
        inner = {
            path.split(".", 1)[1]: text for path, text in self.values.items() if path.startswith(f"{key}.")
        }
        if own is not None and own.lower() == LEFT_OUT and key in self.guide.PINS:
            return
        if inner:
            kind = self.keys[key].kind if key in self.keys else None
            lone = {} if own is None else {getattr(kind, "SHORT", None) or key: own}
            yield f"{key}:"
            yield from (f"  {name}: {_scalar(text)}" for name, text in (lone | inner).items())
        elif own is not None:
            yield f"{key}: {_scalar(own)}"
