"""Any LED driver whose current follows the duty of a PWM input, with or without an enable pin."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from backlight.bus import PWM_TICK_NS
from backlight.drivers.switched_pwm import SwitchedPwm
from backlight.schema import Group, key
from backlight.units import Quantity, show
from backlight.wiring import LineKeys, PwmKeys

if TYPE_CHECKING:
    from backlight.fake.model import Model


class Input(PwmKeys):
    frequency_hz: float = key("frequency", Quantity("Hz", 1, 1e6), default=1e3)


class Settings(Group):
    pwm: Input = key("pwm", Input, hint="GPIO18")
    enable: LineKeys | None = key("enable", LineKeys, default=None)
    shortest_pulse_ns: float = key("shortest_pulse", Quantity("ns", 0, 1e9), default=0.0)
    current_ma: float | None = key("current", Quantity("mA", 0.1, 10_000), default=None)

    def problems(self) -> Iterator[tuple[str, str]]:
        if self.shortest_pulse_ns >= (period_ns := self.pwm.period_ticks * PWM_TICK_NS):
            period = show(period_ns, "ns")
            yield "shortest_pulse", f"must be shorter than the period, {period}; or lower pwm.frequency"


class Pwm(SwitchedPwm[Settings]):
    NAME = "pwm"
    GENERIC = "any LED driver with a PWM input"
    SETTINGS = Settings
    GUIDE = "backlight.drivers.pwm.guide:PwmGuide"
    RESET_LOW_NS = 50_000_000  # our choice, as the chip and its shutdown time are not known
    STEADIER = "check that pwm.frequency has its unit, and use 1kHz or more if the chip's datasheet allows it"

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings, settings.pwm, settings.enable, settings.shortest_pulse_ns)
        self.full_scale_ma = settings.current_ma

    def model(self) -> "Model":
        from backlight.fake.models import pwm

        settings = self.settings
        return pwm.PwmLeds(
            pwm=settings.pwm.wire,
            enable=settings.enable.wire if settings.enable else None,
            full_ma=settings.current_ma,
            shortest_pulse_ns=settings.shortest_pulse_ns,
        )


DRIVER = Pwm
