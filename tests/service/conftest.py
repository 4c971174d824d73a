"""The service, installed as a user would install it.

def test_it(service, leds):
    service.install()  # for the board file as it is; or service.install(text)
"""

import os
import signal
import subprocess
import time
from contextlib import closing

import pytest

from backlight import install
from tests.vm.rig import Rig, wait_for


class Service:
    def __init__(self, rig):
        self.rig = rig
        self._since_s = time.time()

    def install(self, board=None, **options):
        """Returns once the daemon is ready."""
        if board is not None:
            self.rig.board(board)
        try:
            return self.rig.run("backlight install", **options)
        except AssertionError as error:
            raise AssertionError(f"{error}\n{self.journal()}") from None

    def systemctl(self, verb, **options):
        return self.rig.run(f"systemctl {verb} backlight", **options)

    def show(self, name):
        """One of the unit's properties."""
        return self.systemctl(f"show --value -p {name}").stdout.strip()

    @property
    def pid(self):
        return int(self.show("MainPID"))

    def kill(self, number=signal.SIGKILL):
        """Signal the daemon, and wait until systemd has the next one ready."""
        os.kill(pid := self.pid, number)
        self.wait_for_successor(pid)

    def wait_for_successor(self, pid):
        wait_for(lambda: not os.path.exists(f"/proc/{pid}"), 40)
        # systemd shows the unit as inactive for a moment on the way.
        wait_for(lambda: time.sleep(0.3) or (self.show("SubState") == "running" and self.pid != pid), 40)

    def journal(self):
        """What the unit has logged in this test."""
        self.rig.run("journalctl --sync")
        return self.rig.run(f"journalctl -q -o cat -u backlight --since @{self._since_s:.6f}").stdout

    def close(self):
        print(self.journal())  # shown if a test failed
        for step in install.uninstall():
            step.take()
        subprocess.run(
            ["rm", "-rf", f"{install.UNIT}.d", f"/run/systemd/system/{install.SERVICE}.d"], check=True
        )


@pytest.fixture
def service(rig):
    """Not yet installed. Afterwards it is uninstalled, and any further drop-ins are removed."""
    with closing(Service(rig)) as service:
        yield service


@pytest.fixture(scope="module")
def running():
    """One install of the five-chip board for a whole module, in place of `rig`, `leds` and `service`.

    Its pins let go when released, so a descriptor that is lost shows as an edge.
    """
    with Rig() as rig, closing(Service(rig)) as service:
        service.leds = rig.load(persist=False).five_chips()
        service.install()
        yield service
