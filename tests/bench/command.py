"""The CPU time of the installed command, and of any daemon behind it, beside rpi-backlight's."""

import itertools
import os
import sysconfig
from contextlib import contextmanager
from pathlib import Path
from statistics import median

from tests.bench import table
from tests.bench.guest import PWM_BOARD, REFERENCE, Daemon, check_record
from tests.vm.pins import Pwm
from tests.vm.rig import BOARD as BOARD_FILE

RUNS = 5
NAME = "lcd@0:left,top.1"
BOARD = PWM_BOARD.replace("small", NAME)
IDLE_BOARD = BOARD.replace("r_set: 10", "r_set: 10, idle: {dim_after: 1h}")  # so that `wake` has work to do
DEBIAN_LIBRARIES = "/usr/lib/python3/dist-packages"
# Each way to install, with its command and its target through the daemon.
INSTALLS = {"pip": ("backlight", 0.55), "package": (os.path.abspath("debian/launcher"), 0.35)}
OPTIONS = {"": "", " --fade": "--fade 100ms", " --no-wake": "--no-wake", " -d NAME": f"-d {NAME}"}
OTHERS = {"get --json": 0.55, "status": 0.8, "wake": 0.55}  # through the daemon
MOST_WITH_NO_DAEMON, MOST_WITH_NO_BOARD = 1.6, 1.2

_levels = itertools.cycle(range(20, 26))  # rpi-backlight writes no more than 255, which is 25.5% here


@contextmanager
def _as_packaged(rig):
    """Put the installed code and its libraries where the package's command looks for them."""
    os.makedirs(DEBIAN_LIBRARIES, exist_ok=True)
    rig.run(["mount", "--bind", sysconfig.get_path("purelib"), DEBIAN_LIBRARIES])
    try:
        yield
    finally:
        rig.run(["umount", DEBIAN_LIBRARIES])


def _cpu_ms(rig, command, daemon=None, *, prints=""):
    before_ns = daemon.cpu_ns() if daemon else 0
    process = rig.start(command)
    _, status, usage = os.wait4(process.pid, 0)
    output, errors = process.communicate()
    assert (status, errors) == (0, ""), errors
    assert prints in output if prints else not output, (command, status, output, errors)
    daemon_ns = daemon.cpu_ns() - before_ns if daemon else 0
    return (usage.ru_utime + usage.ru_stime) * 1e3 + daemon_ns / 1e6


def _set_ms(rig, command, options="", daemon=None):
    rig.log()
    level = next(_levels)
    time_ms = _cpu_ms(rig, f"{command} set {level} {options}", daemon)
    events = rig.log(Pwm)
    assert len(events) > 1 if "--fade" in options else len(events) == 1, events
    assert all(event.enabled and event.duty_ns for event in events)
    check_record(level)
    return time_ms


def _set_after_edit_ms(rig, command):
    BOARD_FILE.write_text(BOARD_FILE.read_text() + "# edited\n")
    return _set_ms(rig, command)


def _kernel_set_ms(rig, command):
    level = next(_levels)
    time_ms = _cpu_ms(rig, f"{command} set {level}")
    assert int(Path(REFERENCE, "brightness").read_text()) == level * 10
    return time_ms


def _peer_set_ms(rig):
    level = next(_levels)
    time_ms = _cpu_ms(rig, f"rpi-backlight {REFERENCE} -b {level}")
    assert int(Path(REFERENCE, "brightness").read_text()) == level * 10
    return time_ms


def _median_ms(run, *arguments, **options):
    return median([run(*arguments, **options) for _ in range(1 + RUNS)][1:])  # the first reads the disk


def measure(rig):
    peer_set_ms = _median_ms(_peer_set_ms, rig)
    rig.run(f"rpi-backlight {REFERENCE} -b 20")
    peer_get_ms = _median_ms(_cpu_ms, rig, f"rpi-backlight {REFERENCE} --get-brightness", prints="20\n")
    with _as_packaged(rig):
        with Daemon(rig, IDLE_BOARD) as daemon:
            for install, (command, most) in INSTALLS.items():
                for label, options in OPTIONS.items():
                    ours_ms = _median_ms(_set_ms, rig, command, options, daemon)
                    what = f"`backlight set{label}`, {install}, CPU time"
                    yield table.ratio(what, ours_ms, peer_set_ms, "ms", most=most)
                rig.run(f"{command} set 40")
                ours_ms = _median_ms(_cpu_ms, rig, f"{command} get", daemon, prints="40\n")
                what = f"`backlight get`, {install}, CPU time"
                yield table.ratio(what, ours_ms, peer_get_ms, "ms", most=most)
                for words, most in OTHERS.items():
                    prints, peer_ms = ("", peer_set_ms) if words == "wake" else (" 40", peer_get_ms)
                    ours_ms = _median_ms(_cpu_ms, rig, f"{command} {words}", daemon, prints=prints)
                    yield table.ratio(
                        f"`backlight {words}`, {install}, CPU time", ours_ms, peer_ms, "ms", most=most
                    )
        rig.board(BOARD)
        for install, (command, _) in INSTALLS.items():
            what = f"`backlight set` with no daemon, {install}, CPU time"
            ours_ms = _median_ms(_set_ms, rig, command)
            yield table.ratio(what, ours_ms, peer_set_ms, "ms", most=MOST_WITH_NO_DAEMON)
        ours_ms = _median_ms(_set_after_edit_ms, rig, INSTALLS["pip"][0])
        yield table.ratio("The first such command after an edit, CPU time", ours_ms, peer_set_ms, "ms")
        BOARD_FILE.unlink()
        for install, (command, _) in INSTALLS.items():
            what = f"`backlight set` with no board file, {install}, CPU time"
            ours_ms = _median_ms(_kernel_set_ms, rig, command)
            yield table.ratio(what, ours_ms, peer_set_ms, "ms", most=MOST_WITH_NO_BOARD)
