"""Open, write and close `brightness`, beside the same on a kernel backlight."""

import time
from functools import partial
from pathlib import Path
from statistics import median

from tests.bench import table
from tests.bench.guest import BRIGHTNESS, REFERENCE, Daemon, check_duties, check_record, each_us, write

VALUES = [b"%d\n" % value for value in range(300, 900, 3)]


def measure(rig):
    def check_ours():
        check_duties(rig, len(VALUES))
        check_record(int(VALUES[-1]) / 10)

    def check_peer():
        assert Path(REFERENCE, "actual_brightness").read_bytes() == VALUES[-1]

    def singly_us(path):
        times_us = []
        for value in VALUES:
            time.sleep(0.001)
            before_ns, start_ns = daemon.cpu_ns(), time.thread_time_ns()
            write(path, value)
            times_us.append((time.thread_time_ns() - start_ns + daemon.cpu_ns() - before_ns) / 1e3)
        return median(times_us)

    with Daemon(rig) as daemon:
        rig.log()
        ours_us = each_us(partial(write, BRIGHTNESS), VALUES, check_ours)
        peer_us = each_us(partial(write, f"{REFERENCE}/brightness"), VALUES, check_peer)
        single_us = singly_us(BRIGHTNESS), singly_us(f"{REFERENCE}/brightness")
        check_ours()
    yield table.ratio("Open, write and close `brightness`", ours_us, peer_us, "µs", most=3.5)
    yield table.ratio("The same with a pause before each, CPU time", *single_us, "µs")
