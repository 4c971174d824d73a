"""GPIO through gpiod.

gpiod finds and requests the line. It cannot adopt a request that outlived its process, so values go through
the kernel's ioctls (linux/gpio.h, v2) on the bare descriptor, the same way for new and inherited requests.
"""

import errno
import fcntl
import glob
import os
import re
import struct
from contextlib import suppress
from typing import TYPE_CHECKING

import gpiod
from gpiod.line import Bias, Direction, Edge

from backlight import lazy_log
from backlight.bus import Line, interpreter, pi
from backlight.bus.linux import access, sysfs
from backlight.errors import BusyError, HardwareError, KernelOwnsError

if TYPE_CHECKING:
    from backlight.bus.linux import Keeper

log = lazy_log.Logger(__name__)

DAEMON_CONSUMER = "backlight daemon"
_FIND_A_PIN = "`backlight check` names a free pin"

_SET_CONFIG, _GET_VALUES, _SET_VALUES = 0xC110B40D, 0xC010B40E, 0xC010B40F
_VALUES = struct.Struct("=QQ")  # bits, mask
_CONFIG = struct.Struct("=QI20xI4xQQ216x")  # flags, attribute count; first attribute's id, value and mask
_FLAG_OUTPUT, _ATTRIBUTE_OUTPUT_VALUES = 1 << 3, 2
_EVENT_BYTES = 48


def find_chip(line: Line) -> tuple[str, str]:
    """Return the device node and label of the chip that has this line."""
    wanted = pi.GPIO_LABELS if line.chip is None else (line.chip,)
    labels, forbidden = [], None
    for path in sorted({os.path.realpath(path) for path in glob.glob(f"{sysfs.DEV}/gpiochip*")}):
        try:
            with gpiod.Chip(path) as chip:
                info = chip.get_info()
        except PermissionError:
            forbidden = forbidden or path
            continue
        except OSError:
            continue
        if info.label in wanted or info.name in wanted:
            if line.offset >= info.num_lines:
                raise HardwareError(f"{info.label} has lines 0 to {info.num_lines - 1}", f"correct {line}")
            return path, info.label
        labels.append(info.label)
    if forbidden:
        raise access.denied(forbidden, "gpio")
    found = f"this machine has {', '.join(labels)}" if labels else "this machine has no GPIO chip"
    if line.chip is None:
        raise HardwareError(
            f"no Raspberry Pi header for {line} ({found})",
            "name a chip and line in the board file, or try it with --fake",
        )
    raise HardwareError(f"no GPIO chip is labelled {line.chip} ({found})", "correct the board file")


def held_by(line: Line, consumer: str) -> BusyError:
    if consumer == DAEMON_CONSUMER:
        return access.held_by_daemon(line)
    if ours := re.fullmatch(r"backlight ([0-9]+)", consumer):
        return access.held_by_process(line, int(ours[1]))
    return BusyError(
        f"{line} is held by {consumer or 'another user'}",
        f"end that program, remove its overlay from {pi.CONFIG_TXT}, or use another pin",
    )


class Request:
    """One line. An output is taken at the level that it has. With `watch` it is an input, with edges."""

    def __init__(
        self, line: Line, *, watch: bool, daemon: bool, keeper: "Keeper | None", rests_high: bool = True
    ) -> None:
        """`rests_high` is the level, as get() gives it, of an input that nothing drives."""
        self.line, self._rests_high = line, rests_high
        self.path, self._label = find_chip(line)
        self._watch = watch
        self._levels = [_VALUES.pack(high != line.active_low, 1) for high in (False, True)]
        # The kernel writes its answer into this object, so no other request may share it.
        self._read_back = _VALUES.pack(0, 1) if self._label == pi.GPIO_LABEL_PI5 else None
        use = "out" if not watch else "in" if rests_high else f"sensor-{int(line.active_low)}"
        name = re.sub(r"[^\w.-]", "_", f"gpio-{self._label}-{line.offset}-{use}")
        fd = None if keeper is None else keeper.take(name)
        self.inherited = fd is not None
        with gpiod.Chip(self.path) as chip:
            self._fd = self._request(chip, daemon) if fd is None else fd
            # Until it is requested, a line that the kernel has let go of still shows as an output.
            self._driven = chip.get_line_info(line.offset).direction == Direction.OUTPUT
        os.set_blocking(self._fd, False)
        if keeper is not None and not self.inherited:
            keeper.keep(name, self._fd)
        # An output is a plain GPIO already, so most commands are spared the search.
        if not (self._driven or self.inherited) and (owner := self._owner()):
            log.warning("taking %s from %s, which may stop working; %s", line, owner, _FIND_A_PIN)

    def _owner(self) -> str | None:
        """Name the device that the device tree gives this pin to."""
        if self._label not in pi.GPIO_LABELS:
            return None
        from backlight.bus.linux import pinmux

        return next((claim.owner for claim in pinmux.claims() if claim.gpio == self.line.offset), None)

    def _request(self, chip: gpiod.Chip, daemon: bool) -> int:
        if self._watch:  # the Pi's own pull-up is to 3.3 V, which is the safe one for an open drain
            otherwise = Bias.AS_IS if self._rests_high else Bias.PULL_DOWN  # an inverter needs no pull
            bias = Bias.PULL_UP if self._rests_high != self.line.active_low else otherwise
            settings = gpiod.LineSettings(direction=Direction.INPUT, edge_detection=Edge.BOTH, bias=bias)
        else:  # asking for an output would drive it low, under a running chip
            settings = gpiod.LineSettings(direction=Direction.AS_IS)
        consumer = DAEMON_CONSUMER if daemon else f"backlight {os.getpid()}"
        try:
            with chip.request_lines({self.line.offset: settings}, consumer=consumer) as request:
                return os.dup(request.fd)
        except (OSError, ValueError, NotImplementedError) as error:
            holder = chip.get_line_info(self.line.offset).consumer
            if not holder and (owner := self._owner()):  # newer kernels refuse to take a pin from its device
                raise KernelOwnsError(f"{self.line} belongs to {owner}", _FIND_A_PIN) from None
            if isinstance(error, OSError) and error.errno == errno.EBUSY:
                raise held_by(self.line, holder) from None
            raise HardwareError(f"the kernel refuses {self.line} ({error})", "use another pin") from None

    def get(self) -> bool:
        if self._watch:
            with suppress(BlockingIOError):
                os.read(self._fd, 64 * _EVENT_BYTES)  # more than the kernel queues for one line
        return self._read() != self.line.active_low or (not self._driven and self.undriven())

    def _read(self) -> bool:
        return bool(_VALUES.unpack(fcntl.ioctl(self._fd, _GET_VALUES, _VALUES.pack(0, 1)))[0])

    def undriven(self) -> bool:
        """On a Pi 5 a pin that nobody has set up reads 0 whatever its level, so a 0 there proves nothing."""
        pulled_up = self._label in pi.GPIO_LABELS and self.line.offset in pi.PULLED_UP
        return not (self._driven or self._watch) and (pulled_up or self.line.active_low) and not self._read()

    def set(self, high: bool) -> None:
        if self._driven:
            interpreter.ioctl(self._fd, _SET_VALUES, self._levels[high])
        else:
            config = _CONFIG.pack(_FLAG_OUTPUT, 1, _ATTRIBUTE_OUTPUT_VALUES, high != self.line.active_low, 1)
            fcntl.ioctl(self._fd, _SET_CONFIG, config)
            self._driven = True
        # A Pi 5's writes queue while its PCIe link wakes, and can then reach the pin 200 ns apart. A read
        # cannot overtake them, so once it returns the edge has happened, and the caller can time from it.
        if self._read_back:
            interpreter.ioctl(self._fd, _GET_VALUES, self._read_back)

    def fileno(self) -> int:
        return self._fd

    def lost_at_exit(self) -> bool:
        """Say whether the chip's pin may change once we let go. Its own pull-down holds only a low."""
        return (
            self._driven and not sysfs.outputs_persist(self._label) and (self.line.active_low or self.get())
        )

    def close(self) -> None:
        os.close(self._fd)
