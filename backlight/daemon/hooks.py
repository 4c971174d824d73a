"""How the daemon's optional parts attach themselves to its backlights."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple, Protocol

from backlight.guide import Finding
from backlight.state import Conditions

if TYPE_CHECKING:
    from backlight.daemon.device import Device


class Readings(NamedTuple):
    """What a front end may show beside event(). A field is None where the board lacks the feature."""

    dark: bool | None = None  # off, at level 0, or dark through idle
    automatic: bool | None = None  # no level is held against ambient or the schedule; needs one of them
    kept_awake: bool | None = None  # needs idle
    active: bool | None = None  # an input device was used within the first of the idle times; needs idle
    lux: float | None = None  # the latest reading, which may change each second; None if the sensor fails
    present: bool | None = None  # needs idle.presence; None while its line cannot be had


class Explanation(NamedTuple):
    """The fields of the same names in a Status."""

    reason: str | None = None
    hold: str | None = None
    next_entry: str | None = None


class Automatic(Protocol):
    """The sources of one backlight's conditions."""

    def conditions(self) -> Conditions: ...

    def acted(self) -> None:
        """Called whenever the controller has done something."""

    def claims_changed(self) -> None: ...

    def readings(self) -> Readings: ...

    def explain(self) -> Explanation: ...


class Hooks:
    """The callbacks through which the front ends follow all devices."""

    def __init__(self) -> None:
        self.opening: list[Callable[[Device], object]] = []  # before its first light
        self.changed: list[Callable[[Device], object]] = []  # when its event() differs
        self.readings_changed: list[Callable[[Device], object]] = []
        # How a part reports a standing trouble: it is asked about one device, or with None about the whole
        # daemon. Only `status`, `list` and `check` ask, and it must answer from what it already knows.
        self.findings: list[Callable[[Device | None], Iterable[Finding]]] = []
        self.origin: dict[str, object] = {}  # what the daemon was started with, for `check`

    def ask(self, device: "Device | None") -> list[Finding]:
        return [finding for hook in self.findings for finding in hook(device)]
