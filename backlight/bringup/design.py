"""The checks that need only the board file, and not the machine."""

from collections.abc import Iterable, Iterator
from itertools import combinations
from typing import Any

from backlight.board import Entry
from backlight.bringup.host import pwm_gpios
from backlight.bus import Line, Wire, pi
from backlight.circuit.checks import about
from backlight.driver import Concern, Driver
from backlight.errors import BacklightError
from backlight.guide import Finding, Verdict, note, passed, warning
from backlight.wiring import wires

_CONSOLE_TX = 14


def explained(verdict: Verdict, topic: str, trouble: BacklightError | Concern | str) -> Finding:
    """Turn an error or a driver's concern into a finding. A plug-in may give its concern as a string."""
    trouble = Concern(trouble) if isinstance(trouble, str) else trouble
    return Finding(verdict, topic, trouble.cause, trouble.remedy)


def outputs(driver: Driver[Any]) -> list[Line]:
    """The GPIO lines that the Pi drives."""
    status = driver.model().status_line
    return [wire for wire in wires(driver.settings).values() if isinstance(wire, Line) and wire != status]


def boot_levels(driver: Driver[Any]) -> Iterator[Finding]:
    for line in outputs(driver):
        pulled_up = line.offset in pi.PULLED_UP
        if line.chip is None and pulled_up != line.active_low:
            pull = "up" if pulled_up else "down, and then inverted,"
            remedy = "use one of GPIO4 to GPIO8" if line.active_low else "use a GPIO above 8"
            message = f"{line} is pulled {pull} at boot, so the chip starts enabled"
            yield warning("boot level", message, remedy)
        elif line == Line(_CONSOLE_TX):
            message = f"{line} carries the serial console, if that is on"
            yield warning("boot level", message, "use another GPIO")


def _range(driver: Driver[Any]) -> Iterator[Finding]:
    if driver.full_scale_ma is None and "current" in driver.SETTINGS.declared():
        yield note("current", "it is not known, so levels cannot be given or shown in mA")
    if scale := getattr(driver, "scale", None):  # some drivers learn it from the device
        least, most = scale.fraction(1), scale.fraction(scale.steps)
        if full_ma := driver.full_scale_ma:
            top, bottom = about(most * full_ma, "mA"), about(least * full_ma, "mA")
            yield passed("current", f"{top} per string at full scale, {bottom} at the lowest")
        ratio = most / least
        digits = 0 if ratio > 9.5 else 1
        span = "" if driver.SLOW else f", over a ratio of {ratio:.{digits}f} to 1"  # a monitor's is not known
        yield passed(
            "dimming", f"{scale.steps} steps{span}" if scale.steps > 1 else "it only switches on and off"
        )


def findings(entry: Entry) -> Iterator[Finding]:
    driver = entry.driver()
    yield from _range(driver)
    for concern in (*driver.warnings(), *driver.advice()):
        yield explained("warning", "settings", concern)
    yield from boot_levels(driver)
    yield from driver.guide()(driver).findings()


def all_wires(entries: Iterable[Entry]) -> list[Wire]:
    return [wire for entry in entries for wire in entry.wires().values()]


def shared_channels(entries: Iterable[Entry], verdict: Verdict) -> Iterator[Finding]:
    """Find pins that share a PWM channel. Loading a board finds them only on a machine with a PWM block."""
    gpios, channels = pwm_gpios(all_wires(entries)), pi.PWM_CHANNELS[pi.PWM_BLOCK_PI4]
    for first, second in combinations(sorted(gpios), 2):
        if channels[first] == channels[second]:
            message = f"GPIO{first} and GPIO{second} are one PWM channel on Pi 0 to 4"
            remedy = "use one of GPIO12 and GPIO18 and one of GPIO13 and GPIO19; a third needs pwm-gpio"
            yield Finding(verdict, "PWM channels", message, remedy)
