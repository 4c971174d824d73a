"""The unit: who may use it, reloading it, and its sandbox."""

import fcntl
import json
import os
import re
import shutil
import socket
import struct
import sys
import time
from pathlib import Path

import pytest

import backlight
from backlight import install
from backlight.api import remote
from tests.vm.pins import Edge, Pwm
from tests.vm.rig import FIVE_CHIPS, FULL_MA, wait_for

UI_DEV_CREATE = 0x5501

# Run inside the unit's sandbox. It reports what each attempt gives, or None.
PROBE = """
import glob, json, os, socket, ssl, subprocess, sys

def read(path):
    with open(path, errors="replace") as file:
        return file.read().strip()

look_up = "import socket; print(socket.getaddrinfo('rig', 1, socket.AF_INET)[0][4][0])"
attempts = {
    "input": lambda: os.open(sys.argv[2], os.O_RDONLY) > 0,
    "network": lambda: bool(socket.create_connection(("127.0.0.1", int(sys.argv[1])), 2)),
    "name": lambda: subprocess.check_output([sys.executable, "-ISc", look_up], text=True).strip(),
    "authorities": lambda: bool(read(ssl.get_default_verify_paths().cafile)),
    "light": lambda: read(glob.glob("/sys/bus/iio/devices/*/in_illuminance_raw")[0]),
    "zone": lambda: read("/etc/localtime")[:4],
    "home": lambda: os.listdir("/home"),
    "shared": lambda: bool(open("/var/shared/file", "w")),
}
results = {}
for name, attempt in attempts.items():
    try:
        results[name] = attempt()
    except OSError:
        results[name] = None
with open("/run/backlight/probe.json", "w") as file:
    json.dump(results, file)
"""
BASE = {"input": None, "network": None, "home": None, "shared": None}
BASE |= {"name": "127.0.0.1", "authorities": True, "light": "120", "zone": "TZif"}


def assert_sound(rig):
    verified = rig.run("systemd-analyze verify backlight.service")
    assert verified.stdout + verified.stderr == ""
    report = rig.run("systemd-analyze security backlight.service").stdout
    exposure = float(re.search(r"Overall exposure level for \S+ ([\d.]+)", report)[1])
    print(f"exposure {exposure}")
    assert exposure <= 2.5


def test_the_daemon_has_no_privilege_but_real_time_bursts(running):
    status = Path(f"/proc/{running.pid}/status").read_text()
    assert re.search(r"^Uid:\t[1-9]", status, re.MULTILINE)
    assert "CapBnd:\t0000000000000000" in status
    running.rig.log()
    remote.ask("set", "80", device="keys")
    assert {edge.realtime for edge in running.rig.log(Edge)} == {True}


def test_video_may_set_and_others_are_told_the_group(running):
    running.rig.run("backlight -d small set 100", user="viewer")
    refused = running.rig.run("backlight -d small set 10", user="guest", status=1)
    assert "join group video" in refused.stderr
    assert running.leds["small"].current_ma == pytest.approx(FULL_MA["small"], rel=0.01)


@pytest.mark.parametrize(
    ("entry", "wire"),
    [
        ("{chip: aw99703, current: 20mA}", "0x36"),
        ("{chip: aw9656, enable: GPIO17, r_set: 7.5k}", "GPIO17"),
        ("{chip: aw9962e, pwm: GPIO18, r_set: 10}", "PWM"),
    ],
    ids=["i2c", "gpio", "pwm"],
)
def test_direct_access_beside_it_is_refused(running, tmp_path, entry, wire):
    (path := tmp_path / "board.yaml").write_text(f"backlights: {{other: {entry}}}")
    with pytest.raises(backlight.BacklightError, match=f"{wire}.* is held by the backlight daemon"):
        backlight.open(board=path)


def test_reload(running):
    rig, pid = running.rig, running.pid
    remote.ask("set", "100", device="small")
    rig.log()
    rig.board(FIVE_CHIPS.replace("r_set: 7.5k", "r_set: 1"))
    running.systemctl("reload", status=1)
    assert re.search(r"board.yaml:3: keys.r_set: .*\nnot reloaded", running.journal())
    assert remote.ask("get", device="small") == "100"
    assert rig.log(Edge | Pwm) == []

    rig.board(FIVE_CHIPS.replace("strings: 1}", "strings: 1, max_level: 50}"))
    running.systemctl("reload")
    assert running.leds["small"].current_ma == pytest.approx(0.184 * FULL_MA["small"], rel=0.02)
    assert rig.log(Edge) == []
    assert running.pid == pid


@pytest.fixture
def probe(running):
    """Gives what a process of the unit can reach."""
    rig = running.rig
    rig.add_light_sensor()
    rig.lux(100)
    rig.run("modprobe -a uinput evdev")
    rig.run("install -d -m 777 /var/shared")
    before = set(Path("/dev/input").glob("event*"))
    with open("/dev/uinput", "wb", buffering=0) as keyboard, socket.create_server(("127.0.0.1", 0)) as server:
        keyboard.write(struct.pack("80s4HI1024x", b"keyboard", 0, 0, 0, 0, 0))
        fcntl.ioctl(keyboard, UI_DEV_CREATE)
        rig.run("udevadm settle")
        (event,) = set(Path("/dev/input").glob("event*")) - before
        (folder := Path("/run/systemd/system/backlight.service.d")).mkdir(exist_ok=True)
        (folder / "probe.py").write_text(PROBE)
        command = f"{sys.executable} -I {folder}/probe.py {server.getsockname()[1]} {event}"
        (folder / "probe.conf").write_text(f"[Service]\nExecReload=\nExecReload={command}\n")
        rig.run("systemctl daemon-reload")

        def probe():
            running.systemctl("reload")
            return json.loads(Path("/run/backlight/probe.json").read_text())

        yield probe
    rig.remove_light_sensor()


def test_check_follows_the_board_file(running):
    def failures():
        rows = json.loads(running.rig.run("backlight check --json", status=None).stdout)
        return {row["topic"]: row["remedy"] for row in rows if row["verdict"] == "failure"}

    running.install(FIVE_CHIPS + "# a comment\n")
    running.rig.board(FIVE_CHIPS)
    assert failures() == {}
    running.rig.board(FIVE_CHIPS + "    idle: {dim_after: 20min}\n")
    assert "sudo backlight apply" in failures()["board file"]
    running.systemctl("reload", status=None)  # it fails if there are inputs, which the service may not open
    found = failures()
    assert "board file" not in found
    assert "sudo backlight apply" in found["service"]
    assert "warning: inputs" in running.rig.run("backlight list").stdout
    running.install(FIVE_CHIPS)


def test_the_sandbox_opens_only_as_far_as_the_board_needs(running, probe):
    rig = running.rig
    assert probe() == BASE
    assert_sound(rig)

    os.mkdir("/root/secrets", 0o700)
    Path("/root/secrets/100% word").write_text("swordfish\n")
    Path("/root/secrets/key").write_text("a key\n")
    Path("/etc/backlight/cert.pem").write_text("a certificate\n")
    running.install(
        FIVE_CHIPS
        + "    idle: {dim_after: 20min}\n"
        + "mqtt: {host: rig, username: me, password_file: /root/secrets/100% word,\n"
        + "  cert_file: /etc/backlight/cert.pem, key_file: /root/secrets/key}\n"
    )
    assert probe() == BASE | {"input": True, "network": True}
    secrets = Path(f"/proc/{running.pid}/root/run/credentials/backlight.service")  # as the daemon sees them
    assert (secrets / "mqtt-password").read_text() == "swordfish\n"
    assert (secrets / "mqtt-key").read_text() == "a key\n"
    assert_sound(rig)

    shutil.rmtree("/root/secrets")
    running.systemctl("restart")  # the light does not depend on them

    running.install(FIVE_CHIPS + '    schedule: {"00:00": 30}\n')
    assert probe() == BASE
    assert not install.IDLE.exists()
    assert not install.MQTT.exists()
    wait_for(lambda: time.sleep(0.2) or remote.ask("get", device="tv") == "30")
