"""The board keys that belong to no chip."""

from collections.abc import Iterator

from backlight.schema import Group, key
from backlight.units import Integer, boolean, percent, words


class Options(Group):
    """Of one backlight."""

    curve: str = key("curve", words("perceptual", "linear"), default="perceptual")
    min_level: float = key("min_level", percent, default=0.0)
    max_level: float = key("max_level", percent, default=100.0)
    max_brightness: int = key("max_brightness", Integer(1, 1_000_000), default=1000)

    def problems(self) -> Iterator[tuple[str, str]]:
        if self.max_level == 0 or self.max_level < self.min_level:
            yield "max_level", "must be above 0, and no less than min_level"


class DaemonOptions(Group):
    sys_class: bool = key("sys_class", boolean, default=False)


class BoardOptions(Group):
    """Of the whole board."""

    daemon: DaemonOptions = key("daemon", DaemonOptions, default=DaemonOptions())
