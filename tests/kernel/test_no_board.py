"""The kernel's backlights with no board file, and under a name that has changed."""

import os
import sys
from pathlib import Path

import backlight
from tests.vm.rig import wait_for

REFERENCE = Path("/sys/class/backlight/reference")
OLD = "backlights:\n  touch: {chip: kernel, device: 10-0045}\n"


def brightness(device):
    return int((device / "actual_brightness").read_text())


def test_with_no_board_file_each_has_its_own_name(rig):
    display = rig.display(255)
    assert backlight.names() == ["10-0045", "reference"]
    imports = rig.run([sys.executable, "-X", "importtime", "-m", "backlight", "set", "40"]).stderr
    assert ("backlight.board" in imports, "yaml" in imports) == (True, False)
    with backlight.open("reference") as light:
        light.set(50)
    assert (brightness(display), brightness(REFERENCE)) == (29, 500)
    assert "with no board file" in rig.run("backlight check").stdout


def test_the_only_one_stands_in_until_the_named_one_comes(rig):
    rig.board(OLD)
    assert "its only one, reference, is used" in rig.run("backlight set 40").stderr
    assert brightness(REFERENCE) == 400
    assert "its only one" in rig.run("backlight check").stdout
    daemon = rig.start("backlight daemon")
    try:
        wait_for(lambda: os.path.exists("/run/backlight/socket"))
        with backlight.open() as light:
            light.set(20)
            assert (brightness(REFERENCE), "its only one" in str(light.status().warnings)) == (200, True)
            display = rig.display(100, "non-linear")
            wait_for(lambda: light.status().steps == 100)
            light.set(70)
        assert (brightness(display), brightness(REFERENCE)) == (70, 200)
    finally:
        daemon.terminate()
        print(daemon.communicate())


def test_none_stands_in_for_one_of_several(rig):
    rig.board(OLD + "  other: {chip: kernel, device: reference}\n")
    before = brightness(REFERENCE)
    assert "no backlight named 10-0045" in rig.run("backlight set 41", status=1).stderr
    assert brightness(REFERENCE) == before
