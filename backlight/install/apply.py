"""Bringing the daemon into line with its board file, by a reload where that is enough."""

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

from backlight import board, install, paths, socket_client
from backlight.api import remote
from backlight.board import Board
from backlight.daemon import drift, served, sys_class
from backlight.errors import BacklightError, UsageError
from backlight.install import reload, trust
from backlight.install.steps import Step, command, succeeds


class Runner:
    """What runs a board file. This one is for no daemon, where each command reads the file for itself."""

    def __init__(self, path: str) -> None:
        self.path = path  # of the board file

    def require_rights(self, verb: str) -> None:
        return

    def vet(self, loaded: Board) -> None:
        """Raise if this board, though sound in itself, would not work here."""

    def last_served(self) -> Board | None:
        """Return the board as the daemon has it, if that is known."""
        return None

    def steps(self, loaded: Board) -> list[Step]:
        return []

    def outcome(self, loaded: Board) -> str:
        """Call this after the steps. It raises if the board does not run as it should."""
        line = f"{self.path} is sound. No daemon is running, so each command reads it afresh."
        if loaded.options.mqtt or any(entry.options.automated for entry in loaded.entries):
            start = "sudo backlight install" if _is_system(self.path) else f"backlight -b {self.path} daemon"
            line += f"\nOnly the daemon runs its automation and MQTT; start it with `{start}`."
        return line


class ByHand(Runner):
    """A daemon that the user has started."""

    def __init__(self, path: str) -> None:
        super().__init__(path)
        self._said = remote.report()

    def require_rights(self, verb: str) -> None:
        if "pid" not in self._said:
            raise BacklightError("the daemon is older than this command", "end it, and start it again")
        try:
            os.kill(self._said["pid"], 0)
        except PermissionError:
            raise BacklightError("the daemon is another user's", f"run `sudo backlight {verb}`") from None
        except ProcessLookupError:
            raise BacklightError("the daemon is outside this container", "run this command there") from None

    def last_served(self) -> Board | None:
        return served.read(self._said["directory"], self.path, fake=self._said["fake"])

    def steps(self, loaded: Board) -> list[Step]:
        return [Step("reload the daemon", partial(reload.signal_and_wait, self._said["pid"]))]

    def outcome(self, loaded: Board) -> str:
        return _verified("daemon", self.path)


class Service(Runner):
    """It may be running, failed or stopped. One that the user has stopped stays so."""

    def require_rights(self, verb: str) -> None:
        if os.geteuid():
            raise BacklightError("only root can change the service", f"run `sudo backlight {verb}`")

    def vet(self, loaded: Board) -> None:
        trust.check_readable(self.path)
        install.check_mqtt_files(loaded)

    def last_served(self) -> Board | None:
        return served.read(paths.SYSTEM_RUNTIME_DIR, self.path, fake=False)

    def steps(self, loaded: Board) -> list[Step]:
        """A reload also makes the daemon try again whatever is failing, so it is the least that is done."""
        outdated = not install.unit_is_the_users() and install.outdated(loaded)
        ready = [*(install.provision(loaded) if outdated else ()), command("systemctl", "daemon-reload")]
        if _is_stopped():
            return ready if outdated else []
        if not (pid := int(install.show("MainPID"))):
            return [*ready, Step("start the service", install.restart)]
        if reasons := ", and ".join(_beyond_a_reload(loaded, pid, outdated)):
            return [*ready, Step(f"restart the service, as {reasons}", install.restart)]
        return [Step("reload the service", partial(reload.signal_and_wait, pid))]

    def outcome(self, loaded: Board) -> str:
        if _is_stopped():
            return f"{self.path} is sound. The service is stopped; run `sudo systemctl start backlight`."
        return _verified("service", self.path)


def _beyond_a_reload(loaded: Board, pid: int, outdated: bool) -> Iterator[str]:
    """Yield each reason to restart the service."""
    try:
        said = remote.report()
    except BacklightError:
        yield "it does not answer"
        return
    troubles = {each["topic"] for each in said.get("daemon", ()) if each["verdict"] != "pass"}
    if drift.VERSION in troubles or "pid" not in said:
        yield "newer code is installed"
    if drift.SYS_CLASS in troubles:
        yield "`sys_class` has changed"
    if sys_class.TOPIC in troubles and succeeds("modprobe", "--dry-run", "--quiet", "ubacklight"):
        yield "the kernel module has come"
    if outdated or install.show("NeedDaemonReload") == "yes" or reload.is_shut_out(said):
        yield "its unit or its rights must change"
    for name, path in install.credentials(loaded).items():
        with suppress(OSError):  # the daemon lacks its copy only if its unit must change
            copy = Path(f"/proc/{pid}/root/run/credentials/{install.SERVICE}/{name}")
            if copy.read_bytes() != Path(path).read_bytes():
                yield f"{path} has changed"
    if os.path.exists("/dev/fuse") and not os.path.ismount(install.RUNTIME / "class"):
        yield "it serves no brightness files"


def _verified(subject: str, path: str) -> str:
    for each in remote.report().get("daemon", ()):
        if each["topic"] in (drift.BOARD_FILE, drift.SYS_CLASS, drift.VERSION) and each["verdict"] != "pass":
            raise BacklightError(f"{each['topic']}: {each['message']}", each["remedy"])
    return f"The {subject} runs {path} as it stands."


def find(named: str | None) -> Runner:
    """Return what runs the named board file, or else the daemon's own, or else the usual one."""
    named = named or os.environ.get("BACKLIGHT_BOARD")
    has_systemd = os.path.isdir("/run/systemd/system") and paths.runtime_dir() == paths.SYSTEM_RUNTIME_DIR
    is_its_file = has_systemd and _is_system(named or paths.SYSTEM_BOARD)
    if is_its_file and (install.started() or (paths.has_service() and not socket_client.running())):
        return Service(paths.SYSTEM_BOARD)
    if not socket_client.running():
        return Runner(named or paths.SYSTEM_BOARD)
    path = remote.report().get("board", named or paths.SYSTEM_BOARD)
    if named and os.path.realpath(board.locate(named)) != os.path.realpath(path):
        raise UsageError(f"the daemon runs {path}, and not {named}", "leave out --board and $BACKLIGHT_BOARD")
    return ByHand(path)


def _is_system(path: str) -> bool:
    return os.path.realpath(path) == os.path.realpath(paths.SYSTEM_BOARD)


def _is_stopped() -> bool:
    return install.show("ActiveState") == "inactive"
