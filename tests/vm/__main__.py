"""python -m tests.vm test [PYTEST_ARGUMENTS]
python -m tests.vm run [--systemd] [--no-icount] [--timeout SECONDS] -- COMMAND..."""

import argparse
import os
import sys

from tests.vm import machine
from tests.vm.image import CHECKOUT, VmError

SUITES = {"tests/kernel": False, "tests/service": True}  # and whether each needs systemd
NO_TESTS = 5  # pytest's exit status


def _suite(argument):
    return next((suite for suite in SUITES if f"{os.path.normpath(argument)}/".startswith(f"{suite}/")), None)


def test(arguments):
    """Boot once for each suite that the arguments name, or for all if they name none."""
    options = [argument for argument in arguments if not _suite(argument)]
    paths = [argument for argument in arguments if _suite(argument)]
    paths = paths or [suite for suite in SUITES if any((CHECKOUT / suite).glob("test_*.py"))]
    pytest = ["env", f"CI={os.environ['CI']}"] if os.environ.get("CI") else []
    pytest += ["python", "-m", "pytest", "-p", "tests.vm.fixtures", "-p", "no:cacheprovider", *options]
    statuses = []
    for suite, systemd in SUITES.items():
        if chosen := [path for path in paths if _suite(path) == suite]:
            statuses.append(machine.run([*pytest, *chosen], systemd=systemd).returncode)
    return max((status for status in statuses if status != NO_TESTS), default=NO_TESTS)


def run(arguments):
    parser = argparse.ArgumentParser(prog="python -m tests.vm run")
    parser.add_argument("--systemd", action="store_true", help="boot systemd and udev first")
    parser.add_argument("--no-icount", action="store_true", help="let the guest's clock follow the host's")
    parser.add_argument("--timeout", type=float, default=machine.TIMEOUT_S, metavar="SECONDS")
    parser.add_argument("command", nargs="+")
    given = parser.parse_args(arguments)
    options = {"systemd": given.systemd, "icount": not given.no_icount, "timeout_s": given.timeout}
    return machine.run(given.command, **options).returncode


def main():
    action = {"test": test, "run": run}.get("".join(sys.argv[1:2]))
    try:
        return action(sys.argv[2:]) if action else __doc__
    except VmError as error:
        return f"vm: {error}"
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main())
