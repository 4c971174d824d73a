"""Finds the faulty sections that a daemon can do without, so that a slip in one leaves no panel dark."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from backlight.board.options import ADD_LOCATION, BoardOptions, Options, check_sun
from backlight.schema import Group, Invalid, Place, Shape, attempt, fold_key, read_group
from backlight.schema.document import Node, Problem
from backlight.units import boolean, nearest
from backlight.wiring import LineKeys

_SECTIONS = {Options: ("idle", "ambient", "schedule"), BoardOptions: ("location", "mqtt")}
_BACKLIGHTS_CURVE = "curve: linear"  # `ambient` has a key of the same name, which takes a table
_TYPO = 0.8  # `curent` is this like `current`, but `dim_level` is not this like `min_level`


class Dropped(NamedTuple):
    """A section that a board was loaded without."""

    backlight: str | None  # None for a section of the whole board
    section: str
    mistakes: tuple[str, ...]  # the lines with which the file would otherwise be refused


class Cut(NamedTuple):
    backlight: str | None
    section: str
    problems: list[Problem]
    nodes: list[Node]  # the section, as often as it is given


def without_faulty(root: Node) -> tuple[Node, list[Cut]]:
    """Return a copy of the file that lacks the faulty sections, and those sections."""
    cuts: list[Cut] = []
    root = _pruned(root, None, cuts)
    advice = "" if _named(root, "location") else ADD_LOCATION
    if any(cut.section == "location" for cut in cuts):
        advice = "correct `location`"
    pairs = []
    for name, node in root.pairs or ():
        if _key(name) == "backlights" and node.pairs:
            entries = [(own, _pruned(entry, own.text or "", cuts, advice)) for own, entry in node.pairs]
            node = node.but(pairs=entries)
        pairs.append((name, node))
    return root.but(pairs=pairs), cuts


def _key(name: Node) -> str:
    return fold_key(name.text or "")


def _named(node: Node, name: str) -> list[tuple[Node, Node]]:
    return [pair for pair in node.pairs or () if _key(pair[0]) == name]


def _pruned(node: Node, backlight: str | None, cuts: list[Cut], advice: str = "") -> Node:
    """Read each section of a backlight, or of the board, by itself, so that every mistake is its own.

    `advice` is for a schedule that follows the sun, if the board has no location that can be used.
    """
    owner = BoardOptions if backlight is None else Options
    for section in _SECTIONS[owner]:
        if not (pairs := _named(node, section)):
            continue
        place = Place(Node(node.line, pairs=pairs), backlight or "", node.line, [])
        with suppress(Invalid):
            if isinstance(options := read_group(owner, place), Options) and advice:
                check_sun(options, place, advice)
        if place.problems:
            cuts.append(Cut(backlight, section, place.problems, [value for _, value in pairs]))
            node = node.but(pairs=[pair for pair in node.pairs or () if _key(pair[0]) != section])
    return node


def may_hide_wiring(cuts: list[Cut], entries: list[tuple[type[Group], Node]]) -> bool:
    """Say whether a key for the wiring or the current may have slipped into one of these sections.

    The board would run without that key, and so perhaps above a limit. `entries` has each backlight's kind
    of settings, and its keys as the file has them.
    """
    guarded = {"backlights", "daemon", "chip", _BACKLIGHTS_CURVE, *Options.declared()} - set(
        _SECTIONS[Options]
    )
    for settings, source in entries:
        for name, field in settings.declared().items():
            guarded |= {name, *(_keys(field.kind) if _named(source, name) else ())}
    # A mention of brightness is usually a level. Only max_brightness itself is the backlight's key.
    misspelt = sorted(guarded - {"max_brightness"})
    for section, field in (Options.declared() | BoardOptions.declared()).items():
        if nodes := [node for cut in cuts if cut.section == section for node in cut.nodes]:
            strays = _strays(_words(nodes), set(_keys(field.kind)))
            if any(word in guarded or "current" in word or nearest(word, misspelt, _TYPO) for word in strays):
                return True
    return False


def _strays(words: set[str], own: set[str]) -> set[str]:
    """The keys of a pin, however they are spelt, belong to a section only where it has a presence sensor."""
    pin_keys = list(LineKeys.declared())
    if "presence" in own and any(nearest(word, ["presence"], _TYPO) for word in words):
        return {word for word in words - own if not nearest(word, pin_keys, _TYPO)}
    return words - own.difference(pin_keys if "presence" in own else ())


def _keys(kind: Any) -> Iterator[str]:
    """Yield the keys of this kind, at any depth."""
    while isinstance(kind, Shape) and hasattr(kind, "kind"):
        kind = kind.kind
    if isinstance(kind, type) and issubclass(kind, Group):
        for name, field in kind.declared().items():
            yield from (name, *_keys(field.kind))


def _words(nodes: list[Node]) -> set[str]:
    """Return all that may have been meant as a key. A line with a faulty colon runs into a key or a value."""
    words, texts, pending = set[str](), set[str](), list(nodes)
    while pending:
        node = pending.pop()
        texts.add(node.text or "")
        pending += node.items or ()
        for name, value in node.pairs or ():
            pending += name, value
            if _key(name) == "curve" and _is(Options.declared()["curve"].kind, value):
                words.add(_BACKLIGHTS_CURVE)
            elif not (_key(name) in ("enable", "enabled") and _is(boolean, value)):  # a switch, and no pin
                words.add(_key(name).replace(" ", "_"))
    return words.union(*(re.split(r"[\s:=]+", fold_key(text))[:-1] for text in texts))


def _is(kind: Any, node: Node) -> bool:
    return attempt(kind, Place(node, "", node.line, [])) is not Invalid
