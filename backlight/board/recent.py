"""The board files that this user has lately opened with no daemon, kept in a folder closed to other users.

A file's tree spares the next command PyYAML's import. It is used only for the very same bytes, read by the
same code, and it holds only text, so every key is still checked afresh. A file's earlier contents tell
`backlight apply` which wires may still be driven.
"""

import json
import os
from contextlib import suppress
from typing import Any

from backlight import paths
from backlight.schema import document
from backlight.schema.document import Node

VERSION = 1
KEPT = 8
_NAME = "recent-boards.json"
_READERS = "document.py", "builder.py"
_DAMAGE = OSError, ValueError, TypeError, LookupError, RecursionError

_Copy = dict[str, Any]


def tree(data: bytes, path: str) -> Node:
    """Return what document.parse() would."""
    source = {"path": os.path.realpath(path), "data": data.hex(), "readers": _readers()}
    copies = _read(paths.private_dir())
    for copy in copies:
        with suppress(*_DAMAGE):
            if copy["source"] == source and source["readers"]:
                return _node(copy["tree"])
    root = document.parse(data)
    _write(paths.private_dir(create=True), [{"source": source, "tree": root}, *copies][:KEPT])
    return root


def take(path: str) -> list[bytes]:
    """Return each content that this file was opened with, oldest first, and forget them."""
    contents: list[bytes] = []
    for folder in paths.callers_private_dirs():
        with suppress(*_DAMAGE):
            copies = _read(folder)
            if own := [copy for copy in copies if copy["source"]["path"] == os.path.realpath(path)]:
                _write(folder, [copy for copy in copies if copy not in own])
                contents += (bytes.fromhex(copy["source"]["data"]) for copy in reversed(own))
    return contents


def _readers() -> list[int] | None:
    """An upgrade changes these files, and may read the same bytes differently."""
    with suppress(OSError):
        return [os.stat(f"{os.path.dirname(document.__file__)}/{name}").st_ctime_ns for name in _READERS]
    return None


def _node(fields: dict[str, Any]) -> Node:
    node = Node(**fields)
    node.items = fields["items"] and [_node(item) for item in fields["items"]]
    node.pairs = fields["pairs"] and [(_node(key), _node(value)) for key, value in fields["pairs"]]
    return node


def _read(folder: str | None) -> list[_Copy]:
    if folder:
        with suppress(*_DAMAGE), open(f"{folder}/{_NAME}", "rb") as file:
            kept = json.load(file)
            return list(kept["boards"]) if kept["version"] == VERSION else []
    return []


def _write(folder: str | None, copies: list[_Copy]) -> None:
    """The file is replaced whole, because two commands may write it at once."""
    if folder:
        temporary = f"{folder}/{_NAME}.{os.getpid()}"
        try:
            with open(temporary, "x") as file:
                json.dump({"version": VERSION, "boards": copies}, file, default=vars)
            os.replace(temporary, f"{folder}/{_NAME}")
        except OSError:
            with suppress(OSError):
                os.unlink(temporary)
