"""`backlight check`."""

import os
import shlex
import sys
from collections import Counter
from contextlib import suppress
from dataclasses import asdict
from typing import TYPE_CHECKING

import click

from backlight import paths
from backlight.api import opening, remote
from backlight.cli.common import Target, command, json_option, print_findings, print_json
from backlight.errors import BacklightError

if TYPE_CHECKING:
    from backlight.board import Board
    from backlight.guide import Finding


def _daemons_board() -> str | None:
    """Return the file that the daemon runs, if nothing names another and it is not the usual one."""
    if os.environ.get("BACKLIGHT_BOARD"):
        return None
    with suppress(BacklightError):
        if (path := remote.report().get("board")) != paths.SYSTEM_BOARD:
            return path if path and os.path.isfile(path) else None
    return None


def _installed(board: "Board") -> "list[Finding]":
    """Check the unit, if there is one and this is its board."""
    if not paths.has_service() or os.path.realpath(board.path) != os.path.realpath(paths.SYSTEM_BOARD):
        return []
    if board.dropped:  # the drop-ins that it needs are not known
        return []
    from backlight import install
    from backlight.bringup import units

    if install.unit_is_the_users():
        return []
    return list(units.findings(install.units(board, sys.executable)))


@command("check", "backlight check", "backlight -d keys check --json", "backlight -b board.yaml --fake check")
@json_option
def check(target: Target, as_json: bool) -> int:
    """Check the board, its circuit, its faults and this machine.

    It changes nothing, and exits with 1 if anything fails. --fake leaves the machine out.
    """
    from backlight.board import kernel, load
    from backlight.bringup import design, health
    from backlight.daemon.automation import checks
    from backlight.guide import warning

    served = False
    with suppress(BacklightError):  # a finding below says why the daemon cannot be reached
        served = opening.uses_daemon(target.board, target.fake)
    board = load(_daemons_board(), drop_faulty=True) if served else target.load_board()
    entries = board.entries if target.device is None else (board.entry(target.device),)
    found: dict[str | None, list[Finding]] = {entry.name: list(design.findings(entry)) for entry in entries}
    for entry in entries:
        found[entry.name] += [*checks.of_board(entry.options), *checks.advice(board, entry)]
    invocation = "backlight" if target.board is None else f"backlight -b {shlex.quote(target.board)}"
    if target.fake:
        for entry in entries:
            found[entry.name] += health.findings(entry, f"{invocation} --fake", fake=True, latched=None)
        found[None] = list(design.shared_channels(board.entries, "warning"))
    else:
        from backlight.bringup.probe import Probe
        from backlight.bringup.service import Service

        service = Service(board, direct=target.board is not None)
        probe = Probe(board, daemon_running=service.running, through_daemon=service.through_daemon)
        for entry in entries:
            opened, renamed = kernel.as_found(entry)
            found[entry.name] += [warning("device", renamed.cause, renamed.remedy)] if renamed else []
            found[entry.name] += [*probe.backlight(opened), *service.backlight(entry, invocation)]
        found[None] = [*probe.machine(entries), *service.machine(entries), *_installed(board)]

    counts = Counter(finding.verdict for findings in found.values() for finding in findings)
    if as_json:
        rows = [{"backlight": name} | asdict(each) for name in found for each in found[name]]
        print_json([row for row in rows if row["verdict"] != "note"])  # programs know three verdicts
    else:
        for entry in entries:
            print_findings(f"{entry.name} ({entry.chip.NAME})", found[entry.name])
        print_findings("the board" if target.fake else "this machine", found[None])
        tally = [f"{counts[word]} {word}{'s' * (counts[word] != 1)}" for word in ("warning", "failure")]
        subject = board.path if board.data is not None else "the kernel's backlights, with no board file"
        click.echo(f"{subject}: {counts['pass']} passed, {', '.join(tally)}")
    return 1 if counts["failure"] else 0
