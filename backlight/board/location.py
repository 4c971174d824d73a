"""The board key `location`, from which sunrise and sunset are worked out."""

import re
from collections.abc import Callable

from backlight.schema import Group, key
from backlight.units import quote, tidy


def _degrees(limit: int, positive: str, negative: str) -> Callable[[str], float]:
    def parse(text: str) -> float:
        number = tidy(text).lower().replace(",", ".")  # no angle has thousands
        for side, sign in ((positive, "+"), (negative, "-")):
            if number.endswith((side, side[0])):
                number = sign + number.removesuffix(side).removesuffix(side[0])
        number = number.rstrip("° ")
        if re.fullmatch(r"[+-]?[0-9]{1,3}(\.[0-9]*)?", number) and abs(float(number)) <= limit:
            return float(number)
        raise ValueError(
            f"{quote(text)} is not -{limit} to {limit}; write decimal degrees, with - for {negative}"
        )

    return parse


class Location(Group):
    latitude: float = key("latitude", _degrees(90, "north", "south"), hint="DEGREES")
    longitude: float = key("longitude", _degrees(180, "east", "west"), hint="DEGREES")
