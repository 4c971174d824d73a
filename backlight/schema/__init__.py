"""Board keys, declared once as fields and read with every mistake reported.

A key's kind is a parser of text (see units), a Group, or a Shape.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, ClassVar, NamedTuple, TypeVar, dataclass_transform

from backlight.fields import REQUIRED, Frozen
from backlight.schema.document import UNREADABLE, Node, Problem
from backlight.units import Ambiguous, Quantity, nearest, quote, suggest

G = TypeVar("G", bound="Group")

MAX_PROBLEMS = 100


class Invalid(Exception):
    """A value was unusable; its Place has the reasons."""


class Place(NamedTuple):
    """A value in the file, with the list that collects the file's mistakes."""

    node: Node
    path: str
    line: int
    problems: list[Problem]

    def fail(self, message: str) -> Invalid:
        self.problems.append(Problem(self.line, message, self.path))
        return Invalid()

    @property
    def too_many_problems(self) -> bool:
        return len(self.problems) >= MAX_PROBLEMS

    def child(self, name: str, node: Node, line: int) -> "Place":
        name = name if name.isprintable() and len(name) <= 40 else quote(name)
        return Place(node, f"{self.path}.{name}" if self.path else name, line, self.problems)

    def find(self, path: str) -> "Place":
        """Return the place of a dotted key below this one. A missing key gets its parent's line."""
        place = self
        for name in filter(None, path.split(".")):
            pairs = [pair for pair in place.node.pairs or () if fold_key(pair[0].text or "") == name]
            place = place.child(name, *((pairs[0][1], pairs[0][0].line) if pairs else (Node(0), place.line)))
        return place

    def members(self, fold: Callable[[str], str] | None = None) -> dict[str, "Place"]:
        """Return the keys here, and report any that is given twice. An empty value counts as no keys."""
        if self.node.pairs is None and self.node.text != "":
            raise self.fail("needs keys, each as `key: value` with a space after the colon")
        found: dict[str, Place] = {}
        for key_node, node in self.node.pairs or ():
            name = (fold or fold_key)(key_node.text or "")
            place = self.child(name, node, key_node.line)
            if found.setdefault(name, place) is not place:
                shown = self._replace(line=place.line) if node.absent else place
                shown.fail(
                    f"{'a key is ' * node.absent}given twice, first on line {found[name].line}; remove one"
                )
        return found


def fold_key(name: str) -> str:
    return name.lower().replace("-", "_")


class Key:
    """A board key, and the field of its Group that holds its value."""

    def __init__(self, name: str, kind: Any, default: Any, hint: str) -> None:
        self.name, self.kind, self.default, self.hint = name, kind, default, hint

    def __set_name__(self, group: type, field: str) -> None:
        self.field = field


def key(name: str, kind: Any, *, default: Any = REQUIRED, hint: str = "") -> Any:
    """Declare a board key. With no default it is required, and `hint` shows an example."""
    return Key(name, kind, default, hint)


@dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(key,))
class _Keyed(Frozen):
    _keys: ClassVar[dict[str, Key]] = {}  # by field

    def __init_subclass__(cls) -> None:
        own = {field: each for field, each in vars(cls).items() if isinstance(each, Key)}
        inherited = (vars(base).get("_keys", {}) for base in reversed(cls.__mro__))
        cls._keys = {field: each for keys in (*inherited, own) for field, each in keys.items()}
        for field, each in own.items():
            setattr(cls, field, each.default)
        super().__init_subclass__()


class Group(_Keyed):
    """A set of keys, whose fields come from key()."""

    SHORT: ClassVar[str | None] = None  # with SHORT = "pin", `GPIO18` stands for `{pin: GPIO18}`
    MAY_BE_NONE: ClassVar[bool] = False  # where the key is optional, `none` is the same as leaving it out

    @classmethod
    def declared(cls) -> dict[str, Key]:
        return {each.name: each for each in cls._keys.values()}

    def problems(self) -> Iterable[tuple[str, str]]:
        """Yield the mistakes that involve several keys, as (dotted key, message)."""
        return ()

    def groups(self, path: str = "") -> Iterator[tuple[str, "Group"]]:
        """Yield this group and those inside it, each with its dotted key."""
        yield path, self
        for name, each in self.declared().items():
            if isinstance(value := getattr(self, each.field), Group):
                yield from value.groups(f"{path}.{name}" if path else name)


class Shape:
    """A kind of key whose value is more than one piece of text, such as a list or a table."""

    def read(self, place: Place) -> Any:
        raise NotImplementedError


def read(kind: Any, place: Place) -> Any:
    if isinstance(kind, Shape):
        return kind.read(place)
    if isinstance(kind, type) and issubclass(kind, Group):
        return read_group(kind, place)
    text = place.node.text
    if not text:
        raise place.fail("has no value; give one, or remove the key" if text == "" else "takes one value")
    if UNREADABLE in text:
        remedy = "save as UTF-8, or type it again with u for µ and ohm for Ω"
        raise place.fail(f"has a control character, or one that is not UTF-8; {remedy}")
    try:
        return kind(text)
    except Ambiguous as error:
        name = place.path.rpartition(".")[2]
        raise place.fail(error.explain(f"`{name}: {{}}`" if name else "{}")) from None
    except ValueError as error:
        raise place.fail(str(error)) from None


def attempt(kind: Any, place: Place) -> Any:
    """Like read(), but return the class Invalid after a mistake, so that the caller can look for more."""
    try:
        return read(kind, place)
    except Invalid:
        return Invalid


def reject_unknown(
    place: Place, members: dict[str, Place], known: Iterable[str], hints: Mapping[str, str] | None = None
) -> None:
    """`hints` has the advice for keys that people expect here, but that do not exist."""
    names, hints, parent = list(known), hints or {}, None
    for name, member in members.items():
        if name in names:
            parent = (
                name if member.node.text == "" else None
            )  # what follows an empty key may belong inside it
        elif place.too_many_problems:
            break
        elif member.node.absent:
            place._replace(line=member.line).fail(_lone_word(name, names))
        elif parent:
            member.fail(f"unknown key; if it belongs to `{parent}:`, indent it further than that")
        else:
            member.fail(
                f"unknown key; {hints.get(nearest(name, [*names, *hints]) or '') or suggest(name, names)}"
            )


def _lone_word(text: str, names: list[str]) -> str:
    """Explain an entry in braces that is not `key: value`. It is not repeated, as it may hold a password."""
    if name := nearest(text.replace("=", ":").replace(" ", ":").partition(":")[0], names):
        return f"an entry in braces has no value; write `{name}: VALUE`, with a space after the colon"
    return (
        "an entry in braces is not `key: value`; a comma ends the value there, unless the value is in quotes"
    )


def _says_none(kind: Any, place: Place) -> bool:
    return getattr(kind, "MAY_BE_NONE", False) and (place.node.text or "").lower() in ("none", "null", "~")


def read_group(kind: type[G], place: Place, members: dict[str, Place] | None = None) -> G:
    """A caller that shares `members` among several groups must itself reject the keys that none knows."""
    keys = kind.declared()
    if members is None:
        members = {kind.SHORT: place} if kind.SHORT and place.node.text else place.members()
        reject_unknown(place, members, keys)
    values = {}
    for name, each in keys.items():
        if name in members and _says_none(each.kind, members[name]):
            if each.default is not None:
                hint = each.hint or "..."
                members[name].fail(f"it is required; write it like `{name}: {hint}`")
                values[each.field] = Invalid
        elif name in members:
            values[each.field] = attempt(each.kind, members[name])
        elif each.default is REQUIRED:
            own = "your board's own value, written like " * isinstance(each.kind, Quantity)
            place.fail(f"{name} is missing; add {own}`{name}: {each.hint or '...'}`")
            values[each.field] = Invalid
    if any(value is Invalid for value in values.values()):
        raise Invalid
    group = kind(**values)
    if [place.find(path).fail(message) for path, message in group.problems()]:
        raise Invalid
    return group
