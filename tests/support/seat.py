"""In the guest: a user who sits at the machine, and a desktop with Waybar."""

import json
import subprocess
from contextlib import contextmanager
from pathlib import Path

from tests.vm.inputs import BTN_LEFT, KEY, REL
from tests.vm.rig import wait_for

REL_WHEEL = 8
WHEEL_MOUSE = {KEY: [BTN_LEFT], REL: [0, 1, REL_WHEEL]}

_UNIT = "seat-test.service"
_LIBRARIES = "/vm/waybar/usr/lib/x86_64-linux-gnu"
_WAYBAR = (
    f"{_LIBRARIES}/ld-linux-x86-64.so.2 --library-path {_LIBRARIES}:{_LIBRARIES}/pulseaudio "
    "/vm/waybar/usr/bin/waybar"
)


def at_seat(user, *options):
    """The start of a command that runs in a session on the first seat, as after a login at its screen."""
    Path("/etc/pam.d/seat").write_text("account required pam_permit.so\nsession required pam_systemd.so\n")
    variables = "-E", "XDG_SEAT=seat0", "-E", "XDG_VTNR=1"
    return ["systemd-run", "-q", "--collect", f"--uid={user}", "-p", "PAMName=seat", *variables, *options]


@contextmanager
def logind(rig):
    """A user's own service manager is slow to start, and no part of what is tested."""
    rig.run("systemctl mask --runtime user@.service")
    rig.run("systemctl start systemd-logind")
    try:
        yield
    finally:
        rig.run("systemctl stop session-*.scope", status=None)  # one may end by itself once it is listed
        rig.run("systemctl stop systemd-logind")


class Desktop:
    """Sway, and a bar that is all Waybar's `backlight` module. The red of its colour is the percentage."""

    def __init__(self, rig, user, device):
        self._rig, home = rig, Path("/home", user)
        states = {f"p{percent}": percent for percent in range(101)}
        module = {"device": device, "scroll-step": 10, "states": states, "min-length": 40, "tooltip": False}
        (home / "bar").write_text(
            json.dumps({"height": 100, "modules-left": ["backlight"], "backlight": module})
        )
        rules = (f"#backlight.{name} {{background: rgb({red}, 200, 0)}}\n" for name, red in states.items())
        (home / "bar.css").write_text("".join(rules))
        bar = f"dbus-run-session {_WAYBAR} -c {home}/bar -s {home}/bar.css"
        (home / "sway").write_text(f"xwayland disable\nswaybg_command -\nexec {bar}\n")
        self._display = Path(f"/run/user/{home.stat().st_uid}/wayland-1")
        variables = "WLR_RENDERER=pixman", "NO_AT_BRIDGE=1", "GIO_USE_VFS=local", "GIO_MODULE_DIR=/nowhere"
        options = (f"--setenv={variable}" for variable in variables)
        rig.run([*at_seat(user, f"--unit={_UNIT}", *options), "sway", "-c", f"{home}/sway"])
        wait_for(self._display.exists, 120)

    def shown_percent(self):
        """What is on the screen; None before the bar is."""
        variables = {"WAYLAND_DISPLAY": str(self._display), "XDG_RUNTIME_DIR": "/tmp"}
        shot = subprocess.check_output(["/usr/bin/grim", "-t", "ppm", "-g", "2,2 1x1", "-"], env=variables)
        red, green, _ = shot[-3:]
        return red if green == 200 else None

    def close(self):
        print(self._rig.run("journalctl -q -o cat -t sway").stdout)  # shown if a test failed
        self._rig.run(f"systemctl stop {_UNIT}")
