"""Open, write and close `brightness`, beside the same on a kernel backlight."""

import os
import select
import time
from functools import partial
from pathlib import Path
from statistics import median

from backlight.bus import libc
from tests.bench import table
from tests.bench.guest import (
    BRIGHTNESS,
    PATIENCE_S,
    PWM_BOARD,
    REFERENCE,
    Daemon,
    check_duties,
    check_record,
    each_us,
    write,
)

VALUES = [b"%d\n" % value for value in range(300, 900, 3)]
IN_MODIFY, REST_S = 2, 5


def _slowest_event_ms():
    with open(libc.call("inotify_init1", os.O_NONBLOCK), "rb", buffering=0) as watcher:
        libc.call(
            "inotify_add_watch", watcher.fileno(), "/sys/class/backlight/small/actual_brightness", IN_MODIFY
        )
        times_ms = []
        for value in VALUES[:20]:
            time.sleep(0.1)
            watcher.read(4096)
            start_s = time.monotonic()
            write(BRIGHTNESS, value)
            assert select.select([watcher], [], [], PATIENCE_S)[0]
            times_ms.append((time.monotonic() - start_s) * 1e3)
    return max(times_ms)


def _child_wakeups(pid):
    (child,) = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return int(Path(f"/proc/{child}/schedstat").read_text().split()[2])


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
    yield table.ratio("Open, write and close `brightness`", ours_us, peer_us, "µs", most=3.4)
    yield table.ratio("The same with a pause before each, CPU time", *single_us, "µs", most=5)

    with Daemon(rig, PWM_BOARD + "daemon: {sys_class: true}\n") as daemon:
        rig.log()
        covering_us = each_us(partial(write, BRIGHTNESS), VALUES, check_ours)
        event_ms = _slowest_event_ms()
        time.sleep(0.5)
        before = _child_wakeups(daemon.process.pid)
        time.sleep(REST_S)
        wakeups = _child_wakeups(daemon.process.pid) - before
    yield table.ratio("With `sys_class`: open, write and close", covering_us, peer_us, "µs", most=3.4)
    yield table.figure("With `sys_class`: the slowest of 20 inotify events", event_ms, "ms", most=200)
    yield table.figure(f"With `sys_class`: the helper's wake-ups in {REST_S} s", wakeups, most=0)
