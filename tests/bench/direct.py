"""Backlight.set() on a PWM chip, beside rpi-hardware-pwm on the same channel."""

from rpi_hardware_pwm import HardwarePWM

import backlight
from tests.bench import table
from tests.bench.guest import PWM_BOARD, check_duties, check_record, each_us

LEVELS = [tenths / 10 for tenths in range(300, 900, 3)]


def measure(rig):
    def check_ours():
        check_duties(rig, len(LEVELS))
        check_record(LEVELS[-1])

    rig.board(PWM_BOARD)
    with backlight.open() as light:
        light.set(10)
        rig.log()
        ours_us = each_us(light.set, LEVELS, check_ours)

    peer = HardwarePWM(0, hz=25_000, chip=int(rig.pwmchip().name.removeprefix("pwmchip")))
    peer.start(10)
    rig.log()
    peer_us = each_us(peer.change_duty_cycle, LEVELS, lambda: check_duties(rig, len(LEVELS)))
    yield table.ratio("`Backlight.set()` on a PWM chip", ours_us, peer_us, "µs", most=0.6)
