"""Setting a monitor's brightness through the daemon, beside ddcutil. Both read it back before they end."""

import itertools
import time
from statistics import median

from tests.bench import table
from tests.bench.guest import Daemon
from tests.vm.monitor import BOARD, DDCUTIL, plugged_into

RUNS = 5
PAUSE_S = 0.5  # so that the changes are not taken for one drag of a slider

_levels = itertools.cycle(range(20, 27))


def _median_ms(rig, monitor, command):
    """Return the times from the command's start until the monitor has the level, and until its end."""
    times_ms = []
    for level in itertools.islice(_levels, 1 + RUNS):
        time.sleep(PAUSE_S)
        writes, start_ns = monitor.writes, time.monotonic_ns()
        rig.run(f"{command} {level}")
        times_ms.append([(end_ns - start_ns) / 1e6 for end_ns in (time.monotonic_ns(), monitor.set_ns)])
        assert (monitor.luminance, monitor.writes) == (level, writes + 1)
    ended, reached = zip(*times_ms[1:], strict=True)  # the first reads the disk
    return median(reached), median(ended)


def measure(rig):
    with plugged_into(rig) as monitor:
        peer_reached_ms, peer_ended_ms = _median_ms(rig, monitor, f"{DDCUTIL} setvcp 10")
        with Daemon(rig, BOARD):
            reached_ms, ended_ms = _median_ms(rig, monitor, "backlight set")
    yield table.ratio(
        "`backlight set` until a monitor has the level", reached_ms, peer_reached_ms, "ms", most=0.5
    )
    yield table.ratio("`backlight set` on a monitor, until it ends", ended_ms, peer_ended_ms, "ms")
