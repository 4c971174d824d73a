"""Anax ANX6923: a six-string boost converter with EN and PWM pins. It reports nothing."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from backlight.circuit import BoostParts
from backlight.driver import Concern
from backlight.drivers.switched_pwm import SwitchedPwm
from backlight.errors import UsageError
from backlight.schema import Group, key
from backlight.units import Integer, Quantity, show
from backlight.wiring import LineKeys, PwmKeys

if TYPE_CHECKING:
    from backlight.fake.model import Model

ISET_GAIN_V = 1229
LEAST_MA, MOST_MA = 3, 30  # recommended operating conditions
SHORTEST_PULSE_NS = 500  # from the datasheet's only figure, a duty of 0.005 % at 100 Hz
DEEP_UP_TO_HZ = 5000  # that pulse is then 0.25 % of the period, as dark as an AW99703's lowest step

_R_SET = Quantity("Ω", 1000 * ISET_GAIN_V / MOST_MA, 1000 * ISET_GAIN_V / LEAST_MA, whose="ANX6923")


class Pwm(PwmKeys):
    frequency_hz: float = key("frequency", Quantity("Hz", 100, 30e3, whose="ANX6923"), default=1e3)


class Settings(Group):
    enable: LineKeys | None = key("enable", LineKeys, default=None)
    pwm: Pwm = key("pwm", Pwm, hint="GPIO19")
    r_set_ohm: float = key("r_set", _R_SET, hint="61.9k")
    strings: int = key("strings", Integer(1, 6), default=6)
    circuit: BoostParts = key("circuit", BoostParts, default=BoostParts())


class ANX6923(SwitchedPwm[Settings]):
    NAME = "ANX6923"
    PART_NUMBER = "ANX6923AAQ"
    SETTINGS = Settings
    GUIDE = "backlight.drivers.anx6923.guide:ANX6923Guide"
    RESET_LOW_NS = 5_000_000  # our choice; the datasheet gives no time
    full_scale_ma: float

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings, settings.pwm, settings.enable, SHORTEST_PULSE_NS)
        self.full_scale_ma = 1000 * ISET_GAIN_V / settings.r_set_ohm

    def model(self) -> "Model":
        from backlight.fake.models import anx6923

        settings = self.settings
        return anx6923.ANX6923(
            pwm=settings.pwm.wire,
            en=settings.enable.wire if settings.enable else None,
            r_iset_ohm=settings.r_set_ohm,
            strings=settings.strings,
        )

    def advice(self) -> Iterator[Concern]:
        yield from super().advice()
        if (frequency_hz := self.settings.pwm.frequency_hz) > DEEP_UP_TO_HZ:
            cause = f"at {show(frequency_hz, 'Hz')} the least current is {self.scale.fraction(1):.2%} of full"
            yield Concern(cause, "if that is too bright, set `pwm.frequency: 5kHz`, though it may whine")

    def require_reset(self) -> None:
        if self.settings.enable is None:
            remedy = "add `enable:`, or cycle the chip's power"
            raise UsageError("a reset toggles EN, which has no GPIO", remedy)


DRIVER = ANX6923
