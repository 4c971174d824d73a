"""Says how two boards differ, in the words of their files."""

from collections.abc import Iterator

from backlight.board import Board, Entry
from backlight.schema import Group

_Keys = dict[str, object]


def between(old: Board, new: Board) -> Iterator[str]:
    """Only keys are named. A value may be long, or none of a log's business."""
    before, after = ({entry.name: _of_entry(entry) for entry in each.entries} for each in (old, new))
    yield from (f"{name}: removed" for name in before if name not in after)
    for name, keys in after.items():
        if name not in before:
            yield f"{name}: added"
        elif words := ", ".join(_differences(before[name], keys)):
            yield f"{name}: {words}"
    if before.keys() == after.keys() and next(iter(before)) != next(iter(after)):
        yield f"{next(iter(after))}: now the default"
    yield from _differences(_given(old.options), _given(new.options))


def _given(group: Group) -> _Keys:
    return {name: getattr(group, key.field) for name, key in group.declared().items()}


def _of_entry(entry: Entry) -> _Keys:
    return {"chip": entry.chip.NAME} | _given(entry.settings) | _given(entry.options)


def _differences(old: _Keys, new: _Keys) -> Iterator[str]:
    for key in old | new:
        if (was := old.get(key)) != (now := new.get(key)):
            yield f"{key} {'added' if was is None else 'removed' if now is None else 'changed'}"
