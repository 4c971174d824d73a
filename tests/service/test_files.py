"""The brightness files under the installed service, with the tools that people already use."""

import errno
import os
import time
from pathlib import Path

import pytest

from tests.vm.rig import FIVE_CHIPS, FULL_MA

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


def test_restarts_and_stops(service, leds):
    service.install(FIVE_CHIPS + COVER)
    (SYS / "panel/brightness").write_text("345")
    (SYS / "panel/bl_power").write_text("2")
    stored = service.show("NFileDescriptorStore")
    for restart in (service.kill, lambda: service.systemctl("restart")):
        with open(SYS / "panel/brightness", "wb", buffering=0) as held:
            restart()
            with pytest.raises(OSError, match=os.strerror(errno.ENOTCONN)):
                held.write(b"1")
        assert mounts() == [str(CLASS), str(SYS)]
        assert [(SYS / "panel" / name).read_text() for name in ("brightness", "bl_power")] == ["345\n", "2\n"]
        assert (SYS / "reference/type").read_text() == "raw\n"
        assert service.show("NFileDescriptorStore") == stored
    service.systemctl("stop")
    assert mounts() == []
    assert os.listdir(SYS) == ["reference"]
    assert not CLASS.parent.exists()


def test_sysfs_is_covered_only_on_request_and_no_link_is_followed(service, rig, leds, tmp_path):
    service.install()
    assert mounts() == [str(CLASS)]
    rig.board(FIVE_CHIPS + COVER)
    service.systemctl("reload")
    assert "sys_class has changed; restart" in service.journal()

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
