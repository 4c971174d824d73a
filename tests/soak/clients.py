"""Fifty clients at once on the socket and the brightness files, judged by the kernel's log of the PWMs.

A case is (the seed of their pauses, the requests that each makes).
"""

import json
import os
import random
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

from tests.soak.guest import PATIENCE_S, RUNTIME, Daemon, connect
from tests.vm.pins import Pwm
from tests.vm.rig import Rig, wait_for

ROUNDS_PER_CASE = 200
# A period is 1 ms on both, so that a step of 0.01 % and a brightness of 1 are each 100 ns.
UNIT_NS, START = 100, 100
KEYS = "chip: anx6923, r_set: 61.9k, curve: linear, max_brightness: 10000"
BOARD = f"backlights:\n  stepped: {{{KEYS}, pwm: GPIO18}}\n  written: {{{KEYS}, pwm: GPIO19}}\n"
STEP = b"set +0.01%\n"

ROLES = {
    "step": 8,
    "step_and_reconnect": 6,
    "step_and_hang_up": 3,
    "step_in_pieces": 3,
    "write": 12,
    "read": 4,
    "watch": 4,
    "stall_in_a_line": 2,
    "stall_in_silence": 2,
    "stall_with_answers_unread": 2,
    "stall_as_a_watcher": 2,
    "stall_with_files_open": 2,
}
STEPPERS = sum(number for role, number in ROLES.items() if role.startswith("step"))


def cases(rng, size):
    for done in range(0, size, ROUNDS_PER_CASE):
        yield rng.randrange(10**6), min(size - done, ROUNDS_PER_CASE)


class Crowd:
    """Each role is one client's thread."""

    def __init__(self, rounds):
        self.rounds, self.end = rounds, START + STEPPERS * rounds
        self.values = iter(range(START + 1, 10_000))
        self.gathered = threading.Barrier(sum(ROLES.values()), timeout=PATIENCE_S)
        self.finished = threading.Event()

    def turns(self, rng):
        self.gathered.wait()
        for turn in range(self.rounds):
            time.sleep(rng.choice([0, 0, rng.random() / 50]))
            yield turn

    def stall(self):
        self.gathered.wait()
        self.finished.wait()

    def step(self, rng):
        with connect() as client:
            for _ in self.turns(rng):
                client.sendall(STEP)
                assert client.recv(99) == b"ok\n"

    def step_and_reconnect(self, rng):
        for _ in self.turns(rng):
            with connect() as client:
                client.sendall(STEP.replace(b"\n", b" wake=false\n"))
                assert client.recv(99) == b"ok\n"

    def step_and_hang_up(self, rng):
        for _ in self.turns(rng):
            with connect() as client:
                client.sendall(STEP)

    def step_in_pieces(self, rng):
        with connect() as client, client.makefile("rb") as answers:
            rest = b""
            for _ in self.turns(rng):
                cut = rng.randrange(len(STEP))
                client.sendall(rest + STEP[:cut])
                rest = STEP[cut:]
            client.sendall(rest)
            assert answers.read(3 * self.rounds) == b"ok\n" * self.rounds

    def write(self, rng):
        for _ in self.turns(rng):
            (RUNTIME / "class/written/brightness").write_text(f"{next(self.values)}\n")

    def read(self, rng):
        seen = [int((RUNTIME / "class/stepped/brightness").read_text()) for _ in self.turns(rng)]
        assert seen == sorted(seen), "a reader saw the level go back"

    def watch(self, rng):
        with connect() as client, client.makefile() as lines:
            client.sendall(b"watch device=stepped\n")
            assert lines.readline() == "ok\n"
            self.gathered.wait()
            for wanted in range(START, self.end + 1):
                level = json.loads(lines.readline().removeprefix("event "))["level"]
                assert round(level * 100) == wanted, f"a watcher got {level} in place of {wanted / 100}"

    def stall_in_a_line(self, rng):
        with connect() as client:
            client.sendall(STEP[:-1])
            self.stall()

    def stall_in_silence(self, rng):
        with connect():
            self.stall()

    def stall_with_answers_unread(self, rng):
        with connect() as client:
            client.sendall(b"list\n" * 2000)
            self.stall()

    def stall_as_a_watcher(self, rng):
        with connect() as client:
            client.sendall(b"watch\n")
            self.stall()

    def stall_with_files_open(self, rng):
        with ExitStack() as files:
            for name in ("stepped/actual_brightness", "written/brightness"):
                files.enter_context(open(RUNTIME / "class" / name, "rb", buffering=0)).read(1)
            self.stall()


def run(case, counts):
    rng, crowd = random.Random(case[0]), Crowd(case[1])
    with Rig() as rig:
        rig.load().board(BOARD)
        daemon = Daemon(rig)

        def descriptors():
            return len(os.listdir(f"/proc/{daemon.process.pid}/fd"))

        before = descriptors()
        for name in ("stepped", "written"):
            (RUNTIME / f"class/{name}/brightness").write_text(f"{START}")
        rig.log()
        with ThreadPoolExecutor(sum(ROLES.values())) as pool:
            roles = [role for role, number in ROLES.items() for _ in range(number)]
            clients = [
                (role, pool.submit(getattr(crowd, role), random.Random(rng.random()))) for role in roles
            ]
            try:
                for role, client in clients:
                    if not role.startswith("stall"):
                        client.result()
            finally:
                crowd.finished.set()
        for _, client in clients:
            client.result()

        with suppress(AssertionError):
            wait_for(lambda: descriptors() == before)
        assert descriptors() == before, f"{before} descriptors became {descriptors()}"
        log = rig.log(Pwm)
        stepped, written = ([pwm.high_ns / UNIT_NS for pwm in log if pwm.channel == n] for n in (0, 1))
        assert stepped == list(range(START + 1, crowd.end + 1)), "a step did not reach the pin exactly once"
        assert sorted(written) == list(range(START + 1, next(crowd.values))), "nor did a write"
        assert daemon.ask("get device=written") == f"ok {written[-1] / 100:g}"
        assert daemon.stop(signal.SIGTERM) == 0
    counts["clients"] += len(clients)
    counts["clients that stalled"] += sum(role.startswith("stall") for role in roles)
    counts["steps on the socket, each at the pin and at every watcher"] += len(stepped)
    counts["writes to brightness, each at the pin"] += len(written)
    counts["descriptors in the daemon, before and after"] = before
