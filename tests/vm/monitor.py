"""The guest's handle on monitor.c."""

import subprocess
from contextlib import contextmanager
from pathlib import Path

_KNOBS = Path("/sys/module/monitor/parameters")
BOARD = "backlights:\n  monitor: {chip: ddc}\n"
DDCUTIL = "ddcutil --bus 20"


class Monitor:
    """Its attributes are the module's parameters."""

    def __getattr__(self, name):
        return int((_KNOBS / name).read_text())

    def __setattr__(self, name, value):
        (_KNOBS / name).write_text(str(int(value)))
        if name == "plugged":
            next(Path("/sys/class/drm").glob("card*-HDMI-A-1")).joinpath("status").write_text("detect")


@contextmanager
def plugged_into(rig):
    """A violation left at the end is a failure. The rig is unloaded first, which ends its commands."""
    subprocess.run(["modprobe", "monitor"], check=True)
    try:
        yield (monitor := Monitor())
        assert monitor.violations == 0, "see dmesg"
    finally:
        rig.unload()
        subprocess.run(["rmmod", "monitor"], check=True)
