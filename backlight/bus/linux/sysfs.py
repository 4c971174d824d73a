"""Finding devices by name. Nothing here opens one."""

import os
from collections.abc import Iterator
from contextlib import suppress

from backlight.bus import I2cAddress, KernelBacklight, Line, Monitor, PwmOutput, Wire, pi

SYS = "/sys"
DEV = "/dev"
_NO_BACKLIGHTS = {"power", "system", "block", "tty", "net"}  # large parts of /sys/devices


def read(path: str) -> str:
    with open(path, encoding="ascii", errors="replace") as file:
        return file.read().strip()


def pwm_devices() -> dict[str, str]:
    """Return each PWM device's pwmchip directory, by the device's name."""
    root = f"{SYS}/class/pwm"
    chips = sorted(os.listdir(root)) if os.path.isdir(root) else []
    return {os.path.basename(os.path.realpath(f"{root}/{chip}/device")): f"{root}/{chip}" for chip in chips}


def header_pwm() -> tuple[str, dict[int, int]] | None:
    """Return the device behind the header's PWM pins, and each GPIO's channel."""
    for name in pwm_devices():
        for block, channels in pi.PWM_CHANNELS.items():
            if name.endswith(block):
                return name, channels
    return None


def pwm_channel(output: PwmOutput) -> tuple[str, int] | None:
    """Return an output's device name and channel; None for a header pin if the Pi's PWM block is off."""
    if output.chip is not None:
        name = os.path.basename(os.path.realpath(f"{SYS}/class/pwm/{output.chip}/device"))
        return (output.chip if name == "device" else name), output.channel
    header = header_pwm()
    return None if header is None or output.pin is None else (header[0], header[1][output.pin])


def is_covered() -> bool:
    """Say whether our brightness files are mounted over the kernel's class directory."""
    with open("/proc/self/mounts", "rb") as mounts:
        return os.fsencode(f" {SYS}/class/backlight fuse") in mounts.read()


def is_module_device(name: str) -> bool:
    """Say whether our kernel module has made a backlight of this name."""
    return os.path.exists(f"{SYS}/devices/ubacklight/backlight/{name}")


def backlights() -> dict[str, str]:
    """Return the directory of each of the kernel's own backlights, by name. Those of our module are left out.

    A daemon that looked in a covered class directory would wait for itself.
    """
    root = f"{SYS}/class/backlight"
    if is_covered():
        paths = list(_backlights_under(f"{SYS}/devices"))
    else:
        paths = (
            [os.path.realpath(f"{root}/{name}") for name in os.listdir(root)] if os.path.isdir(root) else []
        )
    named = sorted((os.path.basename(path), path) for path in paths)
    return {name: path for name, path in named if not is_module_device(name)}


def _backlights_under(directory: str) -> Iterator[str]:
    """Follow no link, not even to see what it is: each backlight's `subsystem` leads to the class."""
    with suppress(OSError), os.scandir(directory) as entries:
        for entry in entries:
            if entry.name == "actual_brightness":
                yield directory
            elif entry.is_dir(follow_symlinks=False) and entry.name not in _NO_BACKLIGHTS:
                yield from _backlights_under(entry.path)


def canonical(wire: Wire) -> str:
    """Return a name that is equal for two wires exactly when they are the same thing on this machine."""
    if isinstance(wire, I2cAddress | Monitor):
        return str(wire)
    if isinstance(wire, KernelBacklight):
        names = [wire.name] if wire.name else list(backlights())
        return str(KernelBacklight(names[0]) if len(names) == 1 else wire)
    if isinstance(wire, Line):
        return f"GPIO{wire.offset}" if wire.chip in pi.GPIO_LABELS else str(wire)
    found = pwm_channel(wire)
    return str(wire) if found is None else f"{found[0]} channel {found[1]}"


def outputs_persist(label: str) -> bool:
    """Say whether the GPIO chip with this label keeps an output's level when its request ends."""
    if label not in pi.GPIO_LABELS:
        return False
    module = "pinctrl_rp1" if label == "pinctrl-rp1" else "pinctrl_bcm2835"
    try:
        return read(f"{SYS}/module/{module}/parameters/persist_gpio_outputs") in ("Y", "1")
    except OSError:
        return False
