"""The Pi's config.txt, read as its firmware would read it."""

import os
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from backlight.bus import pi

_OLD_PATH = "/boot/config.txt"  # before Bookworm
_MOST_INCLUDES = 4
# Each PWM overlay's parameters, and their defaults.
_PWM = {
    "pwm": {"pin": "18", "func": "2"},
    "pwm-2chan": {"pin": "18", "func": "2", "pin2": "19", "func2": "2"},
}
# A dtparam line sets the parameter of the overlay above it, if that has one of the name.
_OWN_PARAMETERS: dict[str, Collection[str]] = {**_PWM, "vc4-kms-v3d": ["audio"]}


@dataclass(frozen=True)
class Identity:
    """What config.txt's sections can ask of this Pi. None stands for what we do not know."""

    models: Collection[str] | None
    board_type: int | None
    serial: int | None

    def reads(self, section: str) -> tuple[str, bool | None]:
        """Return the section's kind, and whether this Pi reads it. Sections of different kinds combine."""
        if re.fullmatch(r"(pi|cm)[0-9]\w*\+?", section):
            return "model", None if self.models is None else section in self.models
        if match := re.fullmatch(r"board-type=(0x[0-9a-f]+|[1-9][0-9]*)", section):
            return "model", None if self.board_type is None else int(match[1], 0) == self.board_type
        if re.fullmatch(r"0x[0-9a-f]{1,8}", section):
            return "serial", None if self.serial is None else int(section, 16) == self.serial & 0xFFFFFFFF
        if section in ("none", "tryboot"):  # our remedies ask for an ordinary reboot
            return section, False
        return re.split(r"[^a-z_]", section)[0], None


@dataclass
class Statement:
    where: str
    text: str
    ignored_under: str | None  # the [section] that makes this Pi skip the line, if any
    doubtful_under: str | None  # a [section] of which we cannot tell whether this Pi reads it
    overlay: str | None = None
    parameters: dict[str, str] = field(default_factory=dict)  # the overlay's, or else the base tree's
    continued: list["Statement"] = field(default_factory=list)  # the overlay's own dtparam lines

    def parameter(self, *names: str) -> bool | None:
        """Return whether this line switches one of these dtparams on, or None if it names none of them."""
        values = [self.parameters[name] for name in names if self.overlay is None and name in self.parameters]
        return values[-1] in ("", "on", "true", "yes", "1") if values else None

    def pwm_gpios(self) -> set[int] | None:
        """Return the GPIOs that this line routes to hardware PWM, or None if it is not a PWM overlay."""
        if not (defaults := _PWM.get(self.overlay or "")):
            return None
        given = defaults | self.parameters
        pairs = [(given[f"pin{n}"], given[f"func{n}"]) for n in ("", "2") if f"pin{n}" in defaults]
        return {gpio for gpio, func in pi.PWM_FUNCTIONS.items() if (str(gpio), str(func)) in pairs}

    @property
    def doubt(self) -> str:
        """Say so if we cannot tell whether all of this is in force."""
        for line in (self, *self.continued):
            if section := line.doubtful_under:
                return f"we cannot tell whether this Pi reads {line.where}, under {section}"
        return ""

    def change_to(self, text: str) -> str:
        steps = [f"change {self.where} to `{text}`", *(f"remove {line.where}" for line in self.continued)]
        return ", ".join(
            [*steps, *["put that overlay under [all]"] * bool(self.doubtful_under), "and reboot"]
        )


class Config:
    def __init__(self, identity: Identity) -> None:
        old = not os.path.exists(pi.CONFIG_TXT) and os.path.exists(_OLD_PATH)
        self.path = _OLD_PATH if old else pi.CONFIG_TXT
        self.statements = list(_statements(self.path, identity))
        _read_parameters(self.statements)
        self._possible = [each for each in self.statements if not each.ignored_under]

    def switched_on(self, *names: str) -> Statement | None:
        """Return the line that leaves this dtparam on, or that may."""
        for line in reversed(self._possible):
            if (on := line.parameter(*names)) or (on is False and not line.doubt):
                return line if on else None
        return None

    def mentioning(self, word: str) -> list[Statement]:
        """Return the lines that may switch on something with this word in its name."""
        pattern = rf"dtoverlay=[\w-]*{word}.*|(dtparam=|enable_){word}(_arm)?(=on|=1)?"
        return [each for each in self._possible if re.fullmatch(pattern, each.text)]

    def pwm_overlay(self) -> Statement | None:
        """Return the PWM overlay that may be in force. All write one device-tree node, so the last wins."""
        return next((each for each in reversed(self._possible) if each.overlay in _PWM), None)


def _statements(path: str, identity: Identity) -> Iterator[Statement]:
    sections: dict[str, tuple[str, bool | None]] = {}  # the last of each kind, and whether this Pi reads it
    for where, text in _lines(path, _MOST_INCLUDES):
        if not (section := re.match(r"\[(.*?)\]", text)):
            under = {read: name for name, read in sections.values()}
            yield Statement(where, text, under.get(False), under.get(None))
        elif section[1].lower() == "all":
            sections.clear()
        else:
            kind, read = identity.reads(section[1].lower())
            sections[kind] = section[0], read


def _read_parameters(statements: list[Statement]) -> None:
    last: dict[bool, Statement] = {}  # the last overlay that this Pi skips, and the last that it does not
    for line in statements:
        key, _, value = line.text.partition("=")
        if key == "dtoverlay":
            line.overlay, value, *_ = *re.split("[,:]", value, maxsplit=1), ""
            last[bool(line.ignored_under)] = line
        elif key != "dtparam":
            continue
        for name, _, setting in (item.partition("=") for item in value.split(",")):
            owner = last.get(bool(line.ignored_under), line)
            if name not in _OWN_PARAMETERS.get(owner.overlay or "", ()):
                owner = line
            owner.parameters[name] = setting
            if owner is not line and line not in owner.continued:
                owner.continued.append(line)


def _lines(path: str, includes: int) -> Iterator[tuple[str, str]]:
    try:
        with open(path, encoding="utf-8-sig", errors="replace") as file:
            lines = file.read().splitlines()
    except OSError:
        return
    for number, line in enumerate(lines, 1):
        text = line.partition("#")[0].strip()
        if text.startswith("include ") and includes:
            yield from _lines(os.path.join(os.path.dirname(path), text.split(None, 1)[1]), includes - 1)
        elif text:
            yield f"line {number} of {path}", text
