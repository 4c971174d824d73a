"""The time that the service adds to the boot, and takes to light a panel, with nothing else starting."""

import time
from statistics import median

from tests.bench import table
from tests.bench.guest import PWM_BOARD, REFERENCE
from tests.vm.pins import Pwm

BOOTS = 3
I2C_CHIP = "  panel: {chip: aw99703, current: 20mA}\n"


def _boot_s(rig, *, chip=True):
    rig.shut_down()
    rig.load().chip_id(3 if chip else None)
    start_s = time.monotonic()
    rig.run("systemctl start multi-user.target")
    return time.monotonic() - start_s


def _first_light_ms(rig):
    """The PWM chip is the board's first. The pin log and time.monotonic() read the same kernel clock."""
    rig.run("systemctl stop backlight")
    rig.load()
    start_ns = time.monotonic_ns()
    rig.run("systemctl start backlight")
    return (next(event.time_ns for event in rig.log(Pwm) if event.high_ns) - start_ns) / 1e6


def _peer_ms(rig):
    start_ns = time.monotonic_ns()
    rig.run(f"rpi-backlight {REFERENCE} -b 20")
    return (time.monotonic_ns() - start_ns) / 1e6


def measure(rig):
    without_s = median(_boot_s(rig) for _ in range(BOOTS))
    rig.board(PWM_BOARD + I2C_CHIP)
    rig.run("backlight install")
    try:
        with_s = median(_boot_s(rig) for _ in range(BOOTS))
        assert rig.run("backlight -d small get").stdout == "50\n"
        light_ms = median(_first_light_ms(rig) for _ in range(BOOTS))
        peer_ms = median(_peer_ms(rig) for _ in range(BOOTS))
        absent_s = _boot_s(rig, chip=False)
    finally:
        rig.run("backlight uninstall")
    yield table.ratio("From the service's start to first light", light_ms, peer_ms, "ms")
    yield table.figure("Added to the boot", with_s - without_s, "s")
    yield table.figure("Added to the boot, with a chip that never answers", absent_s - without_s, "s")
