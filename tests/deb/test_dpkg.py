"""Installing, upgrading and removing the package on the emulated Pi, judged at the pins."""

import json
import os
import pwd
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.arm.guest import BOARD, UNIT, Service, run
from tests.arm.leds import entry, percent

LEVELS = {"aw99703": 30, "aw9656": 75, "aw9962e": 60, "anx6923": 20}
ENTRIES = entry("aw99703"), entry("aw9656"), entry("aw9962e", "idle: {dim_after: 24h}"), entry("anx6923")
LINK = Path("/usr/local/bin/backlight")
SAVED = Path("/var/lib/backlight/levels.json")
service = Service()


@pytest.fixture(autouse=True)
def no_package(monkeypatch, journal_on_failure):
    """PATH is a user's, without the working tree's venv."""
    monkeypatch.setenv("PATH", "/usr/local/bin:/usr/sbin:/usr/bin")
    yield
    run("dpkg --purge backlight-stack")
    if UNIT.exists():
        run("/opt/release/bin/backlight uninstall")
    LINK.unlink(missing_ok=True)
    for folder in (BOARD.parent, f"{UNIT}.d"):
        shutil.rmtree(folder, ignore_errors=True)


def set_levels():
    for chip, level in LEVELS.items():
        run(f"backlight -d {chip} set {level}", user="pi")


def assert_lit(leds):
    assert {chip: leds.current_ma(chip) for chip in LEVELS} == {
        chip: percent(chip, level) for chip, level in LEVELS.items()
    }


def in_etc():
    return {path.name for path in Path("/etc").rglob("*backlight*") if not path.is_dir()}


def python_of_the_daemon():
    return Path("/proc", service.show("MainPID"), "cmdline").read_text().partition("\0")[0]


@contextmanager
def no_pin_moves(pins):
    pins.log()
    with pins.line_changes() as line_changes:
        yield
    assert (line_changes, pins.log()) == ([], [])


def test_from_apt_install_to_light(board, leds, pins):
    with no_pin_moves(pins):
        assert "sudo backlight init" in run("apt-get install -y /debs/this.deb")
    assert pwd.getpwnam("backlight").pw_shell.endswith("nologin")
    assert (service.show("UnitFileState"), service.show("ActiveState")) == ("disabled", "inactive")

    run("backlight init aw9962e --r-set 10 --pwm GPIO18 --set curve=linear")
    assert "commands work without it" in run("backlight check")
    run("backlight --trace /tmp/first.vcd set 20")
    assert leds.current_ma("aw9962e") == percent("aw9962e", 20)
    assert "panel_pwm_percent" in Path("/tmp/first.vcd").read_text()

    run("backlight install")
    assert in_etc() == {"backlight.service"}  # the link that enables it
    assert service.show("FragmentPath") == "/usr/lib/systemd/system/backlight.service"
    assert "it is installed for this board" in run("backlight check")
    run("backlight set 40", user="pi")
    assert leds.current_ma("aw9962e") == percent("aw9962e", 40)
    run("python3 -I -c 'import backlight; backlight.open().set(45)'", user="pi")
    assert leds.current_ma("aw9962e") == percent("aw9962e", 45)
    assert "another copy" in run("/opt/backlight/bin/backlight install", status=1)

    # The command starts without `site`, and must still find a plug-in.
    site = Path("/usr/local/lib/python3.13/dist-packages")
    (about := site / "example-1.dist-info").mkdir(parents=True)
    (about / "METADATA").write_text("Name: example\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[backlight.drivers]\nexample = released_example:Example\n")
    shutil.copy("/debs/released_example.py", site)
    own = "backlights: {own: {chip: example, pwm: {pin: GPIO18, frequency: 20kHz}, r_set: 10}}"
    Path("/tmp/own.yaml").write_text(own)
    assert "example" in run("backlight --fake -b /tmp/own.yaml list")

    run("backlight uninstall")
    assert in_etc() == set()
    with no_pin_moves(pins):
        run("dpkg -i /debs/next.deb")
    assert (service.show("UnitFileState"), service.show("ActiveState")) == ("disabled", "inactive")


def test_an_upgrade_moves_no_pin(board, leds, pins):
    board(*ENTRIES)
    run("dpkg -i /debs/this.deb")
    set_levels()
    good, first_pid = BOARD.read_text(), service.show("MainPID")
    with no_pin_moves(pins):
        BOARD.write_text(good.replace("7.5k", "1"))
        assert "aw9656.r_set" in run("dpkg -i /debs/next.deb")
        assert service.show("MainPID") == first_pid

        BOARD.write_text(good)
        run("dpkg -i /debs/next.deb")
        assert service.show("MainPID") not in (first_pid, "0")
        assert run("backlight -d aw9656 get") == "75\n"

        run("systemctl disable backlight")
        second_pid = service.show("MainPID")
        run("dpkg -i /debs/next.deb")
        assert service.show("MainPID") not in (second_pid, "0")
        assert service.show("UnitFileState") == "disabled"
    assert_lit(leds)


def test_removal_stops_the_service_and_keeps_the_board_and_the_levels(board, leds):
    board(*ENTRIES)
    text = BOARD.read_text()
    run("dpkg -i /debs/this.deb")
    set_levels()
    daemon = Path("/proc", service.show("MainPID"))
    run("dpkg --remove backlight-stack")
    assert not daemon.exists()
    assert "backlight" not in Path("/proc/mounts").read_text()
    assert in_etc() == set()
    assert not os.path.lexists("/usr/lib/python3/dist-packages/backlight")
    assert_lit(leds)

    run("dpkg --purge backlight-stack")
    assert (BOARD.read_text(), json.loads(SAVED.read_text())["levels"]) == (text, LEVELS)
    run("gpioset --chip gpiochip0 --toggle 0 17=0 23=0")
    run("dpkg -i /debs/this.deb")
    assert_lit(leds)


def test_moving_from_the_first_release_in_a_venv(board, leds, pins):
    board(*ENTRIES)
    LINK.parent.mkdir(parents=True, exist_ok=True)
    LINK.symlink_to("/opt/release/bin/backlight")
    run("backlight install")
    set_levels()
    Path(f"{UNIT}.d/override.conf").write_text("[Service]\nNice=-1\n")
    good = BOARD.read_text()
    with no_pin_moves(pins):
        # While the package cannot take over, neither installing nor removing it touches the old service.
        BOARD.write_text(good.replace("chip: anx6923", "chip: only-in-the-venv"))
        assert "only-in-the-venv" in run("dpkg -i /debs/this.deb")
        run("dpkg --remove backlight-stack")
        assert python_of_the_daemon() == "/opt/release/bin/python"

        BOARD.write_text(good)
        run("dpkg -i /debs/this.deb")
    assert python_of_the_daemon() == "/usr/bin/python3"
    assert in_etc() == {"backlight.service", "backlight-idle.conf"}
    enabled = UNIT.parent / "multi-user.target.wants" / UNIT.name
    assert enabled.resolve() == Path("/usr/lib/systemd/system/backlight.service")
    assert (LINK.resolve(), service.show("Nice")) == (Path("/usr/bin/backlight"), "-1")
    assert_lit(leds)

    run("dpkg --remove backlight-stack")
    assert (BOARD.read_text(), json.loads(SAVED.read_text())["levels"]) == (good, LEVELS)
    assert not LINK.is_symlink()
