"""Installing the working tree over each release, while its service runs, leaves the light as it was.

This process has the working tree's modules, and must import no more of them while the release stands in their
place. So the test reaches the product only through its command, socket and files.
"""

import json
import re
import socket
import subprocess
import sys
import sysconfig
import time
from pathlib import Path

import pytest

from tests.vm.inputs import TOUCH
from tests.vm.pins import Edge, Light, Transfer
from tests.vm.rig import DEVICE_TREE, FIVE_CHIPS, FULL_MA, wait_for

WORKING_TREE = Path("/vm/working-tree")
SITE_PACKAGES = Path(sysconfig.get_path("purelib")).relative_to(sys.prefix)
INSTALLED = ("bin/backlight", f"{SITE_PACKAGES}/backlight", f"{SITE_PACKAGES}/backlight_stack-*.dist-info")
FILES = Path("/run/backlight/class")

# Each backlight's level, power, source and faults.
STATES = {
    "panel": (37, True, "user", ["string-2-open"]),
    "keys": (71, True, "user", []),
    "small": (62.5, False, "user", []),
    "laptop": (44, True, "schedule", []),
    "tv": (83, True, "user", []),  # held against a schedule of 20%
}


def replace_package(source):
    """Do what pip does, which the guest lacks: remove the installed files, and write the new ones."""
    script = f"rm -rf {' '.join(INSTALLED)} && cp -a {source}/. ."
    subprocess.run(script, shell=True, cwd=sys.prefix, check=True)


@pytest.fixture
def release(service, version):
    """The release is in /opt/backlight. Afterwards the working tree is back, before `service` cleans up."""
    if not (source := Path(f"/vm/release-{version}")).exists():
        pytest.fail(Path("/vm/release-error").read_text(), pytrace=False)
    if not WORKING_TREE.exists():
        script = f"mkdir {WORKING_TREE} && cp -a --parents {' '.join(INSTALLED)} {WORKING_TREE}"
        subprocess.run(script, shell=True, cwd=sys.prefix, check=True)
    try:
        leds = service.rig.load(persist=False).five_chips()  # a lost descriptor then shows as an edge
        replace_package(source)
        yield leds
    finally:
        replace_package(WORKING_TREE)


def ask(request):
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect("/run/backlight/socket")
        connection.sendall(f"{request}\n".encode())
        with connection.makefile() as answers:
            word, _, result = answers.readline().strip().partition(" ")
    assert word == "ok", result
    return result


def states():
    rows = (json.loads(ask(f"status device={name}")) for name in STATES)
    return {row["name"]: (row["level"], row["power"], row["source"], row["faults"]) for row in rows}


def changes(rig):
    return [event for event in rig.log() if not isinstance(event, Transfer) or event.is_write]


def board():
    """The schedules' one entry has just passed, so that no later one ends a hold during the test."""
    entry = time.strftime("%H:%M", time.localtime(time.time() - 3600))
    text = FIVE_CHIPS.replace("r_set: 61.9k", f"r_set: 61.9k, schedule: {{{entry}: 44%}}")
    return f"{text}    schedule: {{{entry}: 20%}}\nmqtt: {{host: 127.0.0.1}}\n"


def mqtt_ids(service, count):
    """Wait until so many daemons have connected, and give the ID of each."""

    def logged():
        time.sleep(0.3)
        found = re.findall(r"mqtt: connected .* ID (\w+)", service.journal())
        return found if len(found) >= count else None

    return wait_for(logged, 60)


@pytest.mark.parametrize(
    ("version", "steps"),
    [("0.1", ("restart", "install")), ("0.1", ("install",)), ("0.2", ("restart", "install"))],
    ids=str,
)
def test_an_upgrade_moves_no_pin_and_loses_no_level(release, service, rig, steps):
    leds = release
    (DEVICE_TREE / "serial-number").write_text("100000001a2b3c4d\0")  # a part of the MQTT ID
    rig.start("mosquitto")  # with no settings, it serves loopback only
    service.install(board())
    for name, (level, _, source, _) in STATES.items():
        if source == "user":
            ask(f"set {level} device={name}")
    ask("off device=small")
    rig.flags(0x40)  # string 2 is open, and the flag clears once it has been read
    wait_for(lambda: states() == STATES)
    (released_id,) = mqtt_ids(service, 1)
    assert changes(rig)

    replace_package(WORKING_TREE)
    assert rig.run("backlight -d keys get", user="viewer").stdout == "71\n"  # from the release's daemon
    for count, step in enumerate(steps, 2):
        pid = service.pid
        if step == "restart":
            service.systemctl("restart")
            service.systemctl("reload")  # both by the release's unit
        else:
            service.install()
        assert service.pid != pid
        assert mqtt_ids(service, count) == [released_id] * count
        assert states() == STATES, step
        for name, (level, power, _, faults) in STATES.items():
            read = [(FILES / name / file).read_text() for file in ("brightness", "bl_power", "faults")]
            assert read == [f"{level * 10:g}\n", "0\n" if power else "4\n", " ".join(faults) + "\n"], step
        assert changes(rig) == [], step
    assert [path.name for path in Path("/etc/udev/rules.d").iterdir()] == ["10-backlight-stack.rules"]
    assert "Before=basic.target" in Path("/etc/systemd/system/backlight.service").read_text()
    assert "Traceback" not in service.journal()
    assert "string-2-open" in rig.run("backlight status", status=1).stdout

    ask("set -1% device=keys")
    assert len(rig.log(Edge)) == 2  # one pulse: the count was carried over
    assert leds["small"].current_ma == 0
    ask("on device=small")
    assert leds["small"].current_ma == pytest.approx(FULL_MA["small"] * 0.31, abs=0.02)  # level 62.5
    (FILES / "panel/brightness").write_text("1000")
    wait_for(lambda: leds["panel"].string_currents_ma == pytest.approx((20, 0, 20)))
    assert rig.violations == []

    service.systemctl("stop")
    saved = json.loads(Path("/var/lib/backlight/levels.json").read_text())["levels"]
    assert (saved["panel"], saved["small"], saved["tv"]) == (100, 62.5, 83)


@pytest.mark.parametrize("version", ["0.1", "0.2"])
def test_an_upgrade_keeps_a_hold_and_the_dark_of_idle(release, service, rig, plug, version):
    leds, entry = release, time.strftime("%H:%M", time.localtime(time.time() - 3600))
    keys = f"schedule: {{{entry}: 20%}}, idle: {{off_after: 2s}}"
    text = FIVE_CHIPS.replace("r_set: 61.9k", f"r_set: 61.9k, {keys}")
    names = ["laptop"]
    if version != "0.1":  # which had no `chip: kernel`
        rig.display(255, "non-linear")
        text += f"  touch: {{chip: kernel, device: 10-0045, {keys}}}\n"
        names.append("touch")

    def shown():
        rows = [json.loads(ask(f"status device={name}")) for name in names]
        return {(row["level"], row["power"], row["source"], bool(row["step"])) for row in rows}

    screen = plug(*TOUCH)
    service.install(text)
    for name in names:
        ask(f"set 80 device={name}")
    wait_for(lambda: shown() == {(80, True, "idle", False)})
    changes(rig)

    replace_package(WORKING_TREE)
    assert "newer code" in rig.run("backlight apply").stdout
    assert shown() == {(80, True, "idle", False)}
    if "touch" in names:
        rig.output(False)
        rig.output(True)
    assert [event for event in changes(rig) if not isinstance(event, Light) or event.brightness] == []
    screen.tap()
    wait_for(lambda: shown() == {(80, True, "user", True)})
    assert leds["laptop"].peak_ma == pytest.approx(FULL_MA["laptop"] * 0.567, abs=0.05)  # level 80
