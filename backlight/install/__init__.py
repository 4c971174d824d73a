"""Installing and removing the service. Each makes a whole plan, a list of steps, before any step is taken."""

import logging
import os
import pwd
import sys
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path

from backlight import board, paths, socket_client
from backlight.board import Board, kernel
from backlight.errors import BacklightError, UsageError
from backlight.install import devices, handover, package, trust
from backlight.install.steps import Step, call, command, put, remove, succeeds

log = logging.getLogger(__name__)

SERVICE = "backlight.service"
USER, USER_COMMENT = "backlight", "LED backlight daemon"

UNIT = Path(paths.UNIT)
IDLE = Path(f"{UNIT}.d/backlight-idle.conf")
MQTT = Path(f"{UNIT}.d/backlight-mqtt.conf")
GROUPS = Path(f"{UNIT}.d/backlight-groups.conf")
SYSUSERS = Path("/etc/sysusers.d/backlight.conf")
RULES = Path("/etc/udev/rules.d/10-backlight-stack.rules")
OLD_RULES = RULES.with_name("99-backlight-stack.rules")  # 0.1's, which overrode the system's
RUNTIME, STATE = Path(paths.SYSTEM_RUNTIME_DIR), Path(paths.SYSTEM_STATE_DIR)

_DATA = Path(__file__).parents[1]
_SHIPPED_PYTHON = "/opt/backlight/bin/python"
# A file is ours if it starts with one of these. The last two are from 0.1.
_SIGNATURES = (
    b"# `backlight install` ",
    b"# The backlight service's user, and the groups that its unit and udev rules name.\n",
    b"# The buses go to the groups that Raspberry Pi OS gives them to.\n",
)


def install(source: str | None) -> list[Step]:
    """Return the steps. Raise, with nothing changed, if the service would not work or would not be safe."""
    loaded, steps = _board(source)
    _need_systemd()
    steps += provision(loaded)
    check_mqtt_files(loaded)
    if not os.geteuid() and socket_client.running() and not started():
        raise BacklightError("a daemon that was started by hand is running", "stop it, then install again")
    if (uid := os.environ.get("SUDO_UID", "")).isdecimal() and not paths.has_service():
        steps += handover.steps(int(uid), RUNTIME)
    # A restart moves no pin, and brings in new code, drop-ins and passwords alike.
    return [*steps, command("systemctl", "enable", SERVICE), Step(f"restart {SERVICE}", restart)]


def provision(loaded: Board) -> list[Step]:
    """Return the steps that give the service the unit, the user and the rights that this board needs."""
    wanted = units(loaded, sys.executable)
    _refuse_foreign(UNIT, *(path for path in wanted if wanted[path]), GROUPS)
    return [
        *(_use_package() if package.is_installed() else _copy_user_and_rules()),
        *_remove_ours(OLD_RULES),
        Step("apply the udev rules", devices.apply_rules),
        *_keep(wanted),
        Step("let the service join its devices' groups", partial(_join, loaded)),
    ]


def outdated(loaded: Board) -> bool:
    """Say whether provision() would change any file."""
    wanted = units(loaded, sys.executable) | _groups(loaded) | {OLD_RULES: None}
    return bool(_keep(wanted if package.is_installed() else wanted | _user_and_rules()))


def _keep(wanted: Mapping[Path, str | None]) -> list[Step]:
    """Write the files that differ from their text, and remove those of ours that have none."""
    plans = (
        _remove_ours(path) if text is None else put(path, text.encode()) for path, text in wanted.items()
    )
    return [step for plan in plans for step in plan]


def _user_and_rules() -> dict[Path, str | None]:
    return {SYSUSERS: _shipped("systemd/sysusers.conf"), RULES: _shipped(f"udev/{RULES.name}")}


def _copy_user_and_rules() -> list[Step]:
    _refuse_foreign(SYSUSERS, RULES, Path(show("FragmentPath") or UNIT))
    trust.check_python(sys.executable)
    return [*_keep(_user_and_rules()), command("systemd-sysusers", str(SYSUSERS))]


def _use_package() -> list[Step]:
    """The copies that were installed from a venv would hide the package's files."""
    package.refuse_other_copy()
    user = command("systemd-sysusers", str(package.SYSUSERS))
    steps = [user, *_remove_ours(UNIT, SYSUSERS, RULES), *package.take_link()]
    if is_ours(UNIT):  # `enable` would leave the link to the removed unit as it is
        steps.append(command("systemctl", "reenable", SERVICE))
    return steps


def uninstall() -> list[Step]:
    """The board file and the saved levels stay, and so do the groups, which other software shares."""
    _need_systemd()
    steps, packaged = [], package.is_installed()
    if is_ours(UNIT) or (packaged and not UNIT.exists() and (paths.has_service() or started())):
        steps.append(command("systemctl", "disable", "--now", SERVICE))
    if removals := _remove_ours(IDLE, MQTT, GROUPS, UNIT, RULES, OLD_RULES, SYSUSERS):
        steps += [*removals, Step("have systemd and udev forget them", _forget)]
    with suppress(KeyError):
        if pwd.getpwnam(USER).pw_gecos == USER_COMMENT and not packaged:
            if STATE.exists():  # or the saved levels would belong to the next user who gets this UID
                steps.append(command("chown", "-hR", "root:root", str(STATE)))
            steps.append(command("userdel", USER))
    return steps


def units(loaded: Board, python: str) -> dict[Path, str | None]:
    """Return the text of each drop-in (None if it is not needed), and of the unit unless it is packaged."""
    unit = _shipped(f"systemd/{UNIT.name}").replace(_SHIPPED_PYTHON, python)
    return drop_ins(loaded) if package.is_installed() else {UNIT: unit, **drop_ins(loaded)}


def drop_ins(loaded: Board) -> dict[Path, str | None]:
    idle, network = (_shipped(f"systemd/{path.name}") for path in (IDLE, MQTT))
    for name, path in credentials(loaded).items():
        # SetCredential= is a default, so that a missing file stops only MQTT, and not the whole service.
        network += f"LoadCredential={name}:{_unit_path(path)}\nSetCredential={name}:\\n\n"
    return {
        IDLE: idle if any(entry.options.idle for entry in loaded.entries) else None,
        MQTT: network if loaded.options.mqtt else None,
    }


def _unit_path(path: str) -> str:
    """Write a path so that systemd takes it as it is, at the end of a line."""
    text = os.path.normpath(path).replace("%", "%%")  # systemd ignores a path that has // or /./
    # A last backslash would join the next line to this one. Doubling it would name another file.
    return f"{text} " if text.endswith("\\") else text


def is_ours(path: Path) -> bool:
    """Say whether install wrote this file. It writes no links."""
    try:
        return not path.is_symlink() and path.read_bytes().startswith(_SIGNATURES)
    except OSError:
        return False


def unit_is_the_users() -> bool:
    """Such a unit is theirs to keep in step with the board."""
    return os.path.exists(paths.UNIT) and not is_ours(Path(paths.UNIT))


def _refuse_foreign(*wanted: Path) -> None:
    for path in wanted:
        if os.path.realpath(path) == os.devnull:
            raise BacklightError(
                f"{path} is masked by a link to {os.devnull}", "remove it, then install again"
            )
        if os.path.lexists(path) and not is_ours(path):
            first = f"run `sudo systemctl disable --now {SERVICE}`, " if path.name == SERVICE else ""
            raise BacklightError(
                f"{path} is not from `backlight install`, which needs that name",
                f"to keep it, {first}give it another name, and install again",
            )


def _remove_ours(*unwanted: Path) -> list[Step]:
    return [step for path in unwanted if is_ours(path) for step in remove(path)]


def _groups(loaded: Board) -> dict[Path, str | None]:
    groups = " ".join(devices.further_groups(inputs=any(entry.options.idle for entry in loaded.entries)))
    return {
        GROUPS: _shipped(f"systemd/{GROUPS.name}") + f"SupplementaryGroups={groups}\n" if groups else None
    }


def _join(loaded: Board) -> None:
    """Only once the rules have been applied is it known which groups have the devices."""
    for step in _keep(_groups(loaded)):
        step.take()


def _shipped(name: str) -> str:
    return (_DATA / name).read_text(encoding="utf-8")


def _board(source: str | None) -> tuple[Board, list[Step]]:
    """Return the board that the service will have, and the step that copies it into place, if any."""
    system = paths.SYSTEM_BOARD
    if source is not None and not os.path.isfile(source):  # an example's currents are not this panel's
        raise UsageError(f"no board file at {source}", "write yours with `sudo backlight init CHIP`")
    if os.path.lexists(system):
        loaded = board.load(system)
        if source is not None:
            board.load(source)
            if Path(source).read_bytes() != Path(system).read_bytes():
                raise UsageError(
                    f"{system} exists and is never overwritten", f"leave out --board, or copy {source} there"
                )
        trust.check_readable(system)
        return loaded, []
    if source is None and not kernel.tree():
        raise UsageError(
            f"no board file at {system}", "write one with `sudo backlight init CHIP`, or give --board FILE"
        )
    if os.path.lexists(folder := os.path.dirname(system)):
        trust.check_readable(folder)
    # At boot the service may start before a display's driver, so it needs a file to know what to wait for.
    loaded = board.load(source) if source else board.parse(kernel.text().encode(), system)
    return loaded, put(Path(system), loaded.data or b"")


def credentials(loaded: Board) -> dict[str, str]:
    """Return the secret files by credential name. They may be root's alone, as systemd passes on a copy."""
    mqtt = loaded.options.mqtt
    files = {"mqtt-password": mqtt.password_file, "mqtt-key": mqtt.key_file} if mqtt else {}
    return {name: path for name, path in files.items() if path}


def check_mqtt_files(loaded: Board) -> None:
    if not (mqtt := loaded.options.mqtt):
        return
    from backlight.daemon.mqtt.credentials import exposures  # late, as it loads the whole MQTT client

    secret = credentials(loaded).values()
    for path in filter(None, (*secret, mqtt.ca_file, mqtt.cert_file)):
        if not os.path.isfile(path) and not (path in secret and os.geteuid()):  # a dry run may not see it
            raise UsageError(
                f"{loaded.path}: mqtt: there is no file {path}", "create it, or correct the path"
            )
        if path not in secret:
            trust.check_readable(path)
    for concern in exposures(mqtt):
        log.warning("mqtt: %s", concern)


def _need_systemd() -> None:
    if not os.path.isdir("/run/systemd/system"):
        raise BacklightError("systemd is not running here", "have your init system start `backlight daemon`")


def show(name: str) -> str:
    """Return one of the service's properties."""
    return call("systemctl", "show", f"--property={name}", "--value", SERVICE)


def started() -> bool:
    return show("ActiveState") not in ("inactive", "failed")


def restart() -> None:
    if not succeeds("systemctl", "restart", SERVICE):
        raise BacklightError("the service is installed but did not start", "see `journalctl -u backlight`")


def _forget() -> None:
    with suppress(OSError):
        IDLE.parent.rmdir()  # unless it holds the administrator's own drop-ins
    call("udevadm", "control", "--reload")  # udev would otherwise notice only seconds later
    call("systemctl", "daemon-reload")
    if not os.path.lexists(UNIT):
        succeeds("systemctl", "reset-failed", SERVICE)  # this fails unless the service had failed
