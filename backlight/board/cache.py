"""The tree of the board file that this user last opened, which spares the next command PyYAML's import.

The copy is used only for the very same bytes, read by the same code, and it lies in a folder that is closed
to other users. It holds the text of the values, so every key is still checked afresh.
"""

import json
import os
from contextlib import suppress
from typing import Any

from backlight import paths
from backlight.schema import document
from backlight.schema.document import Node

VERSION = 1
_NAME = "board-tree.json"
_READERS = "document.py", "builder.py"


def parse(data: bytes) -> Node:
    """Return what document.parse() would."""
    try:
        source = [VERSION, _readers(), data.hex()]
    except OSError:
        return document.parse(data)
    if (root := _recall(source)) is None:
        _keep(source, root := document.parse(data))
    return root


def _readers() -> list[int]:
    """An upgrade changes these files, and may read the same bytes differently."""
    folder = os.path.dirname(document.__file__)
    return [os.stat(f"{folder}/{name}").st_ctime_ns for name in _READERS]


def _recall(source: list[Any]) -> Node | None:
    if folder := paths.private_dir():
        with suppress(OSError, ValueError, TypeError, LookupError), open(f"{folder}/{_NAME}", "rb") as file:
            kept = json.load(file)
            return _node(kept["tree"]) if kept["source"] == source else None
    return None


def _node(fields: dict[str, Any]) -> Node:
    node = Node(**fields)
    node.items = fields["items"] and [_node(item) for item in fields["items"]]
    node.pairs = fields["pairs"] and [(_node(key), _node(value)) for key, value in fields["pairs"]]
    return node


def _keep(source: list[Any], root: Node) -> None:
    """The file is replaced whole, because two commands may write it at once."""
    if folder := paths.private_dir(create=True):
        temporary = f"{folder}/{_NAME}.{os.getpid()}"
        try:
            with open(temporary, "x") as file:
                json.dump({"source": source, "tree": root}, file, default=vars)
            os.replace(temporary, f"{folder}/{_NAME}")
        except OSError:
            with suppress(OSError):
                os.unlink(temporary)
