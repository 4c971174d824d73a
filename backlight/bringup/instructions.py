"""What goes with a new board file: its comments, the wiring, and the lines for config.txt."""

from collections.abc import Iterator
from typing import NamedTuple

from backlight.board import Entry
from backlight.board.options import READY_TO_USE
from backlight.bringup import design, monitors
from backlight.bringup.config_txt import Statement
from backlight.bringup.draft import Draft
from backlight.bringup.host import I2C_LINE, I2C_NAMES, Host, line_gpios, pwm_gpios
from backlight.bringup.owners import Owners
from backlight.bus import I2cAddress, KernelBacklight, Line, Monitor, PwmOutput, pi
from backlight.bus.linux import sysfs
from backlight.circuit.checks import about
from backlight.daemon.automation import checks
from backlight.driver import Concern
from backlight.errors import DaemonOwnsError, HardwareError
from backlight.wiring import wires

_GROUND_PIN, _3V3_PIN = 6, 17
_READY_WITHOUT_DIMMING = {
    "idle": "{off_after: 10min}  # a touch or a key wakes it",
    "schedule": READY_TO_USE["schedule"],
}


class Connection(NamedTuple):
    """One wire to the chip, from the Pi or from a supply."""

    key: str  # in the board file; empty for power and ground
    source: str  # such as GPIO17
    header_pin: int | None
    chip_pin: str
    voltage: str = ""  # of a supply

    @property
    def row(self) -> list[str]:
        origin = f"header pin {self.header_pin}" if self.header_pin else self.voltage
        return [self.source, origin, self.chip_pin]


def _from_gpio(key: str, gpio: int, chip_pin: str) -> Connection:
    return Connection(key, f"GPIO{gpio}", pi.HEADER_PINS[gpio], chip_pin)


def connections(entry: Entry) -> Iterator[Connection]:
    """Yield nothing for a monitor or a backlight that the kernel drives, as its wiring is not ours."""
    pins = entry.chip.guide().PINS
    wired = {
        key: wire
        for key, wire in wires(entry.settings).items()
        if not isinstance(wire, KernelBacklight | Monitor)
    }
    for key, wire in wired.items():
        name = pins[key].name if key in pins else key
        if isinstance(wire, I2cAddress):
            for number, signal in enumerate(("SDA", "SCL")):
                if gpios := pi.I2C_GPIOS.get(wire.bus):
                    yield _from_gpio(key, gpios[number], signal)
                else:
                    yield Connection(key, f"I2C bus {wire.bus}", None, signal)
        elif isinstance(wire, Line) and wire.chip is None:
            yield _from_gpio(key, wire.offset, name + ", through an inverter" * wire.active_low)
        elif isinstance(wire, PwmOutput) and wire.pin is not None:
            yield _from_gpio(key, wire.pin, name + ", through an inverter" * wire.inverted)
        else:
            yield Connection(key, str(wire), None, name)
        if key in pins and pins[key].pull_up:
            yield Connection("", "3.3V", _3V3_PIN, f"{name}, through {pins[key].pull_up}")
    if wired:
        for name, voltage in entry.chip.guide().SUPPLIES.items():
            yield Connection("", "supply", None, name, voltage)
        yield Connection("", "ground", _GROUND_PIN, "GND")


def conflicts(entry: Entry, host: Host) -> Iterator[str]:
    """Yield a line for each of the entry's wires that this machine cannot give it."""
    wired = wires(entry.settings)
    owners = Owners(host, wired.values())
    for key, wire in wired.items():
        if conflict := owners.conflict(key, wire):
            yield f"Failure ({key}): {conflict.cause}; {conflict.remedy}."
        elif wire == KernelBacklight() and len(found := sysfs.backlights()) > 1:
            yield f"Failure ({key}): the kernel has several backlights; set `{key}` to {' or '.join(found)}."
        elif isinstance(wire, Monitor):
            try:
                monitors.examine(entry, key)
            except HardwareError as error:
                yield from () if isinstance(error, DaemonOwnsError) else [f"Failure ({key}): {error}."]


def cautions(entry: Entry, host: Host) -> Iterator[str]:
    guide, wired = entry.chip.guide(), wires(entry.settings)
    yield from guide.CAUTIONS
    for key, pin in guide.PINS.items():
        if key not in wired and pin.unwired:
            yield f"{pin.name.partition(',')[0]} has no GPIO: {pin.unwired}."
    found = [*design.findings(entry), *checks.of_board(entry.options)]
    if host.generation != 5:
        found += design.shared_channels([entry], "warning" if host.generation is None else "failure")
    if pwm_gpios(wired.values()) and (audio := host.audio()) and audio.verdict == "warning":
        found.append(audio)
    for finding in found:
        if finding.verdict != "pass":
            words = Concern(finding.message, finding.remedy)
            yield f"{finding.verdict.capitalize()} ({finding.topic}): {words}."


def _already(line: Statement) -> str:
    if line.doubt:
        return f"`{line.text}` is there, but {line.doubt}; put it under [all], and reboot."
    return f"`{line.text}` is already on {line.where}."


def boot_steps(entry: Entry, host: Host) -> Iterator[str]:
    """Yield the changes needed in config.txt and /etc/modules. A chip that uses only GPIO needs none."""
    wired, config = wires(entry.settings).values(), host.config
    owners = Owners(host, wired)
    used = [wire for wire in wired if not owners.conflict("", wire)]  # no line helps a wire in conflict
    gpios, overlay = pwm_gpios(used), config.pwm_overlay()
    on_i2c = [wire.bus for wire in used if isinstance(wire, I2cAddress)]
    add, after = [], []
    if 1 in on_i2c and (present := config.switched_on(*I2C_NAMES)):
        after.append(_already(present))
    elif 1 in on_i2c:
        add.append(I2C_LINE)
    if len(gpios) > 2:
        after.append(f"Note that {host.too_many_pins}.")
    elif gpios and overlay and gpios <= (overlay.pwm_gpios() or set()):
        after.append(_already(overlay))
    elif gpios and overlay:
        after.append(f"To route the PWM, {overlay.change_to(host.pwm_line(gpios, line_gpios(wired)))}.")
    elif gpios:
        add.append(host.pwm_line(gpios))
    if on_i2c or any(isinstance(wire, Monitor) for wire in used):
        after.append("/etc/modules needs the line `i2c-dev`.")
    if add:
        yield f"Add to the end of {config.path}, and reboot:"
        yield from (f"  {line}" for line in ("[all]", *add))
    yield from after


def full_scale(entry: Entry) -> str:
    full_ma = entry.driver().full_scale_ma
    return "an unknown current" if full_ma is None else f"{about(full_ma, 'mA')} per string"


def board_file(draft: Draft, entry: Entry) -> str:
    current, chip = full_scale(entry), entry.chip
    wired = [each for each in connections(entry) if each.key != "i2c"]
    notes = {each.key: ", ".join(filter(None, each.row[:0:-1])) for each in wired}
    notes["r_set"] = f"{draft.guide.RESISTOR}, as fitted: {current}"
    notes["current"] = f"full scale, {current}: no more than the LEDs' rating"
    if chip.GENERIC:
        notes["current"] = "at full scale; it is only reported, and limits nothing"
    notes["strings"] = "how many are fitted"
    subject = f"For {chip.GENERIC}" if chip.GENERIC else f"The {chip.NAME}"
    head = [
        f"{subject}.",
        "After a change, run `backlight check`, and for the service `sudo backlight apply`.",
        *draft.guide.CAUTIONS,
    ]
    if "circuit" in draft.keys and not draft.given("circuit"):
        head.append(
            "With `circuit:` keys (docs/reference/circuit.md), `backlight check` tests the parts too."
        )
    scale = getattr(entry.driver(), "scale", None)  # some drivers learn it from the device
    offered = _READY_WITHOUT_DIMMING if scale and scale.steps == 1 else READY_TO_USE
    tail = [f"    # {key}: {text}" for key, text in offered.items() if not draft.given(key)]
    if tail:
        head.append("To use one of the keys at the end, remove the `# ` before it.")
    return "".join(f"# {line}\n" for line in head) + draft.text(notes) + "".join(f"{line}\n" for line in tail)
