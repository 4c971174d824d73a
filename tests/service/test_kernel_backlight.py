"""`chip: kernel` under the installed service, beside `sys_class` and systemd-backlight."""

import json
import shutil
import time
from pathlib import Path

import backlight
from tests.vm.pins import Light
from tests.vm.rig import wait_for

TOUCH = "backlights:\n  touch:\n    chip: kernel\n    device: 10-0045\n"
RESTORER = "systemd-backlight@backlight:10-0045.service"
SYSTEMDS_LEVELS = Path("/var/lib/systemd/backlight")


def shown(rig):
    return [event.brightness for event in rig.log(Light)]


def mode_change(rig):
    rig.output(False)
    rig.output(True)


def level():
    with backlight.open() as light:
        return light.level


def test_it_lives_beside_sys_class_and_systemd_backlight(service, rig):
    device = rig.display(255, "non-linear")
    rig.run("udevadm settle")
    rig.run(f"systemctl start {RESTORER}")
    try:
        service.install(f"{TOUCH}daemon: {{sys_class: true}}\n")
        assert level() == 100
        rig.run("brightnessctl -d touch set 80%", user="viewer")
        assert shown(rig)[-1] == 204
        rig.run("brightnessctl -d 10-0045 set 102", user="viewer")
        wait_for(lambda: level() == 40)
        service.kill()
        assert (level(), shown(rig)) == (40, [102])

        # In the dark, systemd saves no frame of the fade.
        with backlight.open() as light:
            light.off(fade=0.2)
            assert (device / "bl_power").read_text() == "4\n"
            rig.run(f"systemctl stop {RESTORER}")
            (saved,) = SYSTEMDS_LEVELS.glob("*10-0045")
            assert saved.read_text() == "0\n"
            light.set(60)

        # A boot on which systemd's restore comes after ours.
        service.systemctl("stop")
        device = rig.display(255, "non-linear")
        rig.run("udevadm settle")
        rig.run(f"systemctl stop {RESTORER}")
        saved.write_text("20\n")
        (device / "brightness").write_text("255")
        shown(rig)
        service.systemctl("start")
        rig.run(f"systemctl start {RESTORER}")
        time.sleep(0.3)
        assert (shown(rig), level()) == ([153, 20, 153], 60)
        (device / "brightness").write_text("20")
        wait_for(lambda: level() == 8)
        service.systemctl("stop")
        assert json.loads(Path("/var/lib/backlight/levels.json").read_text())["levels"] == {"touch": 8}
    finally:
        rig.run(f"systemctl stop {RESTORER}")
        shutil.rmtree(SYSTEMDS_LEVELS, ignore_errors=True)


def test_a_night_stays_dark_through_a_reload_a_shutdown_and_a_boot(service, rig):
    def state():
        with backlight.open() as light:
            status = light.status()
        return status.level, status.power, status.source, status.hold

    day, night = (time.strftime("%H:%M", time.localtime(time.time() - ago_s)) for ago_s in (7200, 3600))
    rig.display(255, "non-linear")
    rig.run("udevadm settle")
    try:
        service.install(f"{TOUCH}    schedule: {{{day}: 40%, {night}: off}}\n")
        assert shown(rig)[-1] == 0
        mode_change(rig)
        service.kill()
        mode_change(rig)
        assert (set(shown(rig)), state()) == ({0}, (40, False, "schedule", None))

        device = rig.display(255, "non-linear")  # its driver is loaded again, and nobody asks the daemon
        wait_for(lambda: (device / "brightness").read_text() == "0\n", 8)
        rig.run(f"systemctl stop {RESTORER}")
        assert state() == (40, False, "schedule", None)

        shown(rig)
        rig.shut_down()
        mode_change(rig)  # the console returns
        assert set(shown(rig)) == {0}

        # A boot on which the output is enabled after the daemon has started.
        rig.display(255, "non-linear")
        rig.output(False)
        rig.run("systemctl start multi-user.target")
        rig.output(True)
        assert (set(shown(rig)), state()) == ({0}, (40, False, "schedule", None))
        rig.run("backlight on")
        assert shown(rig)[-1] == 102
    finally:
        rig.run("systemctl start basic.target")
        rig.run(f"systemctl stop {RESTORER}")
        shutil.rmtree(SYSTEMDS_LEVELS, ignore_errors=True)
