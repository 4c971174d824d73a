"""`follow_display` on a real DRM connector, which the console and sway switch."""

import os
import shutil
import signal
import time
from pathlib import Path

import pytest

from backlight.bus import PwmOutput
from backlight.fake.models.pwm import PwmLeds
from tests.vm.rig import wait_for

BOARD = "backlights:\n  hat: {chip: pwm, pwm: GPIO18, follow_display: true}\n"
BLANK = Path("/sys/class/graphics/fb0/blank")


@pytest.fixture
def lit(rig):
    """Starts the daemon before there is a GPU. Gives a function that waits for the light or the dark."""
    leds = rig.attach(PwmLeds(pwm=PwmOutput(18)))
    rig.board(BOARD)
    daemon = rig.start("backlight daemon")

    def lit(wanted, timeout_s=10):
        wait_for(lambda: (leds.current_ma > 0) == wanted, timeout_s)

    lit(True)
    rig.run("modprobe virtio-gpu")
    wait_for(BLANK.exists)
    yield lit
    daemon.terminate()
    daemon.wait()


def test_the_consoles_blanking(rig, lit):
    for number in (4, 0, 4, 0):
        BLANK.write_text(str(number))
        lit(number == 0)
    BLANK.write_text("4")
    lit(False)
    driver = Path("/sys/bus/virtio/drivers/virtio_gpu")
    (device,) = (each.name for each in driver.glob("virtio*"))
    (driver / "unbind").write_text(device)
    lit(True)
    (driver / "bind").write_text(device)


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_sway_blanks_it_and_then_goes(rig, lit, ending):
    (card,), folder = Path("/dev/dri").glob("card*"), Path(f"/tmp/backlight-sway-{ending}")
    folder.mkdir()
    (folder / "config").write_text("xwayland disable\nswaybg_command -\n")
    for path in (card, folder):
        shutil.chown(path, "pi")  # sway refuses to run as root
    env = {"XDG_RUNTIME_DIR": str(folder), "SWAYSOCK": str(folder / "socket"), "WLR_RENDERER": "pixman"}
    env |= {"LIBSEAT_BACKEND": "builtin", "SEATD_VTBOUND": "0", "WLR_DRM_DEVICES": str(card)}
    sway = rig.start(f"sway -c {folder}/config", user="pi", env=env | {"WLR_LIBINPUT_NO_DEVICES": "1"})
    wait_for(lambda: (folder / "socket").exists() or sway.poll() is not None, 120)
    assert sway.poll() is None, sway.communicate()
    for word in ("off", "on", "off"):
        rig.run(["swaymsg", f"output * dpms {word}"], env=env)
        lit(word == "on")
    os.kill(sway.pid, ending)
    sway.wait()
    lit(True)
    time.sleep(0.5)
    lit(True, 0)
