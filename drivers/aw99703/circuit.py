"""The parts round an AW99703, and the protection settings that suit them."""

from collections.abc import Iterator, Sequence

from backlight.circuit import COLD_MARGIN, BoostParts
from backlight.schema import key
from backlight.units import Quantity

# Electrical characteristics: the spread of each setting, by its nominal value.
OVP_LEAST_V = {17.5: 16, 24: 22.5, 31: 29.5, 38: 36.5, 41.5: 40}
OVP_MOST_V = {17.5: 19, 24: 25.5, 31: 32.5, 38: 39.5, 41.5: 43}
OCP_LEAST_A = {0.9: 0.72, 1.8: 1.53, 2.7: 2.38, 3.4: 3.03}
OCP_MOST_A = {0.9: 1.08, 1.8: 2.07, 2.7: 3.02, 3.4: 3.78}
RESET_OVP_V, RESET_OCP_A = 38, 2.7
SUPPLY_V = (2.7, 5.5)
LEAST_INDUCTOR_UH = 4.7
SLOWEST = 0.95  # the lowest switching frequency, as a share of the nominal one
HEADROOM_V = 0.325  # at 20 mA

# Our assumptions for a flash.
FLASH_HEADROOM_V = 1.0
FLASH_FORWARD = 1.25  # times the LED's usual voltage


class Circuit(BoostParts):
    flash_forward_v: float | None = key("flash_forward_voltage", Quantity("V", 1, 15), default=None)

    @property
    def highest_ovp_v(self) -> float:
        """The highest OVP setting that the parts stand, or the lowest if they stand none."""
        safe_v = (
            ovp_v for ovp_v, most_v in OVP_MOST_V.items() if not self.rating_v or most_v <= self.rating_v
        )
        return max(safe_v, default=min(OVP_MOST_V))

    def out_v(self, *, flash: bool) -> float | None:
        if not (self.series and self.forward_v):
            return None
        if flash:
            return self.series * (self.flash_forward_v or self.forward_v * FLASH_FORWARD) + FLASH_HEADROOM_V
        return self.series * self.forward_v + HEADROOM_V

    def problems(self) -> Iterator[tuple[str, str]]:
        yield from super().problems()
        if self.inductor_uh:
            yield "inductor", "on this chip it is a setting too; move it out of circuit, beside `current`"
        if self.flash_forward_v and self.flash_forward_v < (self.forward_v or 0):
            yield "flash_forward_voltage", "an LED drops more in a flash; give forward_voltage or more"


def lowest_ovp_v(outputs_v: Sequence[float]) -> float | None:
    """Return the lowest OVP setting that is above every output by a margin.

    If there is none, return the highest setting, or None if no output fits under even that.
    """
    for setting_v, least_v in OVP_LEAST_V.items():
        if max(outputs_v) * COLD_MARGIN <= least_v:
            return setting_v
    return max(OVP_LEAST_V) if min(outputs_v) < max(OVP_LEAST_V.values()) else None


def ovp_remedy(setting_v: float) -> str:
    most_v = OVP_MOST_V[setting_v]
    return f"with a diode and an output capacitor rated above {most_v}V, set `ovp: {setting_v}V`"


def ocp_remedy(setting_a: float) -> str:
    return f"with an inductor that saturates above {OCP_MOST_A[setting_a]}A, set `ocp: {setting_a}A`"


def lowest_ocp_a(peak_a: float) -> float | None:
    return next((setting_a for setting_a, least_a in OCP_LEAST_A.items() if peak_a <= least_a), None)
