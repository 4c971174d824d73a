"""Builds a document's tree with PyYAML, which is slow to import, and so is imported only here."""

from typing import Any

import yaml

from backlight.schema.document import MAX_DEPTH, MAX_NODES, MAX_TEXT, DocumentError, Node

_SPACES = str.maketrans("\t\xa0\u2007\u2009\u202f", "     ", "\u200b\ufeff")
_CURLY_QUOTES = "\u201c\u201d\u201e\u2018\u2019\u201a\xab\xbb"  # as word processors and phones type them


def build(lines: list[str]) -> Node:
    try:
        return _Builder("\n".join(lines).translate(_SPACES)).document()
    except yaml.YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", "unreadable")
        advice = "check the indentation, the brackets, and that a space follows each colon"
        line = min(mark.line + 1, len(lines)) if mark else 1
        if lines[line - 1].lstrip().startswith("```"):
            advice = "remove the ``` lines, which are Markdown's"
        raise DocumentError((line, f"not valid YAML ({problem}); {advice}")) from None


class _Builder:
    """Builds the tree from the parser's events, so that it can give up on a huge file early."""

    def __init__(self, text: str) -> None:
        self._events = yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        self._anchors: dict[str, Node] = {}
        self._count = 0

    def document(self) -> Node:
        root = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                node = self._node(event, 0)
                if root is None:
                    root = node
                elif node.text != "":
                    raise DocumentError((node.line, "a second document starts here; remove the --- line"))
        return root or Node(1, text="")

    def _node(self, event: Any, depth: int) -> Node:
        node = Node(event.start_mark.line + 1, column=event.start_mark.column)
        line, before = node.line, self._count
        if isinstance(event, yaml.AliasEvent):
            if event.anchor is None or event.anchor not in self._anchors:
                raise DocumentError((line, "this alias names no earlier anchor; define it first, with &"))
            node = self._anchors[event.anchor]
        elif event.tag:
            raise DocumentError((line, "YAML tags are not supported; remove the word that starts with !"))
        self._count += node.size
        if self._count > MAX_NODES:
            raise DocumentError((line, f"more than {MAX_NODES} values, with aliases expanded; shorten it"))
        if depth + node.depth >= MAX_DEPTH:
            raise DocumentError((line, f"nested more than {MAX_DEPTH} deep; check the brackets"))
        if isinstance(event, yaml.AliasEvent):
            return node
        if isinstance(event, yaml.ScalarEvent):
            if len(event.value) > MAX_TEXT:
                raise DocumentError((line, f"a value of more than {MAX_TEXT} characters; check the quotes"))
            node.text = (event.value if event.style else _unquoted(event.value)).strip()
        else:
            children = []
            while not isinstance(child := next(self._events), yaml.CollectionEndEvent):
                children.append(self._node(child, depth + 1))
            node.size = self._count - before
            node.depth = 1 + max((child.depth for child in children), default=0)
            if isinstance(event, yaml.SequenceStartEvent):
                node.items = children
            else:
                pairs = list(zip(children[::2], children[1::2], strict=True))
                node.pairs = _merged(_in_braces(pairs) if event.flow_style else pairs)
        if event.anchor:
            self._anchors[event.anchor] = node
        return node


def _unquoted(text: str) -> str:
    """YAML knows only straight quotes, and would keep curly ones as part of the text."""
    if len(text) > 1 and text[0] in _CURLY_QUOTES and text[-1] in f"{_CURLY_QUOTES}'\"":
        return text[1:-1]
    return text


def _in_braces(pairs: list[tuple[Node, Node]]) -> list[tuple[Node, Node]]:
    """Mark the entries that have no value, and mend a number such as 51,5 that its comma has split."""
    mended: list[tuple[Node, Node]] = []
    for key, value in pairs:
        if value.text != "":
            mended.append((key, value))
        elif mended and _continues(key, number := mended[-1][1]):
            mended[-1] = mended[-1][0], number.but(text=f"{number.text},{key.text}")
        else:
            mended.append((key, value.but(absent=True)))
    return mended


def _continues(rest: Node, number: Node) -> bool:
    before, after = number.text or "", rest.text or ""
    adjacent = (rest.line, rest.column) == (number.line, number.column + len(before) + 1)
    return adjacent and before.lstrip("+-").isdigit() and after[:1].isdigit()


def _merged(pairs: list[tuple[Node, Node]]) -> list[tuple[Node, Node]]:
    """Apply YAML's merge key, `<<: *other`."""
    own = [(key, value) for key, value in pairs if key.text != "<<"]
    taken = {str(key.text).lower() for key, _ in own}
    for merge, value in pairs:
        if merge.text == "<<":
            for source in value.items or [value]:
                if source.pairs is None:
                    raise DocumentError((merge.line, "<< needs a set of keys, such as *name"))
                own += [pair for pair in source.pairs if str(pair[0].text).lower() not in taken]
                taken.update(str(key.text).lower() for key, _ in source.pairs)
    return own
