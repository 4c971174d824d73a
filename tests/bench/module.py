"""A write to `brightness` on a device of the kernel module, beside one on a kernel backlight."""

import subprocess
import time
from functools import partial
from statistics import median

from tests.bench import table
from tests.bench.file import VALUES
from tests.bench.guest import PWM_BOARD, REFERENCE, Daemon, check_duties, check_record, each_us, write
from tests.vm.pins import Pwm

BRIGHTNESS = "/sys/devices/ubacklight/backlight/small/brightness"


def measure(rig):
    def check_ours():
        check_duties(rig, len(VALUES))
        check_record(int(VALUES[-1]) / 10)

    def singly(path):
        """When each write began, and how long it took."""
        spans_ns = []
        for value in VALUES:
            daemon.cpu_ns()  # returns once the daemon sleeps
            start_ns = time.monotonic_ns()
            write(path, value)
            spans_ns.append((start_ns, time.monotonic_ns() - start_ns))
        return spans_ns

    subprocess.run(["modprobe", "ubacklight"], check=True)
    try:
        with Daemon(rig, PWM_BOARD + "daemon: {sys_class: true}\n") as daemon:
            rig.log()
            ours_us = each_us(partial(write, BRIGHTNESS), VALUES, check_ours)
            peer_us = each_us(partial(write, f"{REFERENCE}/brightness"), VALUES, lambda: None)
            spans = zip(singly(BRIGHTNESS), rig.log(Pwm), strict=True)
            to_pin_us = median(event.time_ns - start_ns for (start_ns, _), event in spans) / 1e3
            single_peer_us = median(span_ns for _, span_ns in singly(f"{REFERENCE}/brightness")) / 1e3
    finally:
        subprocess.run(["rmmod", "ubacklight"], check=True)
    yield table.ratio("With the module: from `open` to the pin", to_pin_us, single_peer_us, "µs", most=2.5)
    yield table.ratio("With the module: open, write, the answer and close", ours_us, peer_us, "µs")
