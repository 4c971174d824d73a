"""A presence sensor and keep-awake claims, in the installed service."""

import socket
import time

import pytest

import backlight
from backlight.bus import PwmOutput
from backlight.fake.models.pwm import PwmLeds
from tests.vm.rig import wait_for

BOARD = "backlights:\n  mirror: {chip: pwm, pwm: GPIO18, idle: {off_after: 1s, presence: %s}}\n"


@pytest.mark.parametrize(("pin", "active"), [("GPIO27", True), ("{pin: GPIO27, active_low: true}", False)])
def test_a_mirror_with_no_touchscreen(service, rig, plug, pin, active):
    def stays_lit():
        time.sleep(2)
        return leds.current_ma > 0

    leds = rig.attach(PwmLeds(pwm=PwmOutput(18)))
    rig.drive(27, active)
    rig.board(BOARD % pin)
    words = f"GPIO27 is {'high' if active else 'low'}, so someone is there"
    assert words in rig.run("backlight check", status=None).stdout
    service.install()
    assert stays_lit()
    service.kill()
    assert stays_lit()
    assert words in rig.run("backlight check", user="viewer", status=None).stdout
    for there in (False, True, False):
        rig.drive(27, there == active)
        wait_for(lambda there=there: (leds.current_ma > 0) == there, 3)
    if not active:
        return

    with socket.socket(socket.AF_UNIX) as client:  # it never connects again
        client.connect("/run/backlight/socket")
        client.sendall(b"keep-awake program=print\n")
        client.shutdown(socket.SHUT_WR)
        assert client.recv(99) == b"ok\n"
        service.kill()
        service.systemctl("restart")
        assert stays_lit()
        with backlight.open() as light:
            assert light.status().hold.endswith("(print)")
    wait_for(lambda: leds.current_ma == 0, 3)
