"""The daemon with a PWM chip and no watchdog: its wake-ups, its memory, and whether use makes that grow."""

import itertools
import time
from pathlib import Path

from backlight.daemon.saver import QUIET_S
from tests.bench import table
from tests.bench.guest import BRIGHTNESS, Client, Daemon, check_duties, write

REST_S = 20
SPELLS = 5  # of use, each ending in a save. The warming outlasts khugepaged, which adds 0.4 MB after 10 s.
WARMING, ROUNDS = 100, 500  # in a spell; a round is four operations


_numbers = itertools.count()


def _use(rig, rounds):
    for number in itertools.islice(_numbers, rounds):
        level = 30 + number % 499 / 10
        with Client() as watcher, Client() as client:
            watcher.ask("watch")
            client.ask(f"set {level:.1f}")
        write(BRIGHTNESS, b"%d" % (850 + number % 149))
        assert int(Path(BRIGHTNESS).read_bytes()) == 850 + number % 149
    check_duties(rig, 2 * rounds)
    time.sleep(QUIET_S + 1)  # until the level has been saved


def measure(rig):
    with Daemon(rig) as daemon:
        rig.log()
        for _ in range(SPELLS):
            _use(rig, WARMING)
        warm_bytes = daemon.resident_bytes()
        for _ in range(SPELLS):
            _use(rig, ROUNDS)
        used_bytes, before = daemon.resident_bytes(), daemon.wakeups()
        time.sleep(REST_S)
        wakeups = daemon.wakeups() - before
    yield table.figure(f"Daemon at rest: wake-ups in {REST_S} s", wakeups, most=0)
    yield table.figure("Daemon at rest: resident", used_bytes / 1e6, "MB", most=22)
    growth_kb = round((used_bytes - warm_bytes) / 1e3)
    yield table.figure(
        f"Daemon at rest: growth over {4 * SPELLS * ROUNDS:,} operations", growth_kb, "kB", most=32
    )
