"""AW9656 changes on the real kernel beside CPU hogs, judged by the kernel's log of EN.

A case is (with real-time priority, the seed of its steps, how many).
"""

import random
import sys

from tests.vm.pins import Edge
from tests.vm.rig import Rig

CHANGES_PER_CASE = 2_500  # their edges fit in the kernel's log
HOGS = 2
BOARD = "backlights:\n  keys: {chip: aw9656, enable: GPIO17, r_set: 7.5k, curve: linear}\n"

# From the datasheet, and not from the driver.
COUNTS_NS, SHUTS_DOWN_NS = range(500, 500_001), 2_500_000
FIRST_HIGH_NS, HIGH_NS = 20_000, 500

# It never rests, so the scheduler takes the CPU away at any point of a burst.
CHANGER = """
import sys, time, backlight
with backlight.open() as light:
    lines = []
    for step in map(int, sys.argv[1:]):
        try:
            light.set(step * 100 / 16)
            failed = 0
        except backlight.BacklightError:
            failed = 1
        lines.append(f"{time.monotonic_ns()} {failed} {light.status().step}")
print("\\n".join(lines))
"""


def cases(rng, size):
    for done in range(0, size, CHANGES_PER_CASE):
        for realtime in (True, False):
            yield realtime, rng.randrange(10**6), min(size - done, CHANGES_PER_CASE)


class Counter9656:
    """The step that EN's history leaves the chip on; None where the datasheet does not say."""

    def __init__(self):
        self.step, self.high, self.since_ns, self.starting = 0, False, -SHUTS_DOWN_NS, False
        self.long_lows = 0

    def edge(self, edge):
        width_ns, self.since_ns, self.high = edge.time_ns - self.since_ns, edge.time_ns, edge.high
        if not edge.high:
            if width_ns <= (FIRST_HIGH_NS if self.starting else HIGH_NS):
                self.step = None
            return
        self.starting = width_ns >= SHUTS_DOWN_NS
        self.long_lows += width_ns >= COUNTS_NS.stop
        if self.starting:
            self.step = 16
        elif self.step and width_ns in COUNTS_NS:
            self.step = self.step - 1 or 16
        else:
            self.step = None


def run(case, counts):
    realtime, seed, number = case
    rng, steps = random.Random(seed), [0]
    while len(steps) <= number:
        steps.append(rng.choice([step for step in range(17) if step != steps[-1]]))
    with Rig() as rig:
        rig.load().board(BOARD)
        for _ in range(HOGS):
            rig.start(["sh", "-c", "while :; do :; done"])
        command = [sys.executable, "-c", CHANGER, *map(str, steps[1:])]
        lines = rig.run(command, user="root" if realtime else "pi").stdout.splitlines()
        edges = rig.log(Edge)
    assert any(edge.realtime for edge in edges) == realtime, "the bursts ran at the wrong priority"

    mode, chip, before = _mode(realtime), Counter9656(), 0
    edges.reverse()
    for index, (wanted, line) in enumerate(zip(steps[1:], lines, strict=True)):
        end_ns, failed, reported = line.split()
        chip.long_lows = 0
        while edges and edges[-1].time_ns <= int(end_ns):
            chip.edge(edges.pop())
        step = chip.step if chip.high else 0
        story = f"change {index}, from {before} to {wanted}, ended on {step} and reported {reported}"
        if failed == "1":
            assert reported == str(step) or (reported, step) == ("None", 0), story
        else:
            assert step == wanted == int(reported), story
        counts[f"{mode}: changes"] += 1
        counts[f"{mode}: changes that were recounted"] += chip.long_lows > (before == 0)
        counts[f"{mode}: changes that gave up with an error"] += failed == "1"
        before = step


def _mode(realtime):
    return "real-time" if realtime else "ordinary"


def summary(counts):
    for mode in map(_mode, (True, False)):
        if changes := counts[f"{mode}: changes"]:
            yield f"{mode}: recount rate {counts[f'{mode}: changes that were recounted'] / changes:.2%}"
