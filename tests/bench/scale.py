"""The daemon at ten times the usual size. Each row's peer is the same daemon with a tenth of the job.

Python's own start would hide much, so the cost of each item is worked out above a daemon with only one.
"""

import json
import shutil
import time
from contextlib import ExitStack
from statistics import median
from typing import NamedTuple

from tests.bench import table
from tests.bench.guest import RUNTIME, Client, Daemon
from tests.vm.pins import Edge

SLACK = 1.2  # on the cost of each further item, which is a small difference of large figures


class Cost(NamedTuple):
    start_ms: float
    resident_mb: float
    change_us: float


def _board(backlights, entries):
    """AW9656s, as only GPIO lines are so plentiful. The first has the schedule, an entry a minute."""
    lines = ["backlights:"]
    for line in range(backlights):
        lines += [f"  b{line}:", "    chip: aw9656", "    r_set: 7.5k", "    curve: linear"]
        lines += [f"    enable: {{chip: pinctrl-bcm2711, line: {line}}}"]
        if line == 0:
            lines += ["    schedule:"]
            lines += [
                f"      {n // 60:02}:{n % 60:02}: {{level: {20 + n % 70}, fade: 0}}" for n in range(entries)
            ]
    return "\n".join(lines) + "\n"


def _change_us(rig, daemon, line=0, watchers=()):
    """The daemon's CPU time for one step down, which every watcher must hear of."""
    times_us = []
    with Client() as client:
        for step in range(16, 6, -1):
            rig.log()
            before_ns = daemon.cpu_ns()
            client.ask(f"set {step * 6.25} device=b{line}")
            times_us.append((daemon.cpu_ns() - before_ns) / 1e3)
            assert step == 16 or [edge.line for edge in rig.log(Edge)] == [line, line]
            for watcher in watchers:
                assert json.loads(watcher.read().removeprefix("event "))["level"] == step * 6.25
    return median(times_us[1:])


def _start(rig, backlights, entries):
    shutil.rmtree(RUNTIME, ignore_errors=True)
    rig.load()
    time.clock_settime(time.CLOCK_REALTIME, (time.time() // 86_400 + 1) * 86_400 + 3600)  # as an entry begins
    return Daemon(rig, _board(backlights, entries))


def _board_cost(rig, backlights, entries):
    with _start(rig, backlights, entries) as daemon:
        start_ms, resident_mb = daemon.cpu_ns() / 1e6, daemon.resident_bytes() / 1e6
        assert {edge.line for edge in rig.log(Edge) if edge.high} == set(range(backlights))
        with Client() as client:
            assert float(client.ask("get")) == 20 + min(60, entries - 1)
        return Cost(start_ms, resident_mb, _change_us(rig, daemon, backlights - 1))


def _watcher_costs(rig, counts):
    with _start(rig, 1, 1) as daemon, ExitStack() as stack:
        watchers, joining_ns = [], 0
        for count in counts:
            before_ns = daemon.cpu_ns()
            while len(watchers) < count:
                watchers.append(watcher := stack.enter_context(Client()))
                watcher.ask("watch")
                watcher.read()
            joining_ns += daemon.cpu_ns() - before_ns
            yield Cost(joining_ns / 1e6, daemon.resident_bytes() / 1e6, _change_us(rig, daemon, 0, watchers))


def _rows(noun, count, one, tenth, full, start="start"):
    def each_us(cost, count):
        return (cost.start_ms - one.start_ms) * 1e3 / (count - 1)

    what = f"{count:,} {noun}"
    yield table.ratio(f"{what}: CPU time to {start}", full.start_ms, tenth.start_ms, "ms", 10)
    yield table.ratio(
        f"{what}: the same, for each added", each_us(full, count), each_us(tenth, count // 10), "µs", SLACK
    )
    yield table.ratio(f"{what}: CPU time for a change", full.change_us, tenth.change_us, "µs", 10)
    yield table.ratio(f"{what}: resident", full.resident_mb, tenth.resident_mb, "MB", 10)


def measure(rig):
    _board_cost(rig, 1, 1)  # warms the caches
    one = _board_cost(rig, 1, 1)
    yield from _rows("backlights", 50, one, _board_cost(rig, 5, 1), _board_cost(rig, 50, 1))
    yield from _rows("schedule entries", 1000, one, _board_cost(rig, 1, 100), _board_cost(rig, 1, 1000))
    yield from _rows("watchers", 200, *_watcher_costs(rig, (1, 20, 200)), start="join")
