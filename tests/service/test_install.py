"""`backlight install` and `uninstall`, from a machine without the service and back."""

import os
import pwd
import re
import shutil
import subprocess
from pathlib import Path

import pytest

import backlight
from backlight import install
from backlight.api import remote
from backlight.install import trust
from tests.vm.pins import Edge, Pwm, Transfer
from tests.vm.rig import BOARD, FIVE_CHIPS, FULL_MA

INSTALLED = (install.UNIT, install.RULES, install.SYSUSERS)


def test_refusals_and_a_dry_run_change_nothing(service, rig):
    rig.load(reference=False)  # or the kernel's backlight would be the board
    assert "backlight init" in rig.run("backlight install", status=2).stderr
    Path("/tmp/mine.yaml").write_text(FIVE_CHIPS)
    plan = rig.run("backlight install --dry-run --board /tmp/mine.yaml", user="guest").stdout
    assert all(f"would write {path}\n" in plan for path in (BOARD, *INSTALLED))

    module = Path(backlight.__file__).with_name("paths.py")
    os.chown(module, pwd.getpwnam("pi").pw_uid, -1)
    try:
        with pytest.raises(
            backlight.BacklightError, match=f"others can modify {module}.*sudo chown -R root:"
        ):
            install.install("/tmp/mine.yaml")
    finally:
        os.chown(module, 0, -1)
    assert not any(path.exists() for path in (BOARD, *INSTALLED))


def test_from_one_shot_commands_to_the_service_and_back(service, rig, leds):
    for name in FULL_MA:
        with backlight.open(name) as light:
            light.set(70)
    rig.run(["sh", "-c", "chgrp gpio /sys/class/pwm/*/export /sys/class/pwm/*/pwm0/*"])
    rig.run(["sh", "-c", "chmod g+w /sys/class/pwm/*/export /sys/class/pwm/*/pwm0/*"])
    rig.run("backlight -d small set 23", user="pi")  # into a private record
    shutil.move(BOARD, "/root/mine.yaml")
    BOARD.parent.rmdir()
    rig.log()

    sudo = {"SUDO_USER": "pi", "SUDO_UID": "1000"}
    done = rig.run("backlight install --board /root/mine.yaml", env=sudo, umask=0o077)

    assert done.stderr == ""
    assert [remote.ask("get", device=name) for name in FULL_MA] == ["70", "70", "23", "70", "70"]
    assert [event for event in rig.log() if not isinstance(event, Transfer) or event.is_write] == []
    assert service.show("UnitFileState") == "enabled"

    with open("/run/backlight/class/panel/brightness"):  # a client does not hold the mount in place
        rig.run("backlight uninstall")
    assert "fuse.backlight" not in Path("/proc/mounts").read_text()
    assert list(Path("/etc/systemd/system").rglob("backlight*")) == []
    assert not any(path.exists() for path in (*INSTALLED, install.RUNTIME))
    assert service.show("LoadState") == "not-found"
    assert "backlight" not in Path("/etc/passwd").read_text() + Path("/etc/group").read_text()
    assert BOARD.read_text() == FIVE_CHIPS
    assert '"small": 23' in (install.STATE / "levels.json").read_text()
    assert rig.log(Edge | Pwm) == []  # on a Pi's kernel the light stays on
    assert rig.run("backlight uninstall").stdout == "The service is not installed.\n"


@pytest.fixture
def venv():
    """Root's, with a package that is linked in from a checkout. Gives a shell there, and the check."""
    script = """
        mkdir -p /srv/venv/bin /srv/venv/lib/package /srv/work/checkout /srv/python; cd /srv
        touch python/real venv/lib/package/a.py work/checkout/b.py
        ln -s ../../python/link venv/bin/python; ln -s real python/link
        ln -s /srv/work/checkout venv/lib/editable; ln -s .. venv/lib/package/loop
    """
    subprocess.run(["sh", "-ec", script], check=True)
    yield lambda: trust.check_code(["/srv/venv/bin/python", "/srv/venv/lib", "/srv/python/absent/lib.zip"])
    subprocess.run(["rm", "-r", "/srv/venv", "/srv/work", "/srv/python"], check=True)


@pytest.mark.parametrize(
    ("change", "refusal"),
    [
        ("chown pi python/real", "others can modify /srv/python/real,"),
        ("chmod g+w python", "others can modify /srv/python,"),
        ("chmod o+w venv", "others can modify /srv/venv,"),
        ("chmod g+w venv/lib/package/a.py", "others can modify /srv/venv/lib/package/a.py,"),
        ("chown pi work/checkout/b.py", "others can modify /srv/work/checkout/b.py,"),
        ("chown pi work", "others can modify /srv/work,"),
        ("chmod 700 venv", "cannot read /srv/venv;"),
        ("chmod 600 venv/lib/package/a.py", "cannot read /srv/venv/lib/package/a.py;"),
    ],
)
def test_code_that_is_unsafe_or_unreadable_is_refused_with_a_remedy_that_works(venv, change, refusal):
    subprocess.run(change.split(), cwd="/srv", check=True)
    with pytest.raises(backlight.BacklightError, match=refusal) as caught:
        venv()
    subprocess.run(re.search("`sudo (.*?)`", str(caught.value))[1].split(), check=True)
    venv()


@pytest.mark.parametrize("folder", ["/home/pi", "/root", "/tmp"])
def test_what_the_sandbox_hides_is_refused(venv, folder):
    os.symlink(f"{folder}/file", "/srv/venv/lib/link")
    with pytest.raises(backlight.BacklightError, match=r"cannot see into .* `sudo make install`"):
        venv()
    with pytest.raises(backlight.BacklightError, match="cannot see into"):
        trust.check_readable("/srv/venv/lib/link")
