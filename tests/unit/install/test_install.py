"""Install's plan and its refusals. Taking the real steps is for tests/service."""

import os
import re
from pathlib import Path

import pytest

from backlight import board, install, paths
from backlight.errors import BacklightError, UsageError
from backlight.install import handover, package, steps, trust
from backlight.state import State, Wish, live

KEYS = "backlights:\n  keys:\n    chip: aw9656\n    enable: GPIO17\n    r_set: 7.5k\n"
IDLE = "    idle: {dim_after: 2min}\n"
MQTT = "mqtt: {host: broker.lan}\n"


@pytest.fixture
def system_board(tmp_path, monkeypatch):
    monkeypatch.setattr(paths, "SYSTEM_BOARD", str(path := tmp_path / "board.yaml"))
    return path


def units(text):
    return install.units(board.parse(text.encode()), "/srv/venv/bin/python3")


def test_every_command_of_the_unit_runs_our_python_in_isolation():
    unit = units(KEYS)[install.UNIT]
    assert re.findall(r"/\S*python\S* \S+", unit) == ["/srv/venv/bin/python3 -I"] * 4


@pytest.mark.parametrize(
    ("more", "wanted"),
    [("", []), (IDLE, [install.IDLE]), (MQTT, [install.MQTT]), (IDLE + MQTT, [install.IDLE, install.MQTT])],
)
def test_drop_ins_follow_the_board(more, wanted):
    assert [path for path, text in units(KEYS + more).items() if text] == [install.UNIT, *wanted]


@pytest.fixture
def etc(tmp_path, system_board, monkeypatch):
    """The places that install writes, under a systemd that knows no such unit."""
    system_board.write_text(KEYS + IDLE)
    for name in ("UNIT", "IDLE", "MQTT", "GROUPS", "SYSUSERS", "RULES", "OLD_RULES"):
        monkeypatch.setattr(install, name, tmp_path / getattr(install, name).name)
    for module, name in [(install, "_need_systemd"), (trust, "check_python"), (trust, "check_readable")]:
        monkeypatch.setattr(module, name, lambda *arguments: None)
    monkeypatch.setattr(install, "call", lambda *words: "")
    monkeypatch.setattr(install, "USER", "no such user")
    monkeypatch.setattr(package, "UNIT", tmp_path / "shipped.service")
    monkeypatch.setattr(package, "VENV_LINK", tmp_path / "link")
    return tmp_path


@pytest.fixture
def packaged(etc, monkeypatch):
    """A venv's service, and then the package, whose code is this checkout's. tests/deb has the real thing."""
    take_file_steps(install.install(None))
    package.UNIT.write_text("# The backlight-stack package ships this file.\n")
    monkeypatch.setattr(package, "_CODE", str(Path(package.__file__).parents[2]))


def take_file_steps(plan):
    for step in plan:
        if step.text.startswith(("write", "remove", "run ln")):
            step.take()


def test_the_package_leaves_only_the_drop_ins_in_etc(packaged):
    take_file_steps(install.install(None))
    places = install.UNIT, install.IDLE, install.SYSUSERS, install.RULES
    assert [path for path in places if path.exists()] == [install.IDLE]


def test_the_package_takes_over_a_link_to_a_venv_and_no_other(packaged, etc):
    (command := etc / "venv/bin/backlight").parent.mkdir(parents=True)
    command.touch()
    package.VENV_LINK.symlink_to(command)
    take_file_steps(install.install(None))
    assert package.VENV_LINK.readlink() == command
    (etc / "venv/pyvenv.cfg").touch()
    take_file_steps(install.install(None))
    assert package.VENV_LINK.readlink() == Path("/usr/bin/backlight")


def test_the_package_keeps_a_unit_of_the_users_own(packaged):
    install.UNIT.write_text(package.UNIT.read_text())  # as `systemctl edit --full` leaves it
    with pytest.raises(BacklightError, match="is not from `backlight install`"):
        install.install(None)


def test_a_venv_does_not_hide_the_packages_service(packaged, monkeypatch):
    monkeypatch.setattr(package, "_CODE", "/elsewhere")
    with pytest.raises(BacklightError, match="run `sudo /usr/bin/backlight install`"):
        install.install(None)


@pytest.mark.parametrize("name", ["UNIT", "IDLE", "GROUPS", "SYSUSERS", "RULES"])
def test_a_file_that_is_not_ours_is_neither_replaced_nor_removed(etc, name):
    (path := getattr(install, name)).write_text("[Service]\nExecStart=/home/pi/dim.sh\n")
    with pytest.raises(BacklightError, match=f"{path} is not from `backlight install`.*another name"):
        install.install(None)
    assert install.uninstall() == []


def test_a_link_to_a_copy_of_our_unit_is_the_users_own(etc):
    take_file_steps(install.install(None))
    install.UNIT.symlink_to(install.UNIT.rename(etc / "kept.service"))
    with pytest.raises(BacklightError, match="is not from `backlight install`"):
        install.install(None)


def test_a_unit_elsewhere_is_not_hidden_and_a_mask_is_kept(etc, monkeypatch):
    install.UNIT.symlink_to(os.devnull)
    with pytest.raises(BacklightError, match="is masked"):
        install.install(None)
    install.UNIT.unlink()
    (theirs := etc / "lib.service").write_text("[Service]\n")
    monkeypatch.setattr(install, "call", lambda *words: str(theirs))
    with pytest.raises(BacklightError, match=f"{theirs} is not from"):
        install.install(None)


def test_only_our_own_unwanted_files_are_removed(etc):
    def removed(plan):
        return {step.text.removeprefix(f"remove {etc}/") for step in plan if step.text.startswith("remove")}

    for path in (install.MQTT, install.OLD_RULES):
        path.write_text("# mine\n")
    take_file_steps(install.install(None))
    assert install.MQTT.read_text() == install.OLD_RULES.read_text() == "# mine\n"
    ours = {path.name for path in (install.UNIT, install.IDLE, install.SYSUSERS, install.RULES)}
    assert removed(install.uninstall()) == ours

    install.OLD_RULES.write_text("# The buses go to the groups that Raspberry Pi OS gives them to.\n")
    assert removed(install.install(None)) == {install.OLD_RULES.name}


@pytest.mark.parametrize(
    ("typed", "read"), [("/etc/word\\", "/etc/word\\"), ("/etc//./100%", "/etc/100%%"), ("/a\\b", "/a\\b")]
)
def test_a_secrets_path_stays_text_in_the_unit(typed, read):
    text = units(f"{KEYS}mqtt: {{host: a, username: me, password_file: '{typed}'}}")[install.MQTT]
    lines = [
        line.strip() for line in text.replace("\\\n", " ").splitlines()
    ]  # as systemd joins and trims them
    assert lines[-2:] == [f"LoadCredential=mqtt-password:{read}", "SetCredential=mqtt-password:\\n"]


@pytest.mark.parametrize(("mode", "warned"), [(0o644, True), (0o600, False)])
def test_a_password_that_all_may_read_draws_a_warning(etc, system_board, caplog, mode, warned):
    (secret := etc / "password").touch()
    secret.chmod(mode)
    system_board.write_text(f"{KEYS}mqtt: {{host: a, username: me, password_file: {secret}}}")
    install.install(None)
    assert (f"chmod o-rwx {secret}" in caplog.text) == warned


def test_no_board(system_board):
    with pytest.raises(UsageError, match="sudo backlight init"):
        install.install(None)


def test_an_example_is_no_board_for_real_leds(system_board):
    with pytest.raises(UsageError, match="no board file at aw99703"):
        install.install("aw99703")


def test_a_board_is_never_overwritten(system_board, tmp_path):
    system_board.write_text(KEYS)
    (other := tmp_path / "other.yaml").write_text(KEYS + IDLE)
    with pytest.raises(UsageError, match="never overwritten"):
        install.install(str(other))


def test_a_bad_board_is_refused(system_board):
    system_board.write_text(KEYS.replace("7.5k", "1"))
    with pytest.raises(UsageError, match=r"board\.yaml:5: keys\.r_set"):
        install.install(None)


@pytest.mark.parametrize("name", ["install", "uninstall"])
def test_fake_is_refused(cli, name):
    assert "leave out --fake" in cli(f"--fake {name} --dry-run", status=2).stderr


@pytest.mark.parametrize("python", ["/opt/my venv/bin/python", "/opt/100%/python", "/opt/$x/python", ""])
def test_a_path_that_systemd_would_misread(python):
    with pytest.raises(BacklightError, match="a unit cannot name"):
        trust.check_python(python)


def test_a_file_is_written_for_all_to_read_and_only_if_it_differs(tmp_path):
    path, umask = tmp_path / "folder/file", os.umask(0o077)
    try:
        (step,) = steps.put(path, b"new")
        assert not path.parent.exists()
        step.take()
    finally:
        os.umask(umask)
    assert [each.stat().st_mode & 0o777 for each in (path.parent, path)] == [0o755, 0o644]
    assert list(path.parent.iterdir()) == [path]
    assert steps.put(path, b"new") == []


def test_a_failed_step_says_why(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(BacklightError, match=r"cannot write .*file/unit: "):
        steps.put(tmp_path / "file/unit", b"")[0].take()
    with pytest.raises(BacklightError, match=r"failed \(no luck\)"):
        steps.command("sh", "-c", "echo no luck. >&2; false").take()
    with pytest.raises(BacklightError, match=r"cannot run no-such-tool .*install it"):
        steps.command("no-such-tool").take()


def write_record(path: Path, level, written_s):
    path.parent.mkdir(0o700, exist_ok=True)
    record = live.LiveRecord(os.open(path, os.O_WRONLY | os.O_CREAT))
    state = State(Wish(level))
    state.step = 5
    record.write(state)
    record.close()
    os.utime(path, (written_s, written_s))


def read_record(path):
    with open(path, "rb") as file:
        state = live.read(file.fileno())
    return state.wish.level, state.step


def test_the_newer_record_is_handed_over_without_its_count(tmp_path):
    private, runtime = Path(os.environ["TMPDIR"], f"backlight-{os.geteuid()}"), tmp_path / "run"
    for name, written_s in (("live-a", 1), ("live-b", 3)):
        write_record(private / name, 23, written_s)
        write_record(runtime / name, 70, 2)
    (private / "live-damaged").write_text("nonsense")
    private.chmod(0o707)
    assert handover.steps(os.geteuid(), runtime) == []  # anyone could have written those
    private.chmod(0o700)

    for step in handover.steps(os.geteuid(), runtime):
        step.take()
    assert {path.name: read_record(path) for path in runtime.iterdir()} == {
        "live-a": (70, 5),
        "live-b": (23, None),
    }
