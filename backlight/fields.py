"""Bases for values with named fields.

What a command loads on its way to the pin uses these in place of `dataclasses`, whose import and generated
methods would add a third to the command's time.
"""

from typing import Any, ClassVar, Self, dataclass_transform

REQUIRED: Any = object()  # the default of a field that has none


class Fields:
    """Its `__init__` names the fields. It is quicker to make and to read than a named tuple."""

    def but(self, **changes: Any) -> Self:
        """Return a copy with these changes."""
        return type(self)(**vars(self) | changes)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({vars(self)})"


class _DataclassFields:
    """Lets a plug-in pass a Frozen to `dataclasses.replace()` and `asdict()`, as it could in 0.2."""

    def __get__(self, value: object, kind: "type[Frozen]") -> object:
        import dataclasses

        return vars(dataclasses.make_dataclass(kind.__name__, kind._defaults))["__dataclass_fields__"]


@dataclass_transform(frozen_default=True)
class Frozen:
    """It is declared and used as a frozen dataclass is."""

    _defaults: ClassVar[dict[str, Any]] = {}
    __dataclass_fields__ = _DataclassFields()

    def __init_subclass__(cls) -> None:
        declared = (getattr(base, "__annotations__", {}).items() for base in reversed(cls.__mro__))
        names = [name for items in declared for name, kind in items if "ClassVar" not in str(kind)]
        cls._defaults = {name: getattr(cls, name, REQUIRED) for name in names}

    def __init__(self, *in_order: object, **named: object) -> None:
        given = dict(zip(self._defaults, in_order, strict=False), **named)
        if len(given) < len(in_order) + len(named) or given.keys() - self._defaults.keys():
            raise TypeError(f"{type(self).__name__} takes each of {', '.join(self._defaults)} once")
        vars(self).update(self._defaults | given)
        if missing := [name for name, value in vars(self).items() if value is REQUIRED]:
            raise TypeError(f"{type(self).__name__} needs {', '.join(missing)}")
        self.__post_init__()

    def __post_init__(self) -> None:
        pass

    def but(self, **changes: Any) -> Self:
        """Return a copy with these changes."""
        return type(self)(**{name: getattr(self, name) for name in self._defaults} | changes)

    def _compared(self) -> tuple[object, ...]:
        return tuple([getattr(self, name) for name in self._defaults])

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._compared() == other._compared()

    def __hash__(self) -> int:
        return hash(self._compared())

    def __repr__(self) -> str:
        fields = (f"{name}={getattr(self, name)!r}" for name in self._defaults)
        return f"{type(self).__name__}({', '.join(fields)})"

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a {type(self).__name__} cannot be changed; make another with but()")
