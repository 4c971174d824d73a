"""Which Pi this is, how it booted, and what its config.txt lacks."""

import os
import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from functools import cached_property

from backlight.bringup.config_txt import Config, Identity, Statement
from backlight.bus import Line, PwmOutput, Wire, pi
from backlight.bus.linux import pinmux, sysfs
from backlight.guide import Finding, note, passed, warning

I2C_LINE = "dtparam=i2c_arm=on"
I2C_NAMES = ("i2c_arm", "i2c", "i2c1")

# config.txt's model sections, by the model's name after "Raspberry Pi". The first match counts.
_FILTERS = {
    r"Zero 2": "pi0 pi0w pi02",
    r"Zero W": "pi0 pi0w",
    r"Zero": "pi0",
    r"500": "pi5 pi500",
    r"400": "pi4 pi400",
    r"Compute Module 0": "pi0 pi0w pi02 cm0",
    r"Compute Module 5": "pi5 cm5",
    r"Compute Module 4S": "pi4 cm4s",
    r"Compute Module 4": "pi4 cm4",
    r"Compute Module 3 Plus": "pi3 pi3+ cm3+",
    r"Compute Module 3": "pi3 cm3",
    r"Compute Module( Rev|$)": "pi1 cm1",
    r"5": "pi5",
    r"4": "pi4",
    r"3 Model . Plus": "pi3 pi3+",
    r"3": "pi3",
    r"2": "pi2",
    r"Model": "pi1",
}


def pwm_gpios(wires: Iterable[Wire]) -> set[int]:
    return {wire.pin for wire in wires if isinstance(wire, PwmOutput) and wire.pin is not None}


def line_gpios(wires: Iterable[Wire]) -> set[int]:
    return {wire.offset for wire in wires if isinstance(wire, Line) and wire.chip in (None, *pi.GPIO_LABELS)}


def _property(name: str) -> bytes:
    with suppress(OSError), open(f"{sysfs.SYS}/firmware/devicetree/base/{name}", "rb") as file:
        return file.read()
    return b""


def _board_type() -> int | None:
    """Only the revision codes that have bit 23 set include the type."""
    revision = int.from_bytes(_property("system/linux,revision"))
    return revision >> 4 & 0xFF if revision >> 23 & 1 else None


def _serial() -> int | None:
    with suppress(ValueError):
        return int(_property("serial-number").rstrip(b"\0"), 16)
    return None


class Host:
    def __init__(self) -> None:
        self.model = _property("model").rstrip(b"\0").decode(errors="replace")
        found = (text for name, text in _FILTERS.items() if re.match(f"Raspberry Pi {name}", self.model))
        filters = next(found, "").split()
        self.generation = int(filters[0][2]) if filters else None
        self.config = Config(Identity(filters or None, _board_type(), _serial()))
        self.pwm_channels = pi.PWM_CHANNELS[pi.PWM_BLOCK_PI5 if self.generation == 5 else pi.PWM_BLOCK_PI4]

    @cached_property
    def claims(self) -> list[pinmux.Claim]:
        return pinmux.claims()

    @cached_property
    def functions(self) -> dict[int, str]:
        return pinmux.present_functions()

    @staticmethod
    def is_pwm_claim(claim: pinmux.Claim) -> bool:
        """Say whether the header's PWM block makes this claim, or a hog makes it on the block's behalf."""
        if not claim.node:
            return pinmux.is_pwm(claim.gpio, claim.function)
        return claim.node in pi.PWM_NODES

    def routed_gpios(self) -> set[int] | None:
        """The pins that the device tree routes to the PWM block; None if it gives that block no pin."""
        claims = list(filter(self.is_pwm_claim, self.claims))
        routed = {claim.gpio for claim in claims if pinmux.is_pwm(claim.gpio, claim.function)}
        return routed if claims else None

    @property
    def other_pwm(self) -> str:
        """Say how to get PWM on any pin. Only a Pi 5 has the PIO block."""
        advice = (
            "use `dtoverlay=pwm-gpio,gpio=N` (software PWM, which can flicker) on a free pin, and give its "
            "`chip` and `channel` in the board file"
        )
        pio = (
            "; `dtoverlay=pwm-pio,gpio=N` is steadier, but has hung some kernels, such as 6.12.34 and 6.18.34"
        )
        return advice + pio * (self.generation == 5)

    def audio(self) -> Finding | None:
        """Check analogue audio, which shares the PWM block on every Pi before the 5."""
        if self.generation == 5:
            return None
        if line := self.config.switched_on("audio"):
            state = f"may be on ({line.doubt})" if line.doubt else "is on"
            message = f"analogue audio {state}, and playing a sound can disturb the PWM"
            return warning("audio", message, f"set audio=off on {line.where}, and reboot")
        if not os.access(self.config.path, os.R_OK):
            return note("audio", f"{self.config.path} cannot be read, so analogue audio may be on")
        return passed("audio", f"{self.config.path} leaves analogue audio off")

    @property
    def too_many_pins(self) -> str:
        return f"the stock overlays route two pins; for each further one, {self.other_pwm}"

    def pwm_line(self, gpios: Collection[int], avoid: Collection[int] = ()) -> str:
        """Return the overlay line for one or two pins. A pin routed now is kept if it is in nobody's way."""
        present, wanted, channels = self.config.pwm_overlay(), set(gpios), self.pwm_channels
        for gpio in sorted(((present and present.pwm_gpios()) or set()) - {*avoid, *self._others_gpios()}):
            if len(wanted) < 2 and channels[gpio] not in map(channels.get, wanted):
                wanted.add(gpio)
        return pi.pwm_overlay(wanted)

    def _others_gpios(self) -> set[int]:
        return {claim.gpio for claim in self.claims if not self.is_pwm_claim(claim)}

    def pwm_remedy(self, gpios: set[int], avoid: Collection[int] = ()) -> str:
        """Say how to route these pins. `avoid` are those that the board needs as GPIO lines."""
        if len(gpios) > 2:
            return self.too_many_pins
        present, line = self.config.pwm_overlay(), self.pwm_line(gpios, avoid)
        fitting = [each for each in self.config.statements if gpios <= (each.pwm_gpios() or set())]
        # The block does not start if another device has any one of its pins.
        if present and (present not in fitting or (present.pwm_gpios() or set()) & self._others_gpios()):
            return present.change_to(line)
        if gpios <= (self.routed_gpios() or set()):
            return "the overlay is loaded, but its driver is not running; `sudo dmesg | grep -i pwm` says why"
        return self._remedy(line, present, fitting)

    @staticmethod
    def has_i2c_bus(bus: int) -> bool:
        return os.path.isdir(f"{sysfs.SYS}/bus/i2c/devices/i2c-{bus}")

    def i2c_remedy(self, bus: int) -> str:
        if self.has_i2c_bus(bus):
            return "run `sudo modprobe i2c-dev`, and add `i2c-dev` to /etc/modules for the next boot"
        if bus != 1:
            return f"the header's bus is 1; correct `i2c`, or add the overlay for bus {bus} and reboot"
        fitting = [each for each in self.config.statements if each.parameter(*I2C_NAMES)]
        remedy = self._remedy(I2C_LINE, self.config.switched_on(*I2C_NAMES), fitting)
        loaded = os.path.isdir(f"{sysfs.SYS}/class/i2c-dev")
        return remedy if loaded else f"add `i2c-dev` to /etc/modules; {remedy}"

    def _remedy(self, line: str, present: Statement | None, fitting: list[Statement]) -> str:
        if present and present.doubt:
            return f"{present.doubt}; put it under [all], and reboot"
        if present:
            return f"reboot, so that {present.where} takes effect; if you have, see `sudo vclog --msg`"
        for each in fitting:
            if section := each.ignored_under:
                return f"this Pi skips {each.where}, under {section}; put it under [all], and reboot"
        return f"add `{line}` at the end of {self.config.path}, under [all], and reboot"
