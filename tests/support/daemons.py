"""Daemons for tests: one in this process on a virtual clock, and the real command on the fake bus."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

from backlight import board
from backlight.daemon import requests
from backlight.daemon.assembly import Daemon
from backlight.daemon.files import mount
from backlight.daemon.loop import Loop
from backlight.daemon.saver import Saver
from backlight.daemon.systemd import Store
from backlight.errors import BacklightError
from backlight.testing.machine import FakeMachine

COMMAND = str(Path(sys.executable).with_name("backlight"))


def parse(source):
    """A board from YAML text or an example's name."""
    return board.parse(source.encode()) if ":" in source else board.load(source)


class Virtual:
    """Time moves only in run()."""

    def __init__(self, source, folder, *, start=True):
        self.board = parse(source)
        self.rig = FakeMachine(self.board)
        self.saved_path = Path(folder) / "levels.json"
        self.daemon, self.store = None, Store()
        self.restart(start=start)

    def restart(self, *, start=True):
        """As after kill -9: the chips and the live records stay, and nothing is tidied up."""
        if self.daemon:
            for device in self.daemon.devices.values():
                if device.controller:
                    device.controller.close()
            self.daemon.claims.close()
            self.loop.close()
        self.loop = Loop(self.rig.clock)
        saver = Saver(self.loop, str(self.saved_path))
        self.daemon = Daemon(self.board, self.loop, self._open, saver, self.store)
        if start:
            self.daemon.start()

    def _open(self, entry):
        return self.rig._controller(entry, trust_record=True)

    def reload(self, source):
        self.board = parse(source)
        self.daemon.load(self.board)

    def run(self, seconds=0.0):
        clock = self.rig.clock
        end_ns = clock.now_ns() + round(seconds * 1e9)
        self.loop.run_once(wait=False)
        while (due_ns := self.loop.next_ns()) is not None and due_ns <= end_ns:
            clock.sleep_ns(due_ns - clock.now_ns())
            self.loop.run_once(wait=False)
        clock.sleep_ns(end_ns - clock.now_ns())
        self.loop.run_once(wait=False)

    def ask(self, line):
        """Gives the list that the answer is put in, once there is one."""
        answers = []
        try:
            requests.answer(requests.parse(line.encode()), self.daemon.devices, answers.append)
        except BacklightError as error:
            answers.append(requests.outcome(error))
        while not answers and any(entry.chip.SLOW for entry in self.board.entries):
            self.run(0.01)  # a monitor answers nothing at once
        return answers

    def status(self, name=None):
        (answer,) = self.ask(f"status device={name}" if name else "status")
        return json.loads(answer.removeprefix("ok "))

    def saved(self):
        return json.loads(self.saved_path.read_text())["levels"] if self.saved_path.exists() else {}

    def close(self):
        self.daemon.close()
        self.loop.close()
        self.store.close()


def until(condition, seconds=30):
    """The limit only keeps a failure from hanging."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return result


class Running:
    """`backlight --fake daemon`, in the runtime and state directories of `env` or the environment."""

    def __init__(self, source, folder, env=None):
        self.env = os.environ | (env or {})
        self.board_path = Path(folder) / "board.yaml"
        self.board_path.write_text(source if ":" in source else Path(board.locate(source)).read_text())
        self.log_path = Path(folder) / "daemon.log"
        self.runtime = Path(self.env["BACKLIGHT_RUNTIME_DIR"])
        self.start()

    def start(self):
        with self.log_path.open("w") as log:
            command = [COMMAND, "--fake", "-b", self.board_path, "daemon"]
            self.process = subprocess.Popen(command, stderr=log, env=self.env)
        until(lambda: "serving" in self.log() or self.process.poll() is not None)
        assert self.process.poll() is None, self.log()

    def log(self):
        return self.log_path.read_text()

    def connect(self):
        client = socket.socket(socket.AF_UNIX)
        client.settimeout(30)
        client.connect(str(self.runtime / "socket"))
        return client

    def ask(self, line):
        with self.connect() as client, client.makefile() as answers:
            client.sendall(line.encode() + b"\n")
            return answers.readline().rstrip("\n")

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.process.wait(30)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        try:
            if self.process.poll() is None:
                self.stop()
        finally:
            self.process.kill()
            self.process.wait()
            mount.unmount(self.runtime)  # a daemon that was killed leaves its brightness files mounted
