"""These tests hold what each release promised to its users.

They use only documented names, so all but test_0_*.py also pass on 0.1, commit 1ffba8c. A
later release may add keys, flags and entities, so each test asks for at least the released ones. If one
fails, mend the product and not the test.
"""

import getpass
import json
import logging
import os
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from backlight.launcher import main
from tests.support.host import own_directories  # noqa: F401

SHARED_BOARD = """\
backlights:
  panel: {chip: aw99703, enable: GPIO22, current: 20mA, flash: {current: 40mA, timeout: 500ms}}
  Keys.1: {chip: aw9656, enable: GPIO17, r_set: 7.5k, curve: linear, max_brightness: 255, max_level: 80}
"""


@pytest.fixture
def command(monkeypatch, capsys):
    """Runs a command line through the installed command's entry point, without the cost of a process."""

    def run(line, status=0):
        monkeypatch.setattr(sys, "argv", ["backlight", *shlex.split(line)])
        assert main() == status, capsys.readouterr().err
        return capsys.readouterr()

    log = logging.getLogger("backlight")
    monkeypatch.setattr(log, "handlers", list(log.handlers))
    with ExitStack() as restore:
        restore.callback(log.setLevel, log.level)
        for number in (signal.SIGTERM, signal.SIGHUP):
            restore.callback(signal.signal, number, signal.getsignal(number))
        yield run


def _connect(family, address, server):
    """Connect to a server that may still be starting."""
    while True:
        with socket.socket(family) as connection:
            if connection.connect_ex(address) == 0:
                return connection.makefile("rw", encoding="utf-8")
        assert server.poll() is None, f"{server.args} has ended"
        time.sleep(0.02)


@pytest.fixture(scope="session")
def broker_port(tmp_path_factory):
    """The port of a mosquitto on loopback, or None if mosquitto is not installed."""
    if not (program := shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")):
        yield None
        return
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    settings = tmp_path_factory.mktemp("broker") / "mosquitto.conf"
    settings.write_text(
        f"user {getpass.getuser()}\nset_tcp_nodelay true\nlistener {port} 127.0.0.1\nallow_anonymous true\n"
    )
    with subprocess.Popen([program, "-c", settings]) as broker:
        try:
            _connect(socket.AF_INET, ("127.0.0.1", port), broker).close()
            yield port
        finally:
            broker.kill()


class Daemon:
    """A `--fake` daemon with directories of its own, started as the released unit starts it."""

    def __init__(self, root):
        self.board, self.runtime, self.state = (root / name for name in ("board.yaml", "run", "state"))
        self.state.mkdir()
        self.variables = {
            "BACKLIGHT_BOARD": str(self.board),
            "BACKLIGHT_RUNTIME_DIR": str(self.runtime),
            "BACKLIGHT_STATE_DIR": str(self.state),
        }

    def start(self):
        words = [sys.executable, "-I", "-m", "backlight", "daemon", "--fake"]
        self.process = subprocess.Popen(words, env={"PATH": os.environ["PATH"]} | self.variables)
        self.ask("list")

    def stop(self):
        self.process.terminate()
        return self.process.wait()

    def connect(self):
        return _connect(socket.AF_UNIX, f"{self.runtime}/socket", self.process)

    def ask(self, request):
        with self.connect() as connection:
            print(request, file=connection, flush=True)
            return connection.readline().removesuffix("\n")

    def shows(self, name):
        """A backlight's level and power."""
        shown = json.loads(self.ask(f"show device={name}").removeprefix("ok "))
        return shown["level"], shown["power"]


@contextmanager
def _new_daemon():
    with tempfile.TemporaryDirectory(prefix="bl", dir="/tmp") as root:
        daemon = Daemon(Path(root))
        try:
            yield daemon
        finally:
            if hasattr(daemon, "process"):
                daemon.stop()


@pytest.fixture(scope="session")
def _shared_daemon(broker_port):
    with _new_daemon() as daemon:
        mqtt = f"mqtt: {{host: 127.0.0.1, port: {broker_port}, group: shop}}\n" if broker_port else ""
        daemon.board.write_text(SHARED_BOARD + mqtt)
        daemon.start()
        yield daemon


@pytest.fixture
def daemon(_shared_daemon, own_directories, monkeypatch):  # noqa: F811
    """The daemon that tests share, with both of its backlights lit at 40. Commands go through it."""
    monkeypatch.setenv("BACKLIGHT_RUNTIME_DIR", str(_shared_daemon.runtime))
    for name in ("panel", "keys.1"):
        assert _shared_daemon.ask(f"set 40 device={name}") == "ok"
    return _shared_daemon


@pytest.fixture
def own_daemon():
    """A daemon for one test, which writes its board file and starts it."""
    with _new_daemon() as daemon:
        yield daemon
