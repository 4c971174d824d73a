"""The daemon in the guest, on the rig's buses."""

import socket
from contextlib import suppress
from pathlib import Path

from tests.vm.rig import wait_for

RUNTIME = Path("/run/backlight")
PATIENCE_S = 120  # only keeps a failure from hanging
_LOG = Path("/tmp/backlight-soak/daemon.log")


def connect():
    client = socket.socket(socket.AF_UNIX)
    client.settimeout(PATIENCE_S)

    def attempt():
        with suppress(BlockingIOError):  # clients that hang up unanswered can fill the kernel's queue
            client.connect(str(RUNTIME / "socket"))
            return client

    return wait_for(attempt, PATIENCE_S)


class Daemon:
    def __init__(self, rig):
        _LOG.parent.mkdir(exist_ok=True)
        with _LOG.open("w") as log:
            self.process = rig.start("backlight daemon", stderr=log)
        wait_for(lambda: "serving" in self.log() or self.process.poll() is not None, PATIENCE_S)
        assert self.process.poll() is None, self.log()

    def log(self):
        return _LOG.read_text()

    def ask(self, line):
        with connect() as client, client.makefile() as answers:
            client.sendall(f"{line}\n".encode())
            return answers.readline().rstrip("\n")

    def stop(self, number):
        self.process.send_signal(number)
        status = self.process.wait(PATIENCE_S)
        assert "Traceback" not in self.log(), self.log()
        return status
