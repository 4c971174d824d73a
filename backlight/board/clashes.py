"""Finds two uses of one pin, PWM channel or I2C address."""

from collections.abc import Iterator, Mapping

from backlight.bus import I2cAddress, KernelBacklight, Line, Monitor, PwmOutput, Wire, pi
from backlight.bus.linux.sysfs import canonical

PRESENCE = "idle.presence"  # several backlights may share this one line


def _claims(wire: Wire) -> list[str]:
    """Name what a wire occupies. Which pins share a PWM channel depends on the Pi, so we ask this one."""
    pin = [str(Line(wire.pin))] if isinstance(wire, PwmOutput) and wire.pin is not None else []
    return list(dict.fromkeys([*pin, canonical(wire)]))


def find(board: Mapping[str, Mapping[str, Wire]]) -> Iterator[tuple[str, str, str]]:
    """Yield (backlight, key, message) for each wire that an earlier one has taken."""
    used = [(name, key, wire) for name, wires in board.items() for key, wire in wires.items()]
    owners = {
        str(Line(gpio)): f"I2C bus {wire.bus}"
        for _, _, wire in used
        if isinstance(wire, I2cAddress)
        for gpio in pi.I2C_GPIOS.get(wire.bus, ())
    }
    sensors: set[Wire] = set()
    for name, key, wire in used:
        if key == PRESENCE and wire in sensors:
            continue
        sensors |= {wire} if key == PRESENCE else set()
        for claim in _claims(wire):
            owner = owners.setdefault(claim, f"{name}.{key}")
            if owner == f"{name}.{key}":
                continue
            if isinstance(wire, I2cAddress):
                yield name, key, f"{wire} is already used by {owner}; put one of them on another bus"
            elif key == PRESENCE and owner.endswith(PRESENCE):
                yield name, key, f"{owner} has {claim} too, but written otherwise; write both alike"
            elif isinstance(wire, KernelBacklight | Monitor):
                yield name, key, f"{claim} is already used by {owner}; give each its own `{key}`"
            elif isinstance(wire, PwmOutput) and not claim.startswith("GPIO"):
                remedy = "move one, or give it software PWM with dtoverlay=pwm-gpio"
                yield name, key, f"{wire} shares its PWM channel with {owner} on this machine; {remedy}"
            else:
                yield name, key, f"{claim} is already used by {owner}; use another pin"
            break
