"""Checks that this machine can drive a board. They drive no line, export no PWM and write no register."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from typing import Any

import gpiod
from gpiod.line import Direction

from backlight.board import Board, Entry
from backlight.board.clashes import PRESENCE
from backlight.bringup import design, monitors
from backlight.bringup.design import all_wires, explained
from backlight.bringup.host import Host, line_gpios, pwm_gpios
from backlight.bringup.owners import Owners
from backlight.bus import I2cAddress, KernelBacklight, Line, Monitor, PwmOutput, Wire
from backlight.bus.clock import SystemClock
from backlight.bus.linux import access, class_device, gpio, i2c, pinmux, pwm, sysfs
from backlight.daemon.automation import presence
from backlight.errors import DaemonOwnsError, ForbiddenError, HardwareError
from backlight.guide import Finding, Guide, failure, note, passed, warning


class Probe:
    def __init__(self, board: Board, *, daemon_running: bool, through_daemon: bool) -> None:
        """`through_daemon` says that commands for this board go to the daemon."""
        self._board, self._host = board, Host()
        self._daemon_running, self._through_daemon = daemon_running, through_daemon
        self._used = all_wires(board.entries)
        self._owners = Owners(self._host, self._used)

    # The machine as a whole

    def machine(self, entries: Sequence[Entry]) -> Iterator[Finding]:
        host, used = self._host, all_wires(entries)
        if host.model.startswith("Raspberry Pi"):
            yield passed("model", host.model)
        else:
            remedy = "name lines and channels by their chip, or check the board alone with --fake"
            yield warning("model", f"{host.model or 'this machine'} is not a Raspberry Pi", remedy)
        if pwm_gpios(used) and host.generation is not None and host.generation < 5:
            yield from design.shared_channels(self._board.entries, "failure")
        if pwm_gpios(used) and (audio := host.audio()):
            yield audio

    # One backlight

    def backlight(self, entry: Entry) -> Iterator[Finding]:
        driver = entry.driver()
        guide, outputs = driver.guide()(driver), design.outputs(driver)
        for key, wire in entry.wires().items():
            try:
                if conflict := self._owners.conflict(key, wire):
                    yield explained("failure", key, conflict)
                elif key == PRESENCE and isinstance(wire, Line):
                    yield from () if self._through_daemon else [presence.examine(wire)]  # the daemon tells
                elif isinstance(wire, I2cAddress):
                    yield from self._i2c(key, wire, guide)
                elif isinstance(wire, KernelBacklight):
                    yield _kernel_backlight(key, wire)
                elif isinstance(wire, Monitor):
                    yield monitors.examine(entry, key)
                elif isinstance(wire, PwmOutput):
                    yield from self._pwm(key, wire)
                else:
                    yield self._line(key, wire, driven=wire in outputs)
            except HardwareError as error:
                yield self._refusal(key, wire, error)
            except OSError as error:
                on_i2c = isinstance(wire, I2cAddress)
                remedy = "check SDA, SCL and their pull-ups" if on_i2c else "see `dmesg`"
                yield failure(key, f"{wire} fails ({error.strerror})", remedy)
        if guide.TIMED and not self._through_daemon:
            yield _real_time()

    def _refusal(self, key: str, wire: Wire, error: HardwareError) -> Finding:
        if isinstance(error, DaemonOwnsError) and self._daemon_running:
            if self._through_daemon:
                return passed(key, f"the daemon holds {wire}")
            return explained("warning", key, error)
        if self._through_daemon and isinstance(error, ForbiddenError):
            return note(key, f"{wire} is left to the daemon", "`sudo backlight check` looks closer")
        return explained("failure", key, error)

    def _line(self, key: str, line: Line, *, driven: bool) -> Finding:
        path, label = gpio.find_chip(line)
        with gpiod.Chip(path) as chip:
            info = chip.get_line_info(line.offset)
        if info.used:
            raise gpio.held_by(line, info.consumer)
        if driven and not self._through_daemon and not sysfs.outputs_persist(label):
            message = f"{line} is free, but this kernel may let go of it when a command ends"
            return warning(key, message, "run `sudo backlight install`, so that the daemon holds it")
        return passed(key, f"{line} is free")

    def _pwm(self, key: str, output: PwmOutput) -> Iterator[Finding]:
        if output.pin is not None:
            yield (routing := self._routing(output.pin))
            if routing.verdict == "failure":
                return
        directory, channel = pwm.find_channel(output)
        # This only tests the claim: a channel is not exported until it is set.
        pwm.Channel(output, daemon=False).close()
        duty = f"{directory}/pwm{channel}/duty_cycle"
        if os.path.exists(duty) and not os.access(duty, os.W_OK, effective_ids=True):
            raise access.denied(duty, "gpio")
        yield passed(key, f"{sysfs.canonical(output)} is free")

    def _routing(self, pin: int) -> Finding:
        topic, host, routed = "PWM routing", self._host, self._host.routed_gpios()
        remedy = host.pwm_remedy(pwm_gpios(self._used), line_gpios(self._used))
        restore = self._owners.restore(pin)
        holder, was_output = _use_as_gpio(pin)
        if sysfs.header_pwm() is None:
            return failure(topic, f"there is no hardware PWM for GPIO{pin}", remedy)
        if holder:
            message = f"{holder} has taken GPIO{pin} from the PWM block"
            return failure(topic, message, f"end that program; then {restore}")
        if lost := self._owners.lost(PwmOutput(pin)):
            return explained("failure", topic, lost)
        # Only root sees the pin's present function. For other users we go by how the Pi booted.
        if (now := host.functions.get(pin)) and pinmux.is_pwm(pin, now):
            return passed(topic, f"GPIO{pin} is routed to the PWM block")
        if now or (routed is not None and pin not in routed):
            return failure(topic, f"the PWM block is on, but GPIO{pin} is not routed to it", remedy)
        if was_output:  # harmless if the firmware made it one before the routing
            message = f"GPIO{pin} has been a plain output since boot, which may have ended its routing"
            return warning(topic, message, f"if `pinctrl get {pin}` shows no PWM, {restore}")
        if routed is None:
            message = f"the device tree does not say whether GPIO{pin} is routed"
            return warning(topic, message, f"if `pinctrl get {pin}` shows no PWM, {remedy}")
        return passed(topic, f"GPIO{pin} was routed at boot; `sudo backlight check` sees if it still is")

    def _i2c(self, key: str, address: I2cAddress, guide: Guide[Any]) -> Iterator[Finding]:
        path = f"{sysfs.DEV}/i2c-{address.bus}"
        if not os.path.exists(path):
            yield failure(key, f"{path} is missing", self._host.i2c_remedy(address.bus))
            return
        if lost := self._owners.lost(address):
            yield explained("failure", key, lost)
            return
        with closing(i2c.Device(address, daemon=False)) as device:
            identity = guide.identify(device)
        yield passed(key, f"I2C bus {address.bus} is enabled")
        if identity:
            yield identity


def _use_as_gpio(pin: int) -> tuple[str, bool]:
    """Return who holds this pin as a GPIO line, and whether it was last used as an output."""
    with suppress(HardwareError), gpiod.Chip(gpio.find_chip(Line(pin))[0]) as chip:
        info = chip.get_line_info(pin)
        return info.consumer, info.direction == Direction.OUTPUT
    return "", False


def _kernel_backlight(key: str, wire: KernelBacklight) -> Finding:
    with closing(class_device.Device(wire, daemon=False)) as device:
        steps = f"has {device.max_brightness} steps, and its scale is {device.scale}"
        offers = steps if device.max_brightness > 1 else "only switches on and off"
    return passed(key, f"{sysfs.canonical(wire)} is free; it {offers}")


def _real_time() -> Finding:
    with SystemClock().urgent() as permitted:
        if permitted:
            return passed("real-time priority", "permitted, so load cannot stretch the pulses")
    message = "not permitted, so load can stretch a pulse, and the recount blinks"
    return warning("real-time priority", message, "run `sudo backlight install`; the service has it")
