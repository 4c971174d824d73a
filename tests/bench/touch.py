"""From a touch to the pin, beside a bare Python loop; and what following the display costs."""

import sys
import time
from pathlib import Path
from statistics import median

from tests.bench import table
from tests.bench.guest import PWM_BOARD, Daemon
from tests.vm.inputs import TOUCH, plugging
from tests.vm.pins import Pwm
from tests.vm.rig import wait_for

TAPS, BLANKS, REST_S = 9, 10, 20
BARE_LOOP = """
import os, sys
events, duty = os.open(sys.argv[1], os.O_RDONLY), os.open(sys.argv[2], os.O_WRONLY)
print(flush=True)
for count in range(10_000):
    os.read(events, 4096)
    os.pwrite(duty, b"%d" % (10_000 + count), 0)
"""


def _with(keys):
    return PWM_BOARD.replace("r_set: 10", f"r_set: 10, {keys}")


def _until_pin_ns(rig, act, *, rest_s):
    time.sleep(rest_s)
    rig.log()
    start_ns = time.monotonic_ns()
    act()
    time.sleep(0.3)
    return rig.log(Pwm)[0].time_ns - start_ns


def _touch_us(rig, screen, rest_s):
    times_ns = []
    for _ in range(TAPS):
        times_ns.append(_until_pin_ns(rig, lambda: screen.send(screen.down), rest_s=rest_s))
        screen.send(screen.up)
    return median(times_ns) / 1e3


def measure(rig):
    with plugging() as plug:
        screen = plug(*TOUCH)
        with Daemon(rig, _with("idle: {off_after: 1s}")):
            ours_us = _touch_us(rig, screen, rest_s=2.2)
        rig.run("backlight on")
        loop = rig.start([sys.executable, "-c", BARE_LOOP, screen.path, f"{rig.pwmchip()}/pwm0/duty_cycle"])
        loop.stdout.readline()
        peer_us = _touch_us(rig, screen, rest_s=0.1)
        loop.kill()
        loop.wait()
    yield table.ratio("From a touch to the pin", ours_us, peer_us, "µs", most=10)

    rig.run("modprobe virtio-gpu")
    wait_for((blank := Path("/sys/class/graphics/fb0/blank")).exists)
    with Daemon(rig, _with("follow_display: true")) as daemon:
        times_ns = [
            _until_pin_ns(rig, lambda number=number: blank.write_text(number), rest_s=0.023 * count)
            for count, number in enumerate("40" * BLANKS)
        ]
        time.sleep(4)  # until the level has been saved
        before_ns = daemon.cpu_ns()
        time.sleep(REST_S)
        share = (daemon.cpu_ns() - before_ns) / (REST_S * 1e9)
    yield table.figure(
        f"`follow_display`: the slowest of {2 * BLANKS} changes", max(times_ns) / 1e6, "ms", most=250
    )
    yield table.figure("`follow_display`: CPU time in each second", share * 1e6, "µs", most=1000)
