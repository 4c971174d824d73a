"""`check`, `status` and `list` on faults, automation, the broker, and a daemon that lags behind its file."""

import json
import os
import signal
import time
from pathlib import Path

import pytest

from backlight import board, install, paths, socket_client
from backlight.api import remote
from backlight.bus.linux import sysfs
from backlight.core import ownership
from backlight.daemon.automation import checks
from backlight.errors import UsageError
from backlight.state import Health, State, runtime
from tests.support import brokers
from tests.support.automated import board as automated
from tests.support.automated import panel_fixture  # noqa: F401
from tests.support.brokers import broker  # noqa: F401
from tests.support.daemons import Running, until
from tests.support.host import run_here

PANEL = automated()


@pytest.fixture
def check(tmp_path, monkeypatch):
    path = tmp_path / "board.yaml"
    monkeypatch.setenv("BACKLIGHT_BOARD", str(path))
    monkeypatch.setattr(sysfs, "SYS", f"{tmp_path}/sys")
    monkeypatch.setattr(sysfs, "DEV", f"{tmp_path}/dev")
    monkeypatch.setattr(paths, "UNIT", f"{tmp_path}/backlight.service")
    monkeypatch.setattr("backlight.install.package.UNIT", tmp_path / "packaged.service")

    def check(text=None, options=""):
        if text:
            path.write_text(text)
        status, out, errors = run_here(f"{options} check --json")
        rows = json.loads(out)
        assert (status, errors) == (any(row["verdict"] == "failure" for row in rows), "")
        found = {}
        for row in rows:
            line = f"{row['verdict']}: {row['message']}; {row['remedy']}\n"
            found[row["topic"]] = found.get(row["topic"], "") + line
        return found

    return check


def latch(**health):
    record = runtime.open_record(ownership._record_name(board.parse(PANEL.encode()).entry(), fake=True))
    state = State()
    state.health = Health(**health)
    record.write(state)
    record.close()


@pytest.mark.parametrize("private", [False, True])
def test_faults_come_from_the_record(check, monkeypatch, private):
    if private:
        monkeypatch.setenv("BACKLIGHT_RUNTIME_DIR", "/dev/null/none")
    assert "faults" not in check(PANEL, "--fake")
    assert not list(Path(os.environ["TMPDIR"]).parent.glob("*/*"))
    latch(faults=("over-current",), resets=2, i2c_failures=1, trips=2, tripped_ns=2**62)
    found = check(PANEL, "--fake")
    assert found["faults"].startswith("failure: latched: over-current")
    assert "`backlight --fake -d panel reset`" in found["faults"]
    assert found["health"].count("warning") == 3
    assert "faults" not in check()
    latch(faults=("over-current",))
    assert "faults: over-current" in run_here("--fake list")[1]
    run_here("--fake reset")
    assert check(PANEL, "--fake")["faults"].startswith("pass")


def test_only_status_makes_the_daemon_read_the_faults(panel):
    panel.boot(PANEL)
    panel.model.inject("overheat")
    panel.model.repair()
    assert panel.virtual.ask("check")[0].startswith("ok")
    assert json.loads(panel.virtual.ask("list")[0][3:])[0]["faults"] == []
    assert panel.virtual.status()["faults"] == ["over-temperature"]
    assert json.loads(panel.virtual.ask("list")[0][3:])[0]["faults"] == ["over-temperature"]


def test_sensor_and_inputs(check, panel):
    text = automated("ambient: {sensor: bh1750}", "idle: {off_after: 5s}")
    panel.sensor(name="bh1751")
    panel.plug("power button")
    found = check(text)
    assert "failure: bh1750: no IIO device has this name; use one of: bh1751" in found["sensor"]
    assert found["inputs"].startswith("failure")
    assert found["daemon"].startswith("warning")
    panel.sensor()
    assert "does not measure" in check()["sensor"]
    panel.sensor(in_illuminance_raw="")
    assert "no reading" in check()["sensor"]
    panel.boot(text)
    assert {"sensor", "inputs"} <= {each.split(":")[0] for each in panel.virtual.status()["warnings"]}
    panel.light(120)
    panel.plug()
    panel.run(2)
    assert json.loads(panel.ask("list")[0][3:])[0]["warnings"] == []
    found = check()
    assert found["sensor"].startswith("pass: bh1750 reads 120lx")
    assert found["inputs"].startswith("pass")


def test_schedule(check, panel, monkeypatch):
    monkeypatch.setattr(checks, "RTC", "/dev/null/none")
    monkeypatch.setattr(checks, "_synchronised", lambda: False)
    found = check(automated("schedule: {'22:00': off}"))
    assert "nothing lights the panel again" in found["schedule"]
    assert [found[topic][:7] for topic in ("clock", "time zone")] == ["warning"] * 2
    panel.zone("CET-1")
    monkeypatch.setattr(checks, "_synchronised", lambda: True)
    found = check(automated("schedule: {'22:00': off, '07:00': 90}"))
    assert "schedule" not in found
    assert [found[topic][:4] for topic in ("clock", "time zone")] == ["pass"] * 2
    found = check(automated("schedule: {'22:00': 5, '07:00': 90}", "min_level: 9, max_level: 80"))
    assert "min_level turns its level 5 into 9" in found["schedule"]
    assert "max_level turns its level 90 into 80" in found["schedule"]


@pytest.mark.parametrize(("has_battery", "verdict"), [(True, "pass"), (False, "warning")])
def test_an_rtc_counts_only_if_it_has_the_time(check, monkeypatch, tmp_path, has_battery, verdict):
    (tmp_path / "since_epoch").write_text(f"{int(time.time()) if has_battery else 95}\n")
    monkeypatch.setattr(checks, "RTC", f"{tmp_path}/since_epoch")
    monkeypatch.setattr(checks, "_synchronised", lambda: False)
    assert check(automated("schedule: {'22:00': off, '07:00': on}"))["clock"].startswith(verdict)


def test_the_broker_without_a_daemon(check, broker, tmp_path):  # noqa: F811
    secret = tmp_path / "secret"
    text = brokers.board(broker.guarded_port, f"id: pi, username: me, password_file: {secret}")
    assert check(text)["broker files"].startswith("failure")
    secret.write_text("wrong")
    secret.chmod(0o644)
    assert check()["secret"].startswith("warning")
    secret.chmod(0o600)
    assert "secret" not in check()
    assert "cannot connect" in check()["broker"]
    observer = broker.start_with_password("me", "right")
    assert "it refused us" in check()["broker"]
    secret.write_text("right")
    assert check()["broker"].startswith("pass")
    observer.sync()
    assert observer.heard == []
    assert "backlight-pi" not in broker.log()


def test_beside_a_daemon(check, tmp_path, monkeypatch):
    text = brokers.board(brokers.free_port(), lights=PANEL)
    latch(faults=("over-current",))
    with Running(text, tmp_path) as daemon:
        until(lambda: "cannot connect" in daemon.log())
        found = check(f"# a comment\n{text}")
        assert found["board file"].startswith("pass")
        assert found["faults"].startswith("failure")
        assert "cannot connect" in found["broker"]
        assert "faults: over-current  warning: broker" in run_here("list")[1]
        run_here("reset")

        assert "run `backlight apply`" in check(PANEL + "daemon: {sys_class: true}")["board file"]
        status, out, _ = run_here("status")
        assert (status, "has been edited" in out) == (0, True)
        daemon.process.send_signal(signal.SIGHUP)
        until(lambda: "reloaded" in daemon.log())
        found = check()
        assert (found["board file"][:4], found["sys_class"][:7]) == ("pass", "failure")
        daemon.board_path.write_text("nonsense")
        assert "could not start again" in run_here("list")[1]

        (tmp_path / "other.yaml").write_text(PANEL)
        monkeypatch.setenv("BACKLIGHT_BOARD", f"{tmp_path}/other.yaml")
        assert check()["board file"].startswith("failure: the daemon runs another file")


def test_the_released_daemon(check, monkeypatch):
    def ask(verb, **options):
        if verb != "list":
            raise UsageError("not a request")
        return '[{"name": "panel", "chip": "aw99703", "level": 1, "power": true, "error": null}]'

    monkeypatch.setattr(socket_client, "running", lambda *timeout_s: True)
    monkeypatch.setattr(remote, "ask", ask)
    assert "older than this command" in check(PANEL)["version"]
    assert run_here("list")[1].split() == ["panel", "aw99703", "on", "1"]


def test_idle_added_without_install(check, tmp_path, monkeypatch, panel):
    monkeypatch.setattr(paths, "SYSTEM_BOARD", f"{tmp_path}/board.yaml")
    units = install.units
    monkeypatch.setattr(
        install, "units", lambda *given: {tmp_path / k.name: v for k, v in units(*given).items()}
    )

    def installed(text):
        for path, unit in install.units(board.parse(text.encode()), "/another/python").items():
            if unit:
                path.write_text(unit)
        return check(text)["service"]

    idle = automated("idle: {off_after: 5s}")
    assert installed(PANEL).startswith("pass")
    assert check(idle)["service"].startswith("failure: the board needs backlight-idle.conf")
    assert installed(idle).startswith("pass")
    assert check(PANEL)["service"].startswith("warning")
    Path(paths.UNIT).write_text("[Service]\nExecStart=/usr/local/bin/my-dimmer\n")
    assert "service" not in check(idle)
