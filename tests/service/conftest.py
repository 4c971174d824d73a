"""The service, installed as a user would install it.

def test_it(service, leds):
    service.install()  # for the board file as it is; or service.install(text)
"""

import os
import signal
import subprocess
import time

import pytest

from backlight import install
from tests.vm.rig import wait_for


class Service:
    def __init__(self, rig):
        self._rig = rig
        self._since_s = time.time()

    def install(self, board=None, **options):
        """Returns once the daemon is ready."""
        if board is not None:
            self._rig.board(board)
        try:
            return self._rig.run("backlight install", **options)
        except AssertionError as error:
            raise AssertionError(f"{error}\n{self.journal()}") from None

    def systemctl(self, verb, **options):
        return self._rig.run(f"systemctl {verb} backlight", **options)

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
        while self.show("SubState") != "running" or self.pid == pid:
            assert self.show("ActiveState") not in ("failed", "inactive"), self.journal()
            time.sleep(0.3)

    def journal(self):
        """What the unit has logged in this test."""
        self._rig.run("journalctl --sync")
        return self._rig.run(f"journalctl -q -o cat -u backlight --since @{self._since_s:.6f}").stdout


@pytest.fixture
def service(rig):
    """Not yet installed. Afterwards it is uninstalled, and any further drop-ins are removed."""
    service = Service(rig)
    yield service
    print(service.journal())  # shown if the test failed
    for step in install.uninstall():
        step.take()
    subprocess.run(["rm", "-rf", f"{install.UNIT}.d", "/run/systemd/system/backlight.service.d"], check=True)
