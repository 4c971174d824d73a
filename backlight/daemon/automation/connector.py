"""Whether a display's output is showing. The kernel raises no event when that changes, so it is polled."""

import glob
import os
from collections.abc import Callable
from contextlib import suppress

from backlight.bus.linux import sysfs
from backlight.daemon.loop import Loop
from backlight.guide import Finding, passed, warning

DIRECTORY = "/sys/class/drm"
POLL_S = 0.2  # so that the light follows within a quarter of a second
SEARCH_S = 5  # between looks for a connector that is missing


def _connectors() -> dict[str, str]:
    """Return the directory of each connector that may have a display on it, by names such as DSI-1."""
    found = {}
    for path in sorted(glob.glob(f"{DIRECTORY}/card*-*")):
        name = os.path.basename(path).partition("-")[2]
        with suppress(OSError):
            if sysfs.read(f"{path}/status") != "disconnected" and not name.startswith("Writeback"):
                found[name] = path
    return found


def _choose(name: str | None) -> str | Finding:
    """Return the connector's directory, or why there is none."""
    connectors = _connectors()
    fitting = [path for each, path in connectors.items() if name is None or each.lower() == name.lower()]
    if name is None and len(fitting) > 1:  # an analogue output cannot tell whether anything is plugged in
        with suppress(OSError):
            fitting = [path for path in fitting if sysfs.read(f"{path}/status") == "connected"] or fitting
    if len(fitting) == 1:
        return fitting[0]
    cause = "several outputs are connected" if fitting else f"{name or 'an output'} is not connected"
    remedy = f"set `display_name` to one of {', '.join(connectors)}" if connectors else "check its cable"
    return warning("follow_display", f"{cause}, so the light does not follow it", remedy)


def examine(name: str | None) -> Finding:
    if isinstance(path := _choose(name), Finding):
        return path
    return passed("follow_display", f"the light follows {os.path.basename(path).partition('-')[2]}")


class Connector:
    def __init__(self, loop: Loop, name: str | None, changed: Callable[[], object]) -> None:
        self._name, self._changed = name, changed
        self._fds: list[int] = []
        self._timer = loop.timer(self._poll)
        self.blanked = self._look()

    def close(self) -> None:
        self._timer.cancel()
        while self._fds:
            os.close(self._fds.pop())

    def _poll(self) -> None:
        if (blanked := self._look()) != self.blanked:
            self.blanked = blanked
            self._changed()

    def _look(self) -> bool:
        """The console's blanking sets dpms to Off, and a compositor's may disable the connector too."""
        try:
            if not self._fds and not isinstance(path := _choose(self._name), Finding):
                for file in ("dpms", "enabled", "status"):
                    self._fds.append(os.open(f"{path}/{file}", os.O_RDONLY))
            if self._fds:
                dpms, enabled, status = self._fds
                showing = os.pread(dpms, 2, 0) == b"On" and os.pread(enabled, 1, 0) == b"e"
                if showing or os.pread(status, 1, 0) != b"d":  # or it is disconnected
                    self._timer.start(POLL_S)
                    return not showing
        except OSError:  # the GPU's driver has gone
            pass
        self.close()
        self._timer.start(SEARCH_S)
        return False
