"""The soak test: `make soak`. See docs/contributing/testing.md.

Each part is a module with `cases(rng, size)`, which gives plain literals, and `run(case, counts)`, which
raises if a promise is broken. So any failure can be printed, and replayed from what was printed.
"""

from typing import NamedTuple


class Part(NamedTuple):
    short: int
    full: int
    in_guest: bool = False


PARTS = {
    "chips": Part(20_000, 1_000_000),
    "pulses": Part(200, 10_000, in_guest=True),
    "kills": Part(10, 200),
    "disk": Part(1, 8, in_guest=True),
    "clients": Part(10, 600, in_guest=True),
    "parsers": Part(1_000, 50_000),
}
