"""LEDs behind a transistor: they are fully lit while its input is high."""

from backlight.bus import Line
from backlight.fake.model import NOMINAL_MA, Model


class SwitchedLeds(Model):
    FAULTS = ("open",)

    def __init__(self, enable: Line) -> None:
        super().__init__(enable, strings=1)
        self._enabled = False

    def _drive_ma(self) -> float:
        return NOMINAL_MA if self._enabled else 0.0

    def _line(self, high: bool) -> None:
        self._enabled = high
