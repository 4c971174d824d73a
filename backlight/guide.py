"""What `init` and `check` know about a chip. A driver runs without its guide, which loads on demand."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import ClassVar, Generic, Literal, TypeVar

from backlight.bus import I2cDevice

D = TypeVar("D")  # the driver
Verdict = Literal["pass", "warning", "failure", "note", "unverified"]  # only the self-test says the last


@dataclass(frozen=True)
class Finding:
    verdict: Verdict
    topic: str
    message: str
    remedy: str = ""


def passed(topic: str, message: str) -> Finding:
    return Finding("pass", topic, message)


def note(topic: str, message: str, remedy: str = "") -> Finding:
    """Report something that was not checked, where there is no reason for doubt either."""
    return Finding("note", topic, message, remedy)


def warning(topic: str, message: str, remedy: str) -> Finding:
    return Finding("warning", topic, message, remedy)


def failure(topic: str, message: str, remedy: str) -> Finding:
    return Finding("failure", topic, message, remedy)


@dataclass(frozen=True)
class Pin:
    """The chip's end of a wire."""

    name: str
    gpio: int | None = None  # the GPIO that init proposes; if None, init leaves the pin unwired by default
    unwired: str = ""  # what to do with the pin if no GPIO drives it
    pull_up: str = ""  # the resistor to 3.3 V that an open drain needs


class Guide(Generic[D]):
    PINS: ClassVar[Mapping[str, Pin]] = {}  # by board key
    SUPPLIES: ClassVar[Mapping[str, str]] = {}  # the voltage that each power pin needs, by its name
    # What init writes, by dotted key, where a better default would change the boards that exist.
    PROPOSED: ClassVar[Mapping[str, str]] = {}
    RELATIVES: ClassVar[Mapping[str, str]] = {}  # chips that have no driver, and how each is like this one
    CAUTIONS: ClassVar[tuple[str, ...]] = ()  # printed with the wiring
    RESISTOR: ClassVar[str] = "R_SET"  # the datasheet's name for r_set
    # True if the chip's pulses are timed in software, and so need real-time priority.
    TIMED: ClassVar[bool] = False

    def __init__(self, driver: D) -> None:
        self.driver = driver

    @staticmethod
    def r_set_ohm(current_ma: float, strings: int) -> float | None:
        """Return the resistance that gives exactly this current in each string, or None if none is known."""
        return None

    def findings(self) -> Iterable[Finding]:
        """Check the circuit, from the board file alone."""
        return ()

    def identify(self, device: I2cDevice) -> Finding | None:
        """Check that the right chip answers, without changing its state. This may raise OSError."""
        return None
