"""What the parts share in the guest: the rig, a board, the daemon, and ways to time and to check."""

import os
import socket
import time
from itertools import pairwise
from pathlib import Path
from statistics import median

from backlight.state import live
from tests.vm.pins import Pwm
from tests.vm.rig import Rig

RUNTIME = Path("/run/backlight")
BRIGHTNESS = f"{RUNTIME}/class/small/brightness"
REFERENCE = "/sys/class/backlight/reference"
PWM_BOARD = """\
backlights:
  small: {chip: aw9962e, pwm: {pin: GPIO18, frequency: 25kHz}, r_set: 10, max_brightness: 1000}
"""
PATIENCE_S = 60  # only keeps a failure from hanging


class QuietRig(Rig):
    def _stand_in_for_udev(self):
        """Its thread would wake at each write to a kernel backlight, and slow that peer. Root needs none."""


class Daemon:
    def __init__(self, rig, board=PWM_BOARD):
        rig.board(board)
        self.process = rig.start("backlight daemon")
        said = ""
        while "serving" not in said:
            line = self.process.stderr.readline()
            assert line, f"the daemon ended:\n{said}"
            said += line
        self._proc = Path(f"/proc/{self.process.pid}")

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.process.terminate()
        said = self.process.communicate(timeout=PATIENCE_S)[1]
        assert self.process.returncode == 0, said
        assert "Traceback" not in said, said

    def _at_rest(self):
        """Its scheduler statistics, once it has finished what it was given."""
        while (self._proc / "stat").read_text().rpartition(") ")[2].startswith("R"):
            os.sched_yield()
        return [int(word) for word in (self._proc / "schedstat").read_text().split()]

    def cpu_ns(self):
        return self._at_rest()[0]

    def wakeups(self):
        assert len(os.listdir(self._proc / "task")) == 1
        return self._at_rest()[2]

    def resident_bytes(self):
        self._at_rest()
        return int((self._proc / "smaps_rollup").read_text().partition("Rss:")[2].split()[0]) * 1024


class Client:
    def __init__(self):
        self._socket = socket.socket(socket.AF_UNIX)
        self._socket.settimeout(PATIENCE_S)
        self._socket.connect(str(RUNTIME / "socket"))
        self._lines = self._socket.makefile("rb")

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self._lines.close()
        self._socket.close()

    def read(self):
        return self._lines.readline().decode().rstrip("\n")

    def ask(self, request):
        self._socket.sendall(f"{request}\n".encode())
        word, _, rest = self.read().partition(" ")
        assert word == "ok", rest
        return rest


def write(path, text):
    fd = os.open(path, os.O_WRONLY | os.O_TRUNC)
    os.write(fd, text)
    os.close(fd)


def each_us(action, values, check, rounds=9):
    """The median over some rounds of the time for one value, so that work left for later is counted too."""
    times_us = []
    for _ in range(1 + rounds):
        start_ns = time.monotonic_ns()
        for value in values:
            action(value)
        times_us.append((time.monotonic_ns() - start_ns) / len(values) / 1e3)
        check()
    return median(times_us[1:])  # the first warms the caches


def check_duties(rig, count):
    """The PWM pin has had this many changes since the last look."""
    events = rig.log(Pwm)
    assert len(events) == count, f"{len(events)} PWM writes for {count} changes"
    assert all(event.enabled and event.duty_ns for event in events)
    assert all(before.duty_ns != after.duty_ns for before, after in pairwise(events))


def check_record(level):
    (path,) = RUNTIME.glob("live-*")
    with path.open("rb") as file:
        recorded = live.read(file.fileno()).wish.level
    assert recorded == level, f"the live record has level {recorded}, not {level}"
