"""The kernel's own backlights: the board that they make by themselves, and one that has changed its name."""

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

from backlight.board.options import READY_TO_USE
from backlight.bus.linux import sysfs
from backlight.driver import Concern
from backlight.schema.document import Node

if TYPE_CHECKING:
    from backlight.board import Entry

CHIP = "kernel"


def _entries() -> Iterator[tuple[str, dict[str, str]]]:
    """Yield each one's name and keys. A lone one gets no `device`, so that it outlasts a change of name."""
    devices = sysfs.backlights()
    for device in devices:
        name = re.sub(r"[^\w.@:,-]", "-", device, flags=re.ASCII).lstrip("_.@:,-") or CHIP
        yield name, {"chip": CHIP} | ({"device": device} if len(devices) > 1 else {})


def tree() -> Node | None:
    """Return their board as if it had been read from a file, or None if the kernel has no backlight."""
    entries = dict(_entries())
    return _node({"backlights": entries}) if entries else None


def _node(value: object) -> Node:
    if isinstance(value, dict):
        return Node(1, pairs=[(_node(key), _node(inner)) for key, inner in value.items()])
    return Node(1, text=str(value))


def text() -> str:
    """Return their board as a file."""
    lines = [
        "# Change this file with `sudo backlight edit`. To use a key, remove the `# ` before it.",
        "backlights:",
    ]
    for name, keys in _entries():
        lines += [f"  {_scalar(name)}:", *(f"    {key}: {_scalar(value)}" for key, value in keys.items())]
        lines += (f"    # {key}: {value}" for key, value in READY_TO_USE.items())
    return "\n".join([*lines, ""])


def _scalar(text: str) -> str:
    return text if re.fullmatch(r"\w[\w.@-]*", text) else "'" + text.replace("'", "''") + "'"


def as_found(entry: "Entry") -> "tuple[Entry, Concern | None]":
    """Return the entry to open, and a warning if that is the kernel's only backlight under another name.

    A display's name changes with the kernel and the port. Where the board has several, the one that is left
    may be another entry's, so none stands in.
    """
    if not entry.may_be_renamed:
        return entry, None
    keys, devices = vars(entry.settings)["device"], list(sysfs.backlights())
    if len(devices) != 1 or keys.name in devices or sysfs.is_module_device(keys.name):
        return entry, None
    cause = f"the kernel has no backlight named {keys.name}, so its only one, {devices[0]}, is used"
    settings = type(entry.settings)(device=keys.but(name=devices[0]))
    remedy = "if that is the right display, remove `device` with `sudo backlight edit`"
    return entry.but(settings=settings), Concern(cause, remedy)
