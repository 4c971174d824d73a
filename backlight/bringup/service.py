"""Checks of the daemon and of what only it runs, of its brightness files, and of the user's groups."""

import grp
import os
import pwd
import shlex
from collections.abc import Iterator, Sequence
from contextlib import suppress
from os.path import realpath
from typing import Any

from backlight import paths, socket_client
from backlight.api import remote
from backlight.board import Board, Entry
from backlight.bringup import health
from backlight.bringup.design import all_wires, explained
from backlight.bus import I2cAddress, KernelBacklight, Monitor, Wire
from backlight.bus.linux import sysfs
from backlight.daemon import writers
from backlight.daemon.automation import checks
from backlight.daemon.drift import BOARD_FILE, dropped
from backlight.errors import BacklightError
from backlight.guide import Finding, failure, passed, warning

_BUS_GROUPS: dict[type, str] = {I2cAddress: "i2c", Monitor: "i2c", KernelBacklight: "video"}
_OF_ITS_BOARD = "broker", "mqtt", "location"  # the topics that say nothing of a file that has been edited
_EDIT = "`sudo backlight edit`"


class Service:
    def __init__(self, board: Board, *, direct: bool) -> None:
        """`direct` says that commands for this board bypass the daemon."""
        self._board, self._direct = board, direct
        self._served: dict[str, dict[str, Any]] | None = None  # the rows of `list`; None with no daemon
        self._report: dict[str, Any] = {}  # empty if the daemon is too old to give one
        self._unreachable: BacklightError | None = None
        try:
            if socket_client.running():
                self._served = {row["name"].lower(): row for row in remote.rows()}
                self._report = remote.report()
        except BacklightError as error:
            self._unreachable = error
        self.running = self._served is not None
        self.through_daemon = self.running and not direct
        self._same_file = bool(self._report) and realpath(self._report["board"]) == realpath(board.path)
        self._said = [Finding(**each) for each in self._report["daemon"]] if self._same_file else []
        # If so, the daemon's word on the sensor, the inputs and the broker is about this board.
        self._in_step = any((each.topic, each.verdict) == (BOARD_FILE, "pass") for each in self._said)

    def backlight(self, entry: Entry, command: str) -> Iterator[Finding]:
        name, latched, fake = entry.name.lower(), None, False
        if self._served is not None and self.through_daemon:
            yield _daemon_finding(row := self._served.get(name))
            fake = self._report.get("fake", False)
            if row and row["level"] is not None:  # it has opened the chip
                latched = row.get("faults")
        yield from health.findings(entry, command, fake=fake, latched=latched)
        if self._in_step:
            told = [Finding(**each) for each in self._report["backlights"].get(name, ())]
            known = set(checks.of_board(entry.options))
            yield from (finding for finding in told if finding not in known and finding.topic != "device")
        else:
            yield from dropped(self._board, entry.name, _EDIT)
            yield from checks.of_machine(entry.options)

    def machine(self, entries: Sequence[Entry]) -> Iterator[Finding]:
        yield self._groups(all_wires(entries))
        yield self._daemon(entries)
        yield from self._whose_board()
        yield from (finding for finding in self._said if self._in_step or finding.topic not in _OF_ITS_BOARD)
        yield from () if self._in_step else dropped(self._board, None, _EDIT)
        yield self._fuse()
        if any(entry.options.schedule for entry in entries):
            yield from checks.of_clock()
        if mqtt := self._board.options.mqtt:
            from backlight.daemon.mqtt import trial

            yield from trial.findings(mqtt, connect=not self._in_step)

    def _whose_board(self) -> Iterator[Finding]:
        if self.running and not self._report:
            message = "the daemon is older than this command, and cannot say which board it runs"
            yield warning("version", message, "run `sudo backlight apply`")
        elif self.running and not self._same_file:
            path, report = self._report["board"], warning if self._direct else failure
            remedy = f"to check that one, run `BACKLIGHT_BOARD={shlex.quote(path)} backlight check`"
            yield report(BOARD_FILE, f"the daemon runs another file, {path}", remedy)
        if self.through_daemon and self._report.get("fake"):
            remedy = "end it, and start it without --fake"
            yield warning("fake", "the daemon drives models, and no real chip", remedy)

    def _groups(self, used: list[Wire]) -> Finding:
        if os.geteuid() == 0:
            return passed("groups", "root needs none")
        wanted = {_BUS_GROUPS.get(type(wire), "gpio") for wire in used if not self.through_daemon}
        gid, everyone = writers.find(self._board.options.daemon.writers)
        gids = () if everyone or not gid else (gid,)
        groups = [group for group in grp.getgrall() if group.gr_name in wanted or group.gr_gid in gids]
        missing = [group for group in groups if group.gr_gid not in (os.getegid(), *os.getgroups())]
        if not missing:
            return passed(
                "groups", f"you are in {', '.join(sorted(g.gr_name for g in groups)) or 'all needed'}"
            )
        names = ",".join(sorted(group.gr_name for group in missing))
        with suppress(KeyError):
            if all(pwd.getpwuid(os.geteuid()).pw_name in group.gr_mem for group in missing):
                return warning("groups", f"you joined {names} after logging in", "log in again")
        remedy = f"run `sudo usermod -aG {names} $USER`, and log in again"
        return warning("groups", f"you are not in {names}", remedy)

    def _daemon(self, entries: Sequence[Entry]) -> Finding:
        if self._unreachable:
            return explained("warning" if self._direct else "failure", "daemon", self._unreachable)
        if self._served is not None:
            return passed("daemon", f"running, with {', '.join(self._served)}")
        if paths.has_service():
            remedy = "run `sudo systemctl start backlight`; `journalctl -u backlight` says why it stopped"
            return warning("daemon", "installed, but not running", remedy)
        options = [entry.options for entry in entries]
        if self._board.options.mqtt or any(each.automated for each in options):
            message = "not running, and only it runs the board's automation and MQTT"
            return warning("daemon", message, "run `sudo backlight install`")
        return passed("daemon", "not running; commands work without it, and `sudo backlight install` adds it")

    def _fuse(self) -> Finding:
        if not os.path.exists(f"{sysfs.DEV}/fuse"):
            return warning("FUSE", "missing, so there are no brightness files", "run `sudo modprobe fuse`")
        if self._served is None:
            return passed("FUSE", "present, for the daemon's brightness files")
        for socket in socket_client.socket_paths():
            with suppress(OSError):
                if os.listdir(directory := f"{os.path.dirname(socket)}/class"):
                    return passed("FUSE", f"the brightness files are in {directory}")
        remedy = "see the daemon's log (`journalctl -u backlight`); run by hand, it needs the fuse3 package"
        return warning("FUSE", "the daemon serves no brightness files", remedy)


def _daemon_finding(row: dict[str, Any] | None) -> Finding:
    if row is None:
        return failure("daemon", "it does not know this backlight", "run `sudo backlight apply`")
    if error := row["error"]:
        return failure("daemon", error, "mend that; the daemon keeps trying")
    return passed("daemon", "it drives this backlight")
