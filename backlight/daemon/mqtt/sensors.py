"""The readings for Home Assistant's sensors, held back so that they do not fill its database."""

import json

from backlight.board import Entry
from backlight.daemon.device import Device

GAP_NS = 10**9  # between any two messages about one backlight
LUX_GAP_NS = 10 * 10**9  # before a message whose only news is the light
LUX_SHARE, LUX_LEAST = 0.05, 1.0  # a change in the light is news if it is at least both of these


def has_sensors(entry: Entry) -> bool:
    """Without automation there is nothing to tell: only the user sets the level."""
    return entry.options.automated


class Sensors:
    """What was last reported about one backlight, and when."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._lux: float | None = None
        self._others: dict[str, object] | None = None
        self._reported_ns = 0

    def due_ns(self) -> int | None:
        """Return when the present readings may be reported, or None if they hold no news."""
        if self._others is None:
            return 0
        lux, others = self._read()
        if others != self._others or (self._lux is None and lux is not None):
            return self._reported_ns + GAP_NS
        if self._lux is not None and (lux is None or abs(lux - self._lux) >= _least_change(self._lux)):
            return self._reported_ns + LUX_GAP_NS
        return None

    def payload(self, now_ns: int) -> str:
        """Return the present readings if they are due, and otherwise the last ones."""
        if (due_ns := self.due_ns()) is not None and due_ns <= now_ns:
            (self._lux, self._others), self._reported_ns = self._read(), now_ns
        light = {"lux": self._lux} if self._device.entry.options.ambient else {}
        return json.dumps(light | (self._others or {}))

    def _read(self) -> tuple[float | None, dict[str, object]]:
        readings, others = self._device.readings(), {"source": self._device.event()["source"]}
        if idle := self._device.entry.options.idle:
            others["active"] = readings.active
            others |= {"present": readings.present} if idle.presence else {}
        return None if readings.lux is None else round(readings.lux, 1), others


def _least_change(lux: float) -> float:
    return max(lux * LUX_SHARE, LUX_LEAST)
