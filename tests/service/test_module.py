"""The kernel module's devices under the installed service, with libudev, logind and Waybar."""

import os
import signal
import subprocess
import time
from contextlib import closing
from pathlib import Path

import pytest

from tests.service.test_files import CLASS, COVER, SYS, mounts, panel_ma, settled_ma
from tests.service.test_upgrade import WORKING_TREE, changes, release, replace_package  # noqa: F401
from tests.support import seat
from tests.vm.inputs import REL
from tests.vm.rig import BOARD, FIVE_CHIPS, FULL_MA, wait_for

NODE, PANEL = Path("/dev/ubacklight"), SYS / "panel"
BLACKLIST = Path("/etc/modprobe.d/optional.conf")
DKMS_SOURCE = Path("/usr/src/backlight-stack-0/dkms.conf")


@pytest.fixture(autouse=True)
def _installed():
    """The module is there for the unit to load. It can be removed only once the service has let go of it."""
    hidden = BLACKLIST.rename(BLACKLIST.with_suffix(".away"))
    yield
    hidden.rename(BLACKLIST)
    subprocess.run(["modprobe", "-r", "ubacklight"], check=True)


def listed_by_libudev(rig):
    paths = rig.run("udevadm trigger --dry-run --verbose --subsystem-match=backlight").stdout.split()
    return sorted(os.path.basename(path) for path in paths)


def checked(rig):
    lines = rig.run("backlight check", status=None).stdout.splitlines()
    return [line for line in lines if "kernel module" in line]


def may(rig, script):
    users = ("root", "backlight", "pi", "guest")
    return {
        user
        for user in users
        if not rig.run(["sh", "-c", script], user=user, cwd="/", status=None).returncode
    }


def test_libudev_logind_and_permissions(service, rig, leds):
    saved = Path("/var/lib/systemd/backlight/backlight:panel")
    saved.parent.mkdir(parents=True, exist_ok=True)
    saved.write_text("900\n")
    service.install(FIVE_CHIPS + COVER)
    rig.run("udevadm settle")
    assert mounts() == [str(CLASS)]
    assert listed_by_libudev(rig) == sorted([*FULL_MA, "reference"])
    assert "/sys/class/backlight/panel is a real device" in checked(rig)[0]
    assert may(rig, f": <{NODE}") == may(rig, f": >{NODE}") == {"root", "backlight"}

    units = rig.run("systemctl list-units --all --plain --no-legend systemd-backlight@*").stdout
    assert not [name for name in FULL_MA if f":{name}." in units]
    assert settled_ma(leds["panel"]) == panel_ma(50)

    call = "busctl call org.freedesktop.login1 /org/freedesktop/login1/session/auto"
    call = f"{call} org.freedesktop.login1.Session SetBrightness ssu backlight panel".split()
    with seat.logind(rig):
        rig.run([*seat.at_seat("guest", "--wait", "--pipe"), *call, "700"])
        assert settled_ma(leds["panel"]) == panel_ma(70)
        rig.run([*call, "100"], user="guest", status=1)  # with no seat
    assert rig.run("backlight get").stdout == "70\n"
    rig.run("brightnessctl -d panel set 30%", user="viewer")
    assert settled_ma(leds["panel"]) == panel_ma(30)

    for writers, allowed in [("guest", {"guest"}), ("everyone", {"guest", "pi"}), ("video", {"pi"})]:
        rig.board(FIVE_CHIPS + f"daemon: {{sys_class: true, writers: {writers}}}\n")
        service.systemctl("reload")
        rig.run("udevadm settle")
        for name in ("brightness", "bl_power"):
            assert may(rig, f"echo 0 >{SYS}/small/{name}") - {"root", "backlight"} == allowed


def test_the_devices_outlast_the_daemon_but_not_the_service(service, rig):
    leds = rig.load(persist=False).five_chips()
    service.install(FIVE_CHIPS.replace("keys:", "'1:keys':") + COVER)
    (SYS / "small/bl_power").write_text("2")
    stored = service.show("NFileDescriptorStore")
    with (
        open(PANEL / "brightness", "r+b", buffering=0) as held,
        open(SYS / "1:keys/brightness", "rb", buffering=0) as other,
    ):
        for level, end in [(20, service.kill), (30, lambda: service.systemctl("restart"))]:
            changes(rig)
            end()
            assert changes(rig) == []
            held.write(b"%d0" % level)
            assert settled_ma(leds["panel"]) == panel_ma(level)

        os.kill(pid := service.pid, signal.SIGKILL)
        start_s = time.monotonic()
        held.write(b"800")
        assert time.monotonic() - start_s < 0.5
        service.wait_for_successor(pid)
        assert settled_ma(leds["panel"]) == panel_ma(80)
        assert (other.read(9), (SYS / "small/bl_power").read_text()) == (b"500\n", "2\n")
    assert service.show("NFileDescriptorStore") == stored

    rig.board(FIVE_CHIPS)
    service.systemctl("restart")
    wait_for(lambda: os.listdir(SYS) == ["reference"])
    for text, verb in [(FIVE_CHIPS + COVER, "stop"), ("nonsense", "restart")]:
        rig.board(FIVE_CHIPS + COVER)
        service.systemctl("restart")
        assert PANEL.exists()
        BOARD.write_text(text)
        service.systemctl(verb, status=None)
        wait_for(lambda: os.listdir(SYS) == ["reference"])
    assert "Traceback" not in service.journal()


def test_without_the_module_the_service_mounts_the_files_and_check_says_so(service, rig, leds):
    BLACKLIST.write_text("blacklist ubacklight\n")
    service.install(FIVE_CHIPS + COVER)
    assert "ubacklight" not in service.journal()  # not even from systemd, about the node that the unit names
    (line,) = checked(rig)
    assert ("backlight-stack-dkms" in line, "warning" in line) == (True, False)

    DKMS_SOURCE.parent.mkdir()
    try:
        DKMS_SOURCE.touch()  # as after a kernel upgrade for which DKMS could not build it
        service.systemctl("restart")
    finally:
        DKMS_SOURCE.unlink()
        DKMS_SOURCE.parent.rmdir()
    (line,) = checked(rig)
    assert ("warning" in line, f"missing from Linux {os.uname().release}" in line) == (True, True)
    assert mounts() == [str(CLASS), str(SYS)]
    (PANEL / "brightness").write_text("600")
    assert settled_ma(leds["panel"]) == panel_ma(60)


@pytest.mark.parametrize("version", ["0.2"])
def test_an_upgrade_from_the_mount_moves_no_pin(release, service, rig):  # noqa: F811
    rig.run("modprobe ubacklight")
    service.install(FIVE_CHIPS + COVER)
    (PANEL / "brightness").write_text("370")
    time.sleep(0.1)
    assert changes(rig)

    replace_package(WORKING_TREE)
    with open(PANEL / "brightness", "rb", buffering=0) as held:
        service.systemctl("restart")  # by the release's unit, which does not allow the module's node
        assert (mounts(), held.read(9)) == ([str(CLASS), str(SYS)], b"370\n")
    assert "could not open /dev/ubacklight" in checked(rig)[0]

    service.install()
    assert (mounts(), (PANEL / "brightness").read_text()) == ([str(CLASS)], "370\n")
    assert "panel" in listed_by_libudev(rig)
    assert changes(rig) == []
    (PANEL / "brightness").write_text("600")
    assert settled_ma(release["panel"]) == panel_ma(60)


def test_waybar_shows_and_changes_the_level(service, rig, leds, plug):
    """Its user is not in `video`, so the change can only go through logind."""
    service.install(FIVE_CHIPS + COVER)
    rig.run("modprobe virtio-gpu")
    mouse = plug(seat.WHEEL_MOUSE)
    rig.run("udevadm settle")
    with seat.logind(rig), closing(seat.Desktop(rig, "guest", "panel")) as desktop:
        wait_for(lambda: time.sleep(1) or desktop.shown_percent() == 50, 120)
        rig.run("backlight set 20")
        wait_for(lambda: desktop.shown_percent() == 20)

        mouse.send((REL, 0, -2000), (REL, 1, -2000), (REL, 0, 20), (REL, 1, 20))
        time.sleep(0.5)
        mouse.send((REL, seat.REL_WHEEL, 1))
        wait_for(lambda: desktop.shown_percent() == 30)
        assert settled_ma(leds["panel"]) == panel_ma(30)
