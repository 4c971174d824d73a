"""The AW9962E: a boost converter whose CTRL pin is both enable and PWM."""

from backlight.bus import PwmOutput
from backlight.fake.model import Model

REFERENCE_MV = 200
SHORTEST_PULSE_NS = 50
SHUTDOWN_NS = 2_500_000


class AW9962E(Model):
    FAULTS = ("open", "overheat", "undervoltage", "power-cycle")

    def __init__(self, *, ctrl: PwmOutput, r_set_ohm: float, strings: int = 1) -> None:
        super().__init__(ctrl, strings=strings)
        self._full_ma = REFERENCE_MV / r_set_ohm / strings  # parallel strings share R_SET
        self._duty = 0.0
        self._tripped = False

    def _drive_ma(self) -> float:
        return 0.0 if self._tripped else self._full_ma * self._duty

    def _pwm(self, output: PwmOutput, period_ns: int, duty_ns: int) -> None:
        if 0 < duty_ns < period_ns:
            if not 10_000 <= period_ns <= 100_000:
                self._violate(f"CTRL ran at {1e6 / period_ns:g} kHz, outside 10 to 100 kHz")
            if duty_ns * 1000 < period_ns * 3:
                self._violate(f"CTRL's duty was {duty_ns / period_ns:.3%}, under 0.3%")
            if duty_ns < SHORTEST_PULSE_NS:
                self._violate(f"CTRL's pulse lasted {duty_ns} ns, under 50 ns")
        if duty_ns:
            self._due_ns = None
        elif self._duty:
            self._due_ns = self._now_ns + SHUTDOWN_NS
        self._duty = duty_ns / period_ns

    def _protect(self) -> None:
        if self._duty and "open" in self._causes:
            self._tripped = True

    def _expire(self) -> None:
        self._tripped = False

    def _power_cycle(self) -> None:
        self._tripped = False
