"""`chip: gpio` on a real GPIO line, beside a real DRM connector."""

import subprocess
from pathlib import Path

import backlight
from tests.vm.pins import Edge
from tests.vm.rig import wait_for

HAT = "backlights:\n  hat: {chip: gpio, enable: GPIO22%s}\n"


def edges(rig):
    return [edge.high for edge in rig.log(Edge)]


def test_every_level_is_lit_and_a_fade_is_one_edge(rig):
    rig.board(HAT % "")
    rig.run("backlight off", user="pi")
    rig.log()
    with backlight.open() as light:
        for level in (0.1, 100, 7, 0):
            light.set(level, fade=0.1)
    assert edges(rig) == [True, False]


def test_it_is_dark_while_the_output_is(rig):
    subprocess.run(["modprobe", "virtio-gpu"], check=True)
    blank = Path("/sys/class/graphics/fb0/blank")
    wait_for(blank.exists)
    blank.write_text("0")
    rig.board(HAT % ", follow_display: true")
    assert any("serving" in line for line in rig.start("backlight daemon").stderr)
    assert edges(rig)[-1:] == [True]
    for number, high in (("4", False), ("0", True)):
        blank.write_text(number)
        assert wait_for(lambda: edges(rig)) == [high]
