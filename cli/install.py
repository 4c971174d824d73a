"""`backlight install` and `backlight uninstall`."""

import grp
import logging
import os
import pwd
from contextlib import suppress
from typing import TYPE_CHECKING

import click

from backlight import paths
from backlight.api import remote
from backlight.cli.common import Target, command
from backlight.errors import BacklightError, UsageError

if TYPE_CHECKING:
    from backlight.install.steps import Step

log = logging.getLogger(__name__)

dry_run_option = click.option("--dry-run", is_flag=True, help="Show the steps, and take none.")


@command(
    "install",
    "sudo backlight install",
    "sudo backlight install --board my.yaml",
    "backlight install --dry-run",
)
@dry_run_option
def install(target: Target, dry_run: bool) -> None:
    """Make the daemon a service, and start it.

    It serves /etc/backlight/board.yaml; if there is none, it writes one for the kernel's backlights, or
    copies --board FILE there. After a change or an upgrade, `backlight apply` is enough.
    """
    from backlight import install as installer

    _check_usage(target, "install", dry_run)
    _run_steps(installer.install(target.board), dry_run)
    if not dry_run:
        _warn_of_trouble()
        click.echo("The service is running, and starts at boot. Try `backlight set 40`.")


@command("uninstall", "sudo backlight uninstall", "backlight uninstall --dry-run")
@dry_run_option
def uninstall(target: Target, dry_run: bool) -> None:
    """Stop the service, and remove it.

    The board file and the saved levels stay.
    """
    from backlight import install as installer

    _check_usage(target, "uninstall", dry_run)
    _run_steps(steps := installer.uninstall(), dry_run)
    if not steps:
        click.echo("The service is not installed.")
    elif not dry_run:
        click.echo(f"The service is removed. {paths.SYSTEM_BOARD} and the saved levels are kept.")


def _check_usage(target: Target, name: str, dry_run: bool) -> None:
    if target.fake:
        raise UsageError(
            "the service drives real chips", "leave out --fake, or run `backlight --fake daemon`"
        )
    if os.geteuid() and not dry_run:
        raise BacklightError(f"only root can {name} the service", f"run `sudo backlight {name}`")


def _run_steps(steps: "list[Step]", dry_run: bool) -> None:
    for step in steps:
        click.echo(f"would {step.text}" if dry_run else step.text)
        if not dry_run:
            step.take()


def _warn_of_trouble() -> None:
    from backlight import board
    from backlight.daemon import writers

    with suppress(BacklightError):
        for row in remote.rows():
            if row.get("error"):
                log.warning("%s (the service keeps trying)", row["error"])
    with suppress(KeyError):
        user = pwd.getpwnam(os.environ["SUDO_USER"])
        gid, everyone = writers.find(board.load(paths.SYSTEM_BOARD).options.daemon.writers)
        if user.pw_uid and not everyone and gid not in os.getgrouplist(name := user.pw_name, user.pw_gid):
            group = grp.getgrgid(gid).gr_name
            log.warning(
                "%s may not set levels; run `sudo usermod -aG %s %s` and log in again", name, group, name
            )
