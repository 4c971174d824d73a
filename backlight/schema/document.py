"""A YAML file as a tree of text with line numbers.

Scalars stay text, so YAML's own readings of `on`, `010`, `22:30` and `1e3` never apply: each key's parser
decides what its value means.
"""

import codecs
import re
from typing import NamedTuple

from backlight.fields import Fields

MAX_BYTES = 128 * 1024
MAX_DEPTH = 16
MAX_NODES = 20_000  # with aliases expanded
MAX_TEXT = 4096  # characters in one value

UNREADABLE = "\ufffd"
_CONTROLS = {*range(0x20), *range(0x7F, 0xA0), 0x2028, 0x2029, 0xFFFE, 0xFFFF} - set(b"\t\n\r")


class Problem(NamedTuple):
    line: int
    message: str
    key: str = ""  # dotted, and starting with the backlight's name


class DocumentError(Exception):
    def __init__(self, *problems: tuple[int, str]) -> None:
        self.problems = [Problem(*problem) for problem in problems]


class IndentedWithTabs(DocumentError):
    """The file is indented with tabs, and we cannot know how wide its author saw them."""


class Node(Fields):
    def __init__(
        self,
        line: int,
        text: str | None = None,
        items: "list[Node] | None" = None,
        pairs: "list[tuple[Node, Node]] | None" = None,
        column: int = 0,
        absent: bool = False,
        size: int = 1,
        depth: int = 0,
    ) -> None:
        self.line, self.column = line, column
        self.text, self.items, self.pairs = text, items, pairs
        self.absent = absent  # the value of a lone word in braces, which may be a piece of anything
        self.size, self.depth = size, depth

    def __str__(self) -> str:
        """Write it as YAML, on one line and without its comments."""
        if self.items is not None:
            return f"[{', '.join(map(str, self.items))}]"
        if self.pairs is not None:
            return f"{{{', '.join(f'{key}: {value}' for key, value in self.pairs)}}}"
        return f'"{self.text}"' if "," in (self.text or "") else self.text or ""


def _decode(data: bytes) -> str:
    """Bytes of a legacy code page become UNREADABLE, which only a comment may hold."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8"
    return data.decode(encoding, "replace").rstrip("\x1a\0").translate(dict.fromkeys(_CONTROLS, UNREADABLE))


def _key_of(line: str) -> str:
    """Return the line's key with its colon. A line that has none may be a password."""
    key = re.match(r"\s*([\w.@-]{1,40}):", line)
    return f"{key[1]}: " if key else ""


def parse(data: bytes, tab_width: int | None = None) -> Node:
    """Indenting with tabs is an error, unless the caller says how wide they are."""
    if len(data) > MAX_BYTES:
        raise DocumentError((1, f"larger than {MAX_BYTES // 1024} KiB; is this a board file?"))
    lines = re.split(r"\r{0,2}\n|\r", _decode(data))  # CRLF may have been converted twice
    if tab_width:
        lines = [line.expandtabs(tab_width) for line in lines]
    tabbed = [
        (number, f"{_key_of(line)}indented with a tab; use spaces")
        for number, line in enumerate(lines, 1)
        if re.match(r" *\t", line) and line.strip()[:1] not in ("", "#")
    ]
    if tabbed:
        raise IndentedWithTabs(*tabbed)
    from backlight.schema import builder

    return builder.build(lines)
