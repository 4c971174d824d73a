"""The board keys that belong to no chip."""

import importlib
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from backlight.schema import Group, Place, Shape, key, read
from backlight.units import Integer, boolean, percent, quote, words

if TYPE_CHECKING:
    from backlight.board.automation import Ambient, Idle, Schedule
    from backlight.board.location import Location
    from backlight.board.mqtt import Mqtt

USUAL_WRITERS, EVERYONE = "video", "everyone"
ADD_LOCATION = "add `location: {latitude: DEGREES, longitude: DEGREES}` with no spaces before it"
# Keys that a new file has as comments. None names a level, so each suits any limits that the user gave.
READY_TO_USE = {
    "min_level": "5  # never dimmer than this while lit",
    "idle": "{dim_after: 2min, off_after: 10min}  # a touch or a key wakes it",
    "schedule": "{07:00: on, 22:00: off}",
}


def _writers(text: str) -> str:
    if not re.fullmatch(r"[0-9]{1,9}|[0-9]*[A-Za-z_][\w.-]{0,63}", text, re.A):
        raise ValueError(f"{quote(text)} is no group; give one group's name or number, or {EVERYONE}")
    return EVERYONE if text.lower() == EVERYONE else text


def _output(text: str) -> str:
    if not re.fullmatch(r"[!-~]{1,31}", text):
        raise ValueError(f"{quote(text)} is no name of a display's output; write it like DSI-1 or DPI-1")
    return text


def _scale(text: str) -> int:
    if text.endswith("%"):
        raise ValueError("this is the scale of the brightness files; to limit the light, use `max_level`")
    return Integer(1, 1_000_000)(text)


class OnDemand(Shape):
    """A kind whose module is imported only for a board that has the key."""

    def __init__(self, module: str, name: str) -> None:
        self._module, self._name = module, name

    @property
    def kind(self) -> Any:
        return getattr(importlib.import_module(f"backlight.board.{self._module}"), self._name)

    def read(self, place: Place) -> Any:
        return read(self.kind, place)


class Options(Group):
    """The keys that every backlight takes."""

    curve: str = key("curve", words("perceptual", "linear"), default="perceptual")
    min_level: float = key("min_level", percent, default=0.0)
    max_level: float = key("max_level", percent, default=100.0)
    max_brightness: int = key("max_brightness", _scale, default=1000)
    display_name: str | None = key("display_name", _output, default=None)
    follow_display: bool = key("follow_display", boolean, default=False)
    idle: "Idle | None" = key("idle", OnDemand("automation", "Idle"), default=None)
    ambient: "Ambient | None" = key("ambient", OnDemand("automation", "Ambient"), default=None)
    schedule: "Schedule | None" = key("schedule", OnDemand("automation", "SCHEDULE"), default=None)

    @property
    def automated(self) -> bool:
        return bool(self.idle or self.ambient or self.schedule or self.follow_display)

    def problems(self) -> Iterator[tuple[str, str]]:
        if self.max_level == 0 or self.max_level < self.min_level:
            yield "max_level", "must be above 0, and no less than min_level"


def check_sun(options: Options, place: Place, advice: str) -> None:
    """Report a schedule that follows the sun, for a board that has no location."""
    if any(moment.follows_sun for moment, _ in options.schedule or ()):
        place.find("schedule").fail(f"sunrise and sunset depend on where the panel is; {advice}")


class DaemonOptions(Group):
    sys_class: bool = key("sys_class", boolean, default=False)
    writers: str = key("writers", _writers, default=USUAL_WRITERS)


class BoardOptions(Group):
    """The keys at the top of the file, beside `backlights`."""

    daemon: DaemonOptions = key("daemon", DaemonOptions, default=DaemonOptions())
    location: "Location | None" = key("location", OnDemand("location", "Location"), default=None)
    mqtt: "Mqtt | None" = key("mqtt", OnDemand("mqtt", "Mqtt"), default=None)
