"""The socket as clients see it: misbehaving ones on the virtual clock, the rest with the real command."""

import json
import os
import signal
import socket
import stat
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import asdict

import pytest

import backlight
from backlight.daemon import server
from backlight.launcher import _request
from tests.support.daemons import COMMAND, Running, Virtual, until
from tests.support.host import run_here


class Served(Virtual):
    def __init__(self, folder):
        super().__init__("several", folder)
        self.path = os.environ["BACKLIGHT_RUNTIME_DIR"] + "/socket"
        listener = server.listen(self.path, self.daemon.store)
        self.server = server.Server(
            self.loop, listener, self.daemon.devices, self.daemon.hooks, self.daemon.claims
        )
        self.clients = ExitStack()

    def connect(self, data=b""):
        client = self.clients.enter_context(socket.socket(socket.AF_UNIX))
        client.connect(self.path)
        client.setblocking(False)
        client.send(data)
        self.run()
        return client

    def heard(self, client):
        """The lines that wait; None ends them if the daemon hung up."""
        self.run()
        data = b""
        with suppress(BlockingIOError):
            with suppress(ConnectionResetError):
                while more := client.recv(1 << 20):
                    data += more
            return [*data.decode().splitlines(), None]
        return data.decode().splitlines()


@pytest.fixture
def served(tmp_path):
    served = Served(tmp_path)
    with served.clients:
        yield served
    served.server.close()
    served.daemon.store.close()
    served.close()


def test_requests_are_answered_in_order_even_after_the_client_stops_sending(served):
    client = served.connect(b"set 80 fade=1s device=SMALL\r\nget device=small\nset '7.5 mA'\noff\n")
    client.shutdown(socket.SHUT_WR)
    assert served.heard(client) == []
    served.run(2)
    assert served.heard(client) == ["ok", "ok 80", "ok", "ok", None]


def test_what_a_client_sent_before_it_left_still_counts(served):
    served.connect(b"set 80 fade=1s\nset 30\n").close()
    served.run(2)
    assert served.ask("get") == ["ok 30"]
    assert not served.server.clients


@pytest.mark.parametrize(
    "line",
    [b"", b"\xff\xfe", b"\0", b"GET / HTTP/1.1", b"set", b"set 'a", b"set nan", b"get 5", b"on fade=soon",
     b"get device=../x", b"get device=a device=b", b"watch device=", b"registers faults=2"],
)  # fmt: skip
def test_garbage_is_refused_and_the_connection_goes_on(line, served):
    refusal, answer = served.heard(served.connect(line + b"\nget\n"))
    assert refusal.startswith("error usage ")
    assert answer == "ok 50"


@pytest.mark.parametrize("end", [b"", b"\n"])
def test_an_oversized_line_is_refused_with_the_limit(end, served):
    refusal, closed = served.heard(served.connect(b"set " + b"0" * 1021 + end))
    assert ("1024 bytes" in refusal, closed) == (True, None)


def test_a_line_that_is_cut_short_is_not_obeyed(served):
    client = served.connect(b"set 10")  # of "set 100"
    client.shutdown(socket.SHUT_WR)
    assert "cut short" in served.heard(client)[0]
    assert served.ask("get") == ["ok 50"]


def test_stalled_and_silent_clients_are_dropped_and_a_watcher_is_not(served):
    dripping, silent, watcher = served.connect(b"s"), served.connect(), served.connect(b"watch device=keys\n")
    for _ in range(4):
        served.run(1)
        dripping.send(b"e")
    served.run(1.1)
    assert served.heard(dripping) == ["error usage no complete request within 5s; connect again", None]
    assert served.heard(silent) == []
    served.run(55)
    assert served.heard(silent)[-1] is None
    assert len(served.heard(watcher)) == 2
    assert len(served.server.clients) == 1


def test_a_client_that_never_reads_delays_nobody_and_is_dropped(served):
    fade = served.connect(b"set 100 fade=1s device=small\n")
    hog = served.connect(b"list\n" * 5000)
    served.run(1.01)
    assert served.heard(fade) == ["ok"]
    served.run(6)
    answers = served.heard(hog)
    assert answers[-1] is None
    assert len(answers) < 5000


def test_a_flood_of_requests_takes_turns_with_others(served):
    first, second = socket.socket(socket.AF_UNIX), socket.socket(socket.AF_UNIX)
    with first, second:
        for client, data in ((first, b"set +0.2% device=small\n" * 150), (second, b"get device=small\n")):
            client.connect(served.path)
            client.send(data)
        served.run(0.01)
        assert float(second.recv(100)[3:]) < 52
        assert served.ask("get device=small") == ["ok 80"]


def test_a_watcher_that_never_reads_is_dropped_and_the_others_hear_everything(served):
    stuck, good = served.connect(b"watch\n"), served.connect(b"watch device=small\n")
    good.shutdown(socket.SHUT_WR)
    heard = served.heard(good)
    for count in range(3000):
        served.ask(f"set {1 + count % 99} device=small")
        heard += served.heard(good)
    assert [json.loads(line[6:])["level"] for line in heard[2:]] == [1 + count % 99 for count in range(3000)]
    assert served.heard(stuck)[-1] is None
    good.close()
    served.run()
    assert not served.server.clients


def test_one_client_too_many_is_refused_with_the_limit(served, monkeypatch):
    monkeypatch.setattr(server, "MAX_CLIENTS", 20)
    clients = [served.connect() for _ in range(21)]
    assert served.heard(clients.pop()) == ["error failed the daemon has 20 clients already; close some", None]
    clients.pop().close()
    served.run()
    assert served.heard(served.connect(b"get\n")) == ["ok 50"]


def cli(*words, **environment):
    done = subprocess.run([COMMAND, *words], capture_output=True, text=True, env=os.environ | environment)
    return done.returncode, done.stdout, done.stderr


@pytest.fixture
def running(tmp_path):
    with Running("several", tmp_path) as running:
        yield running


SCRIPT = [
    "set 50", "-d keys set 50", "set 37", "get",
    "set +5%", "set -1.5%", "set 5%-", "get", "off", "get --json",
    "toggle", "set 7.5mA", "get", "-d keys set +1%", "--device keys get", "status --json", "status", "reset",
    "set 101", "off --fade 10ms", "set 20 --no-wake --fade=0.01s", "get --json -d panel", "auto", "wake",
    "set 30 -d no.such_name-1", "on --no-wake", "on --fade 1441min",
    "set 1.2.3", "set +5", "set 99mA", "flash", "-d nosuch get", "-d keys registers", "on",
]  # fmt: skip


@pytest.mark.parametrize(
    ("line", "sent"),
    [
        ("-d K.1 set -5% --no-wake", (["set", "-5%"], {"device": "K.1", "wake": "false"})),
        ("off --fade=300ms --device=backlight@0", (["off"], {"fade": "300ms", "device": "backlight@0"})),
        (f"auto -d 10-{'0' * 97}", (["auto"], {"device": f"10-{'0' * 97}"})),
        *((line, None) for line in ["--fade 1s on", "get --fade 1s", "on --fade 2", "on --fade", "on -d -h"]),
    ],
)
def test_the_launcher_sends_only_what_click_would_take(line, sent):
    assert _request(line.split()) == sent


def test_launcher_click_and_direct_access_give_the_same_results(running, tmp_path, monkeypatch):
    launcher = [(line, cli(*line.split())) for line in SCRIPT]
    assert [(line, run_here(line)) for line in SCRIPT] == launcher
    monkeypatch.setenv("BACKLIGHT_RUNTIME_DIR", str(tmp_path))
    assert [(line, run_here(f"--fake -b several {line}")) for line in SCRIPT] == launcher
    assert dict(launcher)["get --json"] == (0, '{"name": "panel", "level": 35.5, "power": false}\n', "")
    assert dict(launcher)["set 101"][0] == 2


def test_everyday_commands_import_nothing_heavy(running):
    for words in (["set", "40"], ["-d", "keys", "set", "-5%"], ["get"]):
        status, _, report = cli(*words, PYTHONPROFILEIMPORTTIME="1")
        imported = {line.rpartition("|")[2].strip() for line in report.splitlines()}
        assert status == 0
        assert "backlight.socket_client" in imported
        assert not imported & {"click", "yaml", "json", "logging", "backlight.drivers", "socket"}


def test_python_api_is_the_same_through_the_daemon_and_outlives_a_restart(running, tmp_path, monkeypatch):
    def exercise(light):
        light.set(1e-7)
        seen = [light.level]
        light.set(33.3, fade=0.05)
        light.set("-0%")
        light.set("2.5%-")
        light.off("10ms")
        for bad in (-1, float("nan"), None, "1\nreset", "30mA"):
            with pytest.raises(backlight.BacklightError) as error:
                light.set(bad)
            seen.append(str(error.value))
        return [*seen, light.name, light.level, light.power, asdict(light.status())]

    with backlight.open("Small") as light:
        through_daemon = exercise(light)
        running.stop(signal.SIGKILL)
        with pytest.raises(backlight.BacklightError, match="not running"):
            light.on()
        running.start()
        assert (light.level, light.power) == (30.8, False)
    monkeypatch.setenv("BACKLIGHT_RUNTIME_DIR", str(tmp_path))
    with backlight.open("Small", board="several", fake=True) as light:
        assert exercise(light) == through_daemon


def test_parallel_steps_are_not_lost(running):
    with ThreadPoolExecutor(20) as pool:
        assert set(pool.map(running.ask, ["set +0.25% device=small"] * 100)) == {"ok"}
    assert running.ask("get device=small") == "ok 75"


def test_watch_streams_changes(running):
    with subprocess.Popen([COMMAND, "-d", "keys", "watch"], stdout=subprocess.PIPE, text=True) as watch:
        assert watch.stdout.readline() == "keys 50 on (user)\n"
        running.ask("set 20")
        running.ask("off device=keys")
        assert watch.stdout.readline() == "keys 50 off (user)\n"
        running.stop()
        assert watch.wait(30) == 1


def test_a_second_daemon_and_direct_access_are_refused_by_name(running):
    status, _, error = cli("--fake", "-b", "several", "daemon")
    assert (status, f"process {running.process.pid}" in error) == (1, True)
    status, _, error = cli("--fake", "-b", "several", "set", "9")
    assert (status, "held by the backlight daemon" in error) == (1, True)
    assert running.ask("get") == "ok 50"


def test_the_socket_is_not_for_everyone_and_goes_with_the_daemon(running):
    assert not (running.runtime / "socket").stat().st_mode & stat.S_IRWXO
    running.ask("set 21")
    assert running.stop() == 0
    assert not (running.runtime / "socket").exists()
    state = os.environ["BACKLIGHT_STATE_DIR"]
    assert os.listdir(state) == ["fake-levels.json"]


def test_sighup_reloads_and_a_bad_file_is_refused(running):
    good = running.board_path.read_text()
    running.board_path.write_text(good.replace("7.5k", "7.5"))
    running.process.send_signal(signal.SIGHUP)
    until(lambda: "not reloaded" in running.log())
    assert "keys.r_set" in running.log()
    assert running.ask("set 70 device=keys") == "ok"
    running.board_path.write_text(good.replace("keys:", "pad:"))
    running.process.send_signal(signal.SIGHUP)
    until(lambda: running.ask("get device=pad").startswith("ok"))
    assert running.ask("get device=keys").startswith("error usage")


def test_the_daemon_is_one_thread(running):
    running.ask("set 10 fade=50ms")
    assert len(os.listdir(f"/proc/{running.process.pid}/task")) == 1


def test_after_a_reboot_a_one_shot_on_returns_to_the_saved_level(running, tmp_path):
    running.ask("set 21.5")
    running.stop()
    rebooted = {"BACKLIGHT_RUNTIME_DIR": str(tmp_path)}
    assert cli("--fake", "-b", "several", "on", **rebooted) == (0, "", "")
    assert cli("--fake", "-b", "several", "get", **rebooted) == (0, "21.5\n", "")


def test_a_full_stdout_is_one_line_from_the_launcher(running):
    with open("/dev/full", "w") as full:
        done = subprocess.run([COMMAND, "get"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (1, "backlight: No space left on device\n")
