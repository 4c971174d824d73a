"""Run the parts in a guest, `boot` under systemd, and print their table.

The exit status is 1 if a target is missed.
"""

import argparse
import importlib
import sys
from pathlib import Path

from tests.bench import PARTS, table


def measure(names):
    from tests.bench.guest import QuietRig

    print(table.HEADING, flush=True)
    missed = 0
    for name in names:
        with QuietRig() as rig:
            for row in importlib.import_module(f"tests.bench.{name}").measure(rig.load()):
                print(row, flush=True)
                missed += row.holds is False
            assert rig.violations == [], rig.violations
    print(f"\nTargets missed: {missed}" if missed else "\nEvery target holds.")
    return 1 if missed else 0


def main():
    parser = argparse.ArgumentParser(
        prog="python -m tests.bench", description="See docs/reference/performance.md."
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; by default all")
    names = parser.parse_args().parts or PARTS
    if unknown := [name for name in names if name not in PARTS]:
        parser.error(f"there is no part {unknown[0]}; choose from {', '.join(PARTS)}")
    if "backlight_rig" in Path("/proc/cmdline").read_text().split():
        return measure(names)

    from tests.vm import machine

    status = 0
    for systemd in (False, True):
        if chosen := [name for name in names if (name == "boot") == systemd]:
            command = ["python", "-m", "tests.bench", *chosen]
            status |= machine.run(command, systemd=systemd, timeout_s=3600).returncode
    return status


if __name__ == "__main__":
    sys.exit(main())
