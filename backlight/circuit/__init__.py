"""The `circuit:` keys, which describe the parts round a chip, and a boost converter's equations."""

from collections.abc import Iterator
from typing import NamedTuple

from backlight.schema import Group, Place, Shape, key, read
from backlight.units import Integer, Quantity

# Our assumptions; the datasheets give the equations but not these figures.
EFFICIENCY = 0.8
DIODE_V = 0.4
COLD_MARGIN = 1.05  # a factor on the output voltage, since a cold LED drops more
LEAST_FORWARD = 0.8  # a factor on `forward_voltage`, since a warm or dim LED drops less

LEAST_INDUCTANCE = 0.6  # the worst case, as a share of the nominal value, from Awinic's inductor guidelines


_SUPPLY = Quantity("V", 1, 400)


class Span(NamedTuple):
    """The lowest and the highest that a value can be."""

    low: float
    high: float
    single: bool = False  # the board file gave one value, so the true ends may be further apart


class _SupplyEnds(Group):
    min_v: float = key("min", _SUPPLY, hint="3V")
    max_v: float = key("max", _SUPPLY, hint="4.2V")

    def problems(self) -> Iterator[tuple[str, str]]:
        if self.min_v > self.max_v:
            yield "min", "it is above max; swap the two"


class _Supply(Shape):
    def read(self, place: Place) -> Span:
        if place.node.items is not None:
            raise place.fail("takes one voltage, or a range like {min: 3V, max: 4.2V}")
        if place.node.pairs is None:
            supply_v = read(_SUPPLY, place)
            return Span(supply_v, supply_v, single=True)
        ends = read(_SupplyEnds, place)
        return Span(ends.min_v, ends.max_v)


class Leds(Group):
    forward_v: float | None = key("forward_voltage", Quantity("V", 1, 15), default=None)
    rating_ma: float | None = key("led_rating", Quantity("mA", 1, 3000), default=None)
    supply_v: Span | None = key("supply", _Supply(), default=None)
    ambient_c: float | None = key("ambient", Quantity("°C", -55, 150), default=None)


class SeriesLeds(Leds):
    series: int | None = key("series", Integer(1, 100), default=None)

    @property
    def string_v(self) -> float | None:
        return self.series * self.forward_v if self.series and self.forward_v else None

    def problems(self) -> Iterator[tuple[str, str]]:
        if self.series and not self.forward_v:
            yield "series", "it needs one LED's highest voltage too; add it like `forward_voltage: 3.2V`"
        if self.forward_v and not self.series:
            yield "forward_voltage", "it needs the number of LEDs in a string too; add it like `series: 6`"


class BoostParts(SeriesLeds):
    inductor_uh: float | None = key("inductor", Quantity("uH", 1, 100), default=None)
    saturation_a: float | None = key("saturation_current", Quantity("A", 0.05, 20), default=None)
    capacitor_uf: float | None = key("output_capacitor", Quantity("uF", 0.01, 100), default=None)
    rating_v: float | None = key("voltage_rating", Quantity("V", 4, 1000), default=None)


class Boost(NamedTuple):
    """A boost converter at one load. We assume continuous conduction, so a light load's peak reads high."""

    in_v: Span
    out_v: float
    out_a: float
    switching_hz: float
    slowest_hz: float

    def duty(self, in_v: float) -> float:
        return max(0.0, 1 - in_v / (self.out_v + DIODE_V))

    def mean_a(self, in_v: float) -> float:
        return self.out_v * self.out_a / (in_v * EFFICIENCY)

    def switch_w(self, in_v: float, on_ohm: float) -> float:
        """Return the heat from the switch's resistance. No datasheet gives the switching losses."""
        return self.mean_a(in_v) ** 2 * on_ohm * self.duty(in_v)

    def peak_a(self, inductor_uh: float) -> float:
        """Return the inductor's peak current, by equations 3 to 5 of the AW99703 and AW9962E datasheets.

        The swing is widest at half the output voltage, so the worst supply may lie inside the range.
        """
        low, high = self.in_v.low, self.in_v.high
        return max(
            self.mean_a(in_v) + in_v * self.duty(in_v) / (inductor_uh * 1e-6 * self.switching_hz) / 2
            for in_v in (low + (high - low) * part / 32 for part in range(33))
        )

    def worst_peak_a(self, inductor_uh: float) -> float:
        return self._replace(switching_hz=self.slowest_hz).peak_a(inductor_uh * LEAST_INDUCTANCE)

    def ripple_v(self, capacitor_uf: float) -> float:
        """Return the output's ripple with a ceramic capacitor, by equation 6 of the same datasheets."""
        on_share = max(0.0, 1 - self.in_v.low / self.out_v)
        return on_share * self.out_a / (self.switching_hz * capacitor_uf * 1e-6)
