"""Run the parts, print what each counted, and say how to replay a failure."""

import argparse
import ast
import importlib
import logging
import random
import shlex
import sys
import time
import traceback
from collections import Counter
from pathlib import Path

from tests.soak import PARTS


def parse():
    parser = argparse.ArgumentParser(
        prog="python -m tests.soak", description="See docs/contributing/testing.md."
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; by default all")
    parser.add_argument("--short", action="store_true", help="the form for CI")
    parser.add_argument("--seed", type=int, default=1, help="by default 1")
    parser.add_argument("--size", type=int, help="in place of the part's own number of operations")
    parser.add_argument("--replay", metavar="CASE", help="run one case, as a failure printed it")
    options = parser.parse_args()
    if unknown := [name for name in options.parts if name not in PARTS]:
        parser.error(f"there is no part {unknown[0]}; choose from {', '.join(PARTS)}")
    if options.replay and len(options.parts) != 1:
        parser.error("--replay needs the one part that the case is from")
    return options


def soak(name, options):
    """Says whether the part passed."""
    module, counts, start_s = importlib.import_module(f"tests.soak.{name}"), Counter(), time.monotonic()
    if options.replay:
        cases = [ast.literal_eval(options.replay)]
    else:
        size = options.size or (PARTS[name].short if options.short else PARTS[name].full)
        cases = module.cases(random.Random(options.seed), size)
    for case in cases:
        try:
            module.run(case, counts)
        except Exception:
            traceback.print_exc(file=sys.stdout)
            smallest = module.shrink(case) if hasattr(module, "shrink") else case
            print(f"{name}: FAILED with seed {options.seed}; replay it with")
            print(f"  python -m tests.soak {name} --replay {quoted(repr(smallest))}", flush=True)
            return False
    print(f"{name}: passed with seed {options.seed} in {time.monotonic() - start_s:.0f} s")
    for what, count in sorted(counts.items()):
        print(f"  {count:>11,}  {what}")
    for line in module.summary(counts) if hasattr(module, "summary") else ():
        print(f"  {line}")
    sys.stdout.flush()
    return True


def quoted(text):
    return shlex.quote(text) if set(text) & set('"$`\\!') else f'"{text}"'


def soak_in_guest(names, options):
    from tests.vm import machine

    command = ["python", "-m", "tests.soak", *names, f"--seed={options.seed}"]
    command += ["--short"] * options.short
    command += [f"--{key}={value}" for key in ("size", "replay") if (value := getattr(options, key))]
    return machine.run(command, timeout_s=7200).returncode == 0


def main():
    logging.getLogger("backlight").addHandler(logging.NullHandler())  # injected faults cause many warnings
    options = parse()
    names = options.parts or list(PARTS)
    on_host = "backlight_rig" not in Path("/proc/cmdline").read_text().split()
    away = [name for name in names if on_host and PARTS[name].in_guest]
    passed = [soak(name, options) for name in names if name not in away]
    if away:
        passed.append(soak_in_guest(away, options))
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
