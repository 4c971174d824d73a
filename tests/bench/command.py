"""The CPU time of the installed command, and of the daemon behind it, beside rpi-backlight's."""

import os
from pathlib import Path
from statistics import median

from tests.bench import table
from tests.bench.guest import REFERENCE, Daemon, check_duties, check_record

LEVELS = (20, 21, 22, 23, 24, 25)  # rpi-backlight writes no more than 255, which is 25.5% here


def _run(rig, daemon, command):
    before_ns = daemon.cpu_ns()
    process = rig.start(command)
    _, status, usage = os.wait4(process.pid, 0)
    output, errors = process.communicate()
    assert status == 0, errors
    return (usage.ru_utime + usage.ru_stime) * 1e3 + (daemon.cpu_ns() - before_ns) / 1e6, output


def measure(rig):
    rounds = []
    with Daemon(rig) as daemon:
        rig.log()
        for level in LEVELS:
            commands = (
                f"backlight set {level}",
                f"rpi-backlight {REFERENCE} -b {level}",
                "backlight get",
                f"rpi-backlight {REFERENCE} --get-brightness",
            )
            times_ms, outputs = zip(*(_run(rig, daemon, command) for command in commands), strict=True)
            assert outputs == ("", "", f"{level}\n", f"{level}\n"), outputs
            assert int(Path(REFERENCE, "brightness").read_text()) == level * 10
            check_duties(rig, 1)
            check_record(level)
            rounds.append(times_ms)
    medians_ms = [median(times_ms) for times_ms in zip(*rounds[1:], strict=True)]  # the first reads the disk
    yield table.ratio("`backlight set`, CPU time", *medians_ms[:2], "ms", most=0.6)
    yield table.ratio("`backlight get`, CPU time", *medians_ms[2:], "ms", most=0.6)
