"""As much of the Value Change Dump format as a waveform needs. Debian has no library that writes it."""

import time
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby
from typing import Literal, TextIO

from backlight import __version__

Kind = Literal["wire", "real"]
Value = float | Literal["x"]  # a wire is 0, 1, or x for unknown


@dataclass(eq=False)
class Variable:
    scope: str
    name: str
    kind: Kind
    value: Value


class Writer:
    """Writes the header and the first values at once, and then each change. Ticks must never go back."""

    def __init__(self, file: TextIO, tick_ns: int, variables: Iterable[Variable]) -> None:
        self._file, self._tick = file, 0
        ordered = sorted(variables, key=lambda variable: variable.scope)
        self._codes = {variable: f"s{number}" for number, variable in enumerate(ordered)}
        file.write(f"$date {time.strftime('%Y-%m-%d %H:%M:%S')} $end\n")
        file.write(f"$timescale {tick_ns} ns $end\n$version backlight {__version__} $end\n")
        for scope, members in groupby(ordered, key=lambda variable: variable.scope):
            file.write(f"$scope module {scope} $end\n")
            for variable in members:
                bits = 64 if variable.kind == "real" else 1
                file.write(f"$var {variable.kind} {bits} {self._codes[variable]} {variable.name} $end\n")
            file.write("$upscope $end\n")
        file.write("$enddefinitions $end\n#0\n$dumpvars\n")
        for variable in ordered:
            self._write_value(variable)
        file.write("$end\n")
        file.flush()

    def change(self, tick: int, variable: Variable, value: Value) -> None:
        if value != variable.value:
            variable.value = value
            self._write_tick(tick)
            self._write_value(variable)

    def flush(self, tick: int) -> None:
        """Make the file whole up to `tick`. The format has no ending, so a reader can open it as it is."""
        self._write_tick(tick)
        self._file.flush()

    def _write_tick(self, tick: int) -> None:
        if tick > self._tick:
            self._tick = tick
            self._file.write(f"#{tick}\n")

    def _write_value(self, variable: Variable) -> None:
        value, code = variable.value, self._codes[variable]
        if variable.kind == "real":
            self._file.write(f"r{value:.16g} {code}\n")
        else:
            self._file.write(f"{value if value == 'x' else int(value)}{code}\n")
