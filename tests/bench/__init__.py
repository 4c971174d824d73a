"""The benchmarks: `make bench`. See docs/reference/performance.md.

Each part is a module whose `measure(rig)` yields rows of the table. It raises if the work that it timed did
not reach the pins.
"""

PARTS = (
    "command",
    "file",
    "module",
    "direct",
    "aw99703",
    "aw9656",
    "fade",
    "touch",
    "rest",
    "scale",
    "ddc",
    "boot",
)
