"""Header pins that something else owns: who has them, which pin to use instead, and how to get one back."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

import gpiod

from backlight.bringup.host import Host, line_gpios, pwm_gpios
from backlight.bus import I2cAddress, Line, PwmOutput, Wire, pi
from backlight.bus.linux import gpio, pinmux
from backlight.bus.linux.pinmux import Claim
from backlight.driver import Concern
from backlight.errors import HardwareError

# GPIOs that are low at boot, those with the fewest other uses first. The serial port's are left out.
_LOW_AT_BOOT = (22, 23, 24, 25, 27, 17, 26, 16, 20, 21, 12, 13, 18, 19, 9, 10, 11)
_HIGH_AT_BOOT = (5, 6, 4, 7, 8)  # for a line behind an inverter


class Owners:
    def __init__(self, host: Host, used: Iterable[Wire] = ()) -> None:
        """`used` are all the wires of the board."""
        self._host, self._used = host, list(used)
        self._held = _held_lines()
        self._spares: dict[Wire, int | None] = {}

    def owner(self, wire: Wire) -> str | None:
        """Name what stands in the way of a wire to the header."""
        if rival := self._rival(wire):
            return rival.owner
        return next((self._held[pin] for pin in _gpios(wire) if pin in self._held), None)

    def spare(self, wire: Wire) -> int | None:
        """Return a free GPIO that could take this wire's place. No two wires are offered the same one."""
        if wire not in self._spares:
            taken = {*self._spares.values(), *(pin for each in self._used for pin in _gpios(each))}
            free = (pin for each in self._like(wire) if not self.owner(each) for pin in _gpios(each))
            self._spares[wire] = next((pin for pin in free if pin not in taken), None)
        return self._spares[wire]

    def conflict(self, key: str, wire: Wire) -> Concern | None:
        """Report a wire whose pin the device tree gives to another device. No reboot mends that."""
        if not (rival := self._rival(wire)):
            return None
        release = self._release(rival)
        if isinstance(wire, I2cAddress):
            move = f"make a bus on two free pins with `dtoverlay=i2c-gpio`, and put its number in `{key}`"
        elif (pin := self.spare(wire)) is not None:
            move = f"move the wire to GPIO{pin} (header pin {pi.HEADER_PINS[pin]}), and put that in `{key}`"
        elif isinstance(wire, PwmOutput):
            move = f"no hardware PWM pin is free, so {self._host.other_pwm}"
        else:
            move = f"no other pin is free, so use a GPIO expander, and give its chip and line in `{key}`"
        return Concern(f"GPIO{rival.gpio} belongs to {rival.owner}", f"{move}; or {release}")

    def _like(self, wire: Wire) -> Iterator[Wire]:
        if isinstance(wire, Line):
            yield from map(Line, _HIGH_AT_BOOT if wire.active_low else _LOW_AT_BOOT)
        elif isinstance(wire, PwmOutput):
            channels, routed = self._host.pwm_channels, self._host.routed_gpios() or ()
            busy = {channels[pin] for pin in pwm_gpios(self._used) - {wire.pin}}
            for pin in sorted(channels, key=lambda pin: pin not in routed):
                if channels[pin] not in busy:
                    yield PwmOutput(pin)

    def _rival(self, wire: Wire) -> Claim | None:
        claims = [claim for claim in self._host.claims if claim.gpio in _gpios(wire)]
        if isinstance(wire, PwmOutput):
            claims = [claim for claim in claims if not self._host.is_pwm_claim(claim)]
        elif isinstance(wire, I2cAddress):
            hogged = [claim for claim in claims if not claim.node and claim.function == "alt0"]
            own = hogged + [claim for claim in claims if claim.kind == "i2c"]
            elsewhere = not own and self._host.has_i2c_bus(wire.bus)  # an overlay gave this bus other pins
            claims = [] if elsewhere else [claim for claim in claims if claim not in own]
        return claims[0] if claims else None

    def _release(self, rival: Claim) -> str:
        host, config = self._host, self._host.config
        if not rival.node:
            return f"boot with a device tree whose pin controller does not claim {rival.group}"
        if host.is_pwm_claim(rival) and (overlay := config.pwm_overlay()):
            ours, lines = pwm_gpios(self._used), line_gpios(self._used)
            if 0 < len(ours) <= 2:
                return overlay.change_to(host.pwm_line(ours, lines))
            return f"if nothing needs that PWM, remove {overlay.where}, and reboot"
        mentions = config.mentioning(rival.kind) if rival.kind else []
        suspects = " or ".join(f"`{line.text}` on {line.where}" for line in mentions)
        suspects = suspects or f"a HAT, or an overlay in {config.path}"
        return f"if you can do without it, remove what enables it ({suspects}), and reboot"

    def lost(self, wire: PwmOutput | I2cAddress) -> Concern | None:
        """Report a pin that was routed to this wire's device at boot, and has been taken from it since."""
        host = self._host
        for claim in host.claims:
            now = host.functions.get(claim.gpio)
            if claim.gpio not in _gpios(wire) or now is None:
                continue
            if isinstance(wire, PwmOutput):
                gone = pinmux.is_pwm(claim.gpio, claim.function) and not pinmux.is_pwm(claim.gpio, now)
            else:
                gone = wire.bus == 1 and claim.kind == "i2c" and now in pinmux.PLAIN_FUNCTIONS
            if gone:
                cause = f"a program has taken GPIO{claim.gpio} from {claim.owner}: its function is now {now}"
                return Concern(cause, self.restore(claim.gpio))
        return None

    def restore(self, pin: int) -> str:
        """Say how to give a PWM or I2C pin back to its device."""
        on_pi5 = self._host.generation == 5
        alternative = ({2: 3, 3: 3, 18: 3, 19: 3} if on_pi5 else {18: 5, 19: 5}).get(pin, 0)
        return (
            f"run `sudo pinctrl set {pin} a{alternative}` or reboot, and keep other programs off GPIO{pin}: "
            "even reading it with `gpioget` takes it"
        )


def _gpios(wire: Wire) -> tuple[int, ...]:
    if isinstance(wire, I2cAddress):
        return pi.I2C_GPIOS.get(wire.bus, ())
    return tuple(line_gpios([wire]) | pwm_gpios([wire]))


def _held_lines() -> dict[int, str]:
    """Return the holder of each header line. Ours are left out, as a new board file may replace theirs."""
    with suppress(HardwareError, OSError), gpiod.Chip(gpio.find_chip(Line(0))[0]) as chip:
        holders = {pin: chip.get_line_info(pin).consumer for pin in pi.HEADER_PINS}
        return {pin: name for pin, name in holders.items() if name and not name.startswith("backlight ")}
    return {}
