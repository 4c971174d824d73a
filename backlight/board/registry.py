"""Finding a chip's driver: ours by module name, a third party's by entry point."""

import importlib
import os
import re
from typing import TYPE_CHECKING, Any

import backlight.drivers
from backlight.driver import Driver
from backlight.units import nearest, quote, suggest

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

ENTRY_POINT_GROUP = "backlight.drivers"


def _built_in() -> list[str]:
    files = os.listdir(backlight.drivers.__path__[0])
    return sorted(name for name in files if re.fullmatch(r"[a-z]\w*", name))


def _load(name: str) -> type[Driver[Any]]:
    driver: type[Driver[Any]] = importlib.import_module(f"backlight.drivers.{name}.driver").DRIVER
    return driver


def _third_party() -> dict[str, "EntryPoint"]:
    from importlib.metadata import entry_points  # slow to import, and seldom needed

    return {point.name.lower(): point for point in entry_points(group=ENTRY_POINT_GROUP)}


def names() -> list[str]:
    return list(dict.fromkeys([*_built_in(), *sorted(_third_party())]))


def find(text: str) -> type[Driver[Any]]:
    """Return the driver for a chip's name or full part number, in any letter case. Raises ValueError."""
    wanted = text.lower()
    built_in = _built_in()
    if wanted not in built_in and (point := _third_party().get(wanted)):
        try:
            driver: type[Driver[Any]] = point.load()
        except Exception as error:
            raise ValueError(f"the driver {point.value} does not load ({error}); reinstall it") from None
        return driver
    for name in built_in:
        if wanted.startswith(name):
            ours = _load(name)
            if wanted in (name, ours.PART_NUMBER.lower()):
                return ours
    for name in built_in:
        for relative, likeness in _load(name).guide().RELATIVES.items():
            if wanted.startswith(relative):
                advice = f"`{name}` {likeness}, but first compare the two datasheets' timing and currents"
                raise ValueError(f"no driver for {quote(text)}; {advice}")
    advice = suggest(text, names())
    if nearest(text, names()) is None:
        generic = [f"`{each.NAME}` drives {each.GENERIC}" for each in map(_load, built_in) if each.GENERIC]
        advice += f" ({', and '.join(generic)})"
    raise ValueError(f"no driver for {quote(text)}; {advice}")


def with_key(kind: type) -> tuple[type[Driver[Any]], str]:
    """Return our driver that has a key of this kind, and the key's name."""
    drivers = map(_load, _built_in())
    keys = ((driver, *item) for driver in drivers for item in driver.SETTINGS.declared().items())
    return next((driver, name) for driver, name, field in keys if field.kind is kind)
