"""The brightness files under the installed service, with the tools that people already use."""

import errno
import os
import select
import signal
import socket
import sys
import time
from pathlib import Path

import pytest

from backlight.bus import libc
from tests.vm.rig import FIVE_CHIPS, FULL_MA, wait_for

CLASS, SYS = Path("/run/backlight/class"), Path("/sys/class/backlight")
COVER = "daemon: {sys_class: true}\n"

SBC = "import screen_brightness_control as s"
CLIENTS = [  # how each sets a percentage, and gets it
    (
        "brightnessctl -d panel set {}%",
        "sh -c 'brightnessctl -m -d panel | cut -d, -f4 | tr -d %'",
    ),
    ("light -s sysfs/backlight/panel -S {}", "light -s sysfs/backlight/panel -G"),
    (
        f"python -c \"{SBC}; s.set_brightness({{}}, method='sysfiles')\"",
        f"python -c \"{SBC}; print(*s.get_brightness(method='sysfiles'))\"",
    ),
]


def mounts():
    return sorted(
        line.split()[1] for line in Path("/proc/mounts").read_text().splitlines() if " fuse." in line
    )


def settled_ma(model):
    time.sleep(0.03)  # the AW99703 always ramps
    return model.current_ma


def panel_ma(level):
    return pytest.approx(FULL_MA["panel"] * ((level + 16) / 116) ** 3, rel=0.02)


def test_clients_and_permissions(service, rig, leds):
    service.install(FIVE_CHIPS + COVER)
    levels = iter(range(23, 100, 9))
    for user in ("root", "viewer"):
        for setter, getter in CLIENTS:
            rig.run(setter.format(level := next(levels)), user=user)
            assert settled_ma(leds["panel"]) == panel_ma(level), setter
            assert float(rig.run(getter, user=user).stdout) == level, getter
    for setter, _ in CLIENTS:
        rig.run(setter.format(5), user="guest", status=None)
        assert settled_ma(leds["panel"]) == panel_ma(level), setter
    assert rig.run("brightnessctl -d panel get", user="guest").stdout == f"{level}0\n"

    listed = rig.run("brightnessctl -m -l -c backlight", user="guest").stdout.splitlines()
    assert sorted(line.split(",")[0] for line in listed) == sorted([*FULL_MA, "reference"])
    rig.run("brightnessctl -d reference set 12")
    assert (SYS / "reference/actual_brightness").read_text() == "12\n"

    rig.refuse_i2c(1000)
    with pytest.raises(OSError, match="Input/output error"):
        (SYS / "panel/brightness").write_text("1")
    rig.refuse_i2c(0)

    for writers, allowed in [("guest", {"guest"}), ("everyone", {"guest", "viewer"}), ("video", {"viewer"})]:
        rig.board(FIVE_CHIPS + f"daemon: {{sys_class: true, writers: {writers}}}\n")
        service.systemctl("reload")
        for script in (f"echo 9 >{SYS}/small/brightness", "socat -u /dev/null UNIX:/run/backlight/socket"):
            results = {
                user: rig.run(["sh", "-c", script], user=user, status=None) for user in ("guest", "viewer")
            }
            assert {user for user, done in results.items() if done.returncode == 0} == allowed, script


def test_rpi_backlight(service, rig, leds):
    """It looks for this name, and writes no more than 255."""
    service.install(FIVE_CHIPS.replace("panel: {", "rpi_backlight: {max_brightness: 255, ") + COVER)
    for user, level in [("root", 40), ("viewer", 80)]:
        rig.run(f"rpi-backlight -b {level}", user=user)
        rig.run("rpi-backlight -p off", user=user)
        assert settled_ma(leds["panel"]) == 0
        rig.run("rpi-backlight -p on", user=user)
        assert settled_ma(leds["panel"]) == panel_ma(level)
    assert "Permission denied" in rig.run("rpi-backlight -b 5", user="guest", status=1).stderr
    assert rig.run(f"rpi-backlight {CLASS}/rpi_backlight --get-brightness", user="guest").stdout == "80\n"


CONTAINER = """
mount -t tmpfs tmpfs /mnt; cd /mnt; mkdir run sys; touch socket
mount --rbind /run/backlight run; mount --rbind /sys/class/backlight sys
mount --bind /run/backlight/socket socket
echo ready; exec sleep 1000
"""
IN_MODIFY = 2


def ask(path, request):
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(str(path))
        connection.sendall(f"{request}\n".encode())
        return connection.recv(100).decode()


def test_restarts_and_stops(service, rig, leds):
    service.install(FIVE_CHIPS + COVER)
    (SYS / "small/bl_power").write_text("2")
    stored = service.show("NFileDescriptorStore")
    container = rig.start(["unshare", "--mount", "sh", "-ec", CONTAINER])
    assert container.stdout.readline() == "ready\n"
    inside, levels = Path(f"/proc/{container.pid}/root/mnt"), iter(range(20, 100, 5))

    def kill_in_mid_write():
        rig.interrupt(signal.SIGKILL)
        with pytest.raises(OSError, match=os.strerror(errno.ECONNABORTED)):
            (SYS / "laptop/brightness").write_text("900")

    with (
        open(SYS / "panel/brightness", "r+b", buffering=0) as held,
        open(SYS / "panel/actual_brightness", "rb", buffering=0) as polled,
        open(libc.call("inotify_init1", os.O_NONBLOCK), "rb", buffering=0) as watcher,
        select.epoll() as poller,
    ):
        libc.call(
            "inotify_add_watch", watcher.fileno(), str(inside / "sys/panel/actual_brightness"), IN_MODIFY
        )
        poller.register(polled, select.EPOLLPRI)
        for end in (kill_in_mid_write, lambda: service.systemctl("restart --no-block")):
            polled.read(9)
            assert poller.poll(0) == []
            pid = service.pid
            end()
            wait_for(lambda: not os.path.exists(f"/proc/{pid}"))  # noqa: B023
            held.write(b"%d0" % (level := next(levels)))  # it waits for the next daemon
            assert settled_ma(leds["panel"]) == panel_ma(level)
            assert poller.poll(5)
            assert os.pread(held.fileno(), 9, 0) == os.pread(polled.fileno(), 9, 0) == b"%d0\n" % level
            service.wait_for_successor(pid)

            for path in ("sys", "run/class"):
                (inside / path / "panel/brightness").write_text(f"{(level := next(levels))}0")
                assert settled_ma(leds["panel"]) == panel_ma(level)
            assert select.select([watcher], [], [], 20)[0]  # the helper has started
            for path in ("socket", "run/socket"):
                time.sleep(0.2)
                watcher.read(4096)
                assert ask(inside / path, f"set {next(levels)}") == "ok\n"
                assert select.select([watcher], [], [], 5)[0]
            polled.seek(0)
            assert mounts() == [str(CLASS), str(SYS)]
            assert (SYS / "small/bl_power").read_text() == "2\n"
            assert (SYS / "reference/type").read_text() == "raw\n"
            assert service.show("NFileDescriptorStore") == stored

        service.systemctl("stop")
        with pytest.raises(OSError, match=os.strerror(errno.ENOTCONN)):
            held.write(b"1")
    assert mounts() == []
    assert os.listdir(SYS) == ["reference"]
    assert not CLASS.parent.exists()


def test_no_client_waits_for_a_daemon_that_cannot_start(service, rig, leds):
    service.install()
    (folder := Path("/run/systemd/system/backlight.service.d")).mkdir()
    (folder / "broken.conf").write_text("[Service]\nExecStartPre=/usr/bin/test ! -e /run/broken\n")
    rig.run("systemctl daemon-reload")
    python = Path(sys.executable)
    Path("/run/whole").touch()
    # First the daemon alone fails, and then every step of the unit.
    for before, after in [("/run/whole", "/run/broken"), (python, f"{python}.away")]:
        with open(CLASS / "panel/brightness", "wb", buffering=0) as held:
            os.rename(before, after)
            try:
                os.kill(pid := service.pid, signal.SIGKILL)
                wait_for(lambda: not os.path.exists(f"/proc/{pid}"))
                with pytest.raises(OSError, match=r"abort|not connected"):
                    held.write(b"1")
            finally:
                os.rename(after, before)
        service.wait_for_successor(pid)
        assert (CLASS / "panel/brightness").read_text() == "500\n"


def test_sysfs_is_covered_only_on_request_and_no_link_is_followed(service, rig, leds, tmp_path):
    service.install()
    assert mounts() == [str(CLASS)]
    rig.board(FIVE_CHIPS + COVER)
    service.systemctl("reload")
    assert "sys_class has changed; run `sudo backlight apply`" in service.journal()

    (tmp_path / "kept").touch()
    rig.run(f"umount -l {CLASS}")
    CLASS.rmdir()
    CLASS.symlink_to(tmp_path)
    service.systemctl("restart")
    assert mounts() == [str(CLASS), str(SYS)]
    assert os.listdir(tmp_path) == ["kept"]


def test_without_fuse_the_service_still_lights_the_panel(service, rig, leds):
    os.rename("/dev/fuse", "/dev/fuse.away")
    try:
        service.install(FIVE_CHIPS + COVER)
    finally:
        os.rename("/dev/fuse.away", "/dev/fuse")
    rig.run("backlight set 70", user="viewer")
    assert settled_ma(leds["panel"]) == panel_ma(70)
    assert service.journal().count("no brightness files") == 1
    assert mounts() == []
