"""`apply` and `edit` with no service, and a daemon's faulty sections. tests/service has the pins."""

import json
import os
import pty
import re
import signal
from pathlib import Path

import pytest

from backlight import board, paths
from backlight.bus.linux import sysfs
from backlight.core import ownership
from tests.support.daemons import Running, until
from tests.support.host import run_here

PANEL = "backlights:\n  panel:\n    chip: aw99703\n    current: 20mA\n"


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.setattr(paths, "SYSTEM_BOARD", str(path := tmp_path / "board.yaml"))
    monkeypatch.setattr(sysfs, "SYS", f"{tmp_path}/sys")
    monkeypatch.setattr("tempfile.tempdir", os.environ["TMPDIR"])
    monkeypatch.delenv("VISUAL", raising=False)
    return path


@pytest.fixture
def edit(monkeypatch):
    def edit(editor, options=""):
        monkeypatch.setenv("EDITOR", editor)
        return run_here(f"{options} edit")

    return edit


def status(daemon):
    return json.loads(daemon.ask("status").removeprefix("ok "))


def test_apply_reloads_a_daemon_that_was_started_by_hand(tmp_path):
    with Running(PANEL, tmp_path) as daemon:
        daemon.board_path.write_text(PANEL.replace("20mA", "10"))
        assert (run_here("apply")[0], status(daemon)["full_scale_ma"]) == (2, 20)
        daemon.board_path.write_text(PANEL.replace("20mA", "8mA"))
        code, out, _ = run_here("apply")
        assert (code, out.splitlines()[0], status(daemon)["full_scale_ma"]) == (
            0,
            "panel: current changed",
            8,
        )
        assert "No key has changed" in run_here("apply")[1]
        assert f"the daemon runs {daemon.board_path}" in run_here("-b aw9656 apply")[2]

        daemon.board_path.write_text(PANEL + "daemon: {sys_class: true}")
        code, _, errors = run_here("apply")
        assert (code, f"`kill {daemon.process.pid}`" in errors) == (1, True)


def test_with_no_daemon_apply_says_what_would_run_the_automation(file):
    file.write_text(PANEL + "    idle: {dim_after: 1min}")
    code, out, _ = run_here("apply")
    assert (code, "`sudo backlight install`" in out) == (0, True)


@pytest.mark.parametrize("word", ["reload", "restart", "relaod"])
def test_apply_is_suggested(word):
    assert "did you mean apply?" in run_here(word)[2]


def test_edit_installs_and_applies_a_sound_copy(file, edit, tmp_path):
    with Running(PANEL, tmp_path) as daemon:
        file.symlink_to(real := file.rename(tmp_path / "real.yaml"))
        real.chmod(0o640)
        assert edit("sed -i s/20mA/8mA/")[0] == 0
        assert status(daemon)["full_scale_ma"] == 8
    assert (file.is_symlink(), real.stat().st_mode & 0o777) == (True, 0o640)
    assert list(Path(os.environ["TMPDIR"]).rglob("*.yaml")) == []


@pytest.mark.parametrize(
    ("editor", "wanted"),
    [
        ("sed -i -e s/20mA/5mA/ -e s/chip/chop/", 2),
        ("f() { sed -i s/20mA/5mA/ $1; false; }; f", 1),
        ("echo '# theirs' >> FILE; sed -i s/20mA/5mA/", 1),
    ],
)
def test_an_edit_that_is_not_installed_is_kept(file, edit, editor, wanted):
    file.write_text(PANEL)
    code, _, errors = edit(editor.replace("FILE", str(file)))
    assert (code, file.read_text().startswith(PANEL)) == (wanted, True)
    assert "5mA" in Path(re.search(r"Your copy is (\S+)", errors)[1]).read_text()


def test_on_a_terminal_the_editor_is_offered_again(file, cli):
    file.write_text(PANEL)
    environment = os.environ | {"VISUAL": "sed -i -e s/8volts/8mA/ -e s/20mA/8volts/", "EDITOR": "false"}
    keyboard, terminal = pty.openpty()
    with open(keyboard, "wb", buffering=0) as keys, open(terminal):
        keys.write(b"\n")
        assert "panel.current" in cli(f"-b {file} edit", stdin=terminal, env=environment).stderr
    assert file.read_text() == PANEL.replace("20mA", "8mA")


def test_an_example_is_not_edited(edit):
    code, _, errors = edit("false", "-b aw9656")
    assert (code, "is an example" in errors) == (2, True)


@pytest.mark.parametrize("names", [["10-0045"], ["backlight@0", "soc:backlight,1"]])
def test_with_no_file_the_kernels_backlights_are_the_board_and_start_one(file, edit, tmp_path, names):
    assert "and the kernel has no backlight" in run_here("--fake list")[2]
    for name in names:
        (tmp_path / "sys/class/backlight" / name).mkdir(parents=True)
    listed = run_here("--fake list")[1]
    assert [line.split()[0] for line in listed.splitlines()] == names
    assert "nothing to apply" in run_here("apply")[1]
    assert edit("sed -i 's/# idle/idle/'")[0] == 0
    assert (run_here("--fake list")[1], "\n    idle:" in file.read_text()) == (listed, True)
    assert ("device" in file.read_text()) == (len(names) > 1)


@pytest.mark.parametrize("verb", ["list", "apply", "edit"])
def test_a_named_file_that_is_missing_is_an_error(file, tmp_path, monkeypatch, verb):
    (tmp_path / "sys/class/backlight/10-0045").mkdir(parents=True)
    monkeypatch.setenv("EDITOR", "true")
    assert run_here(f"--fake -b {file} {verb}")[0] == 2
    monkeypatch.setenv("BACKLIGHT_BOARD", str(file))
    assert run_here(f"--fake {verb}")[0] == 2
    monkeypatch.delenv("BACKLIGHT_BOARD")
    file.symlink_to("unmounted/board.yaml")
    assert run_here(f"--fake {verb}")[0] == 2


def test_a_changed_pin_keeps_the_level_and_the_power_through_a_restart(tmp_path):
    text = "backlights: {panel: {chip: pwm, pwm: GPIO18}}"
    with Running(text, tmp_path) as daemon:
        for request in ("set 33", "off"):
            daemon.ask(request)
        daemon.stop()
        daemon.board_path.write_text(text.replace("18", "13"))
        daemon.start()
        assert [status(daemon)[key] for key in ("level", "power", "step")] == [33, False, 0]


def test_the_daemon_starts_without_a_faulty_section_and_warns(file, tmp_path):
    def doubts():
        rows = json.loads(run_here("check --json")[1])
        wanted = "idle", "mqtt", "board file"
        return [(row["topic"], row["verdict"]) for row in rows if row["topic"] in wanted]

    with Running(PANEL + "    idle: {dim_after: 60}\nmqtt: {}\n", tmp_path) as daemon:
        assert status(daemon)["current_ma"] > 0
        assert "board.yaml:5: panel.idle.dim_after" in daemon.log()
        assert [each.split(":")[0] for each in status(daemon)["warnings"]][-2:] == ["idle", "mqtt"]
        assert doubts() == [("idle", "warning"), ("mqtt", "warning"), ("board file", "pass")]

        file.write_text(PANEL.replace("20mA", "8mA") + "    idle: {dim_after: 60}\n")
        daemon.process.send_signal(signal.SIGHUP)
        until(lambda: "not reloaded" in daemon.log())
        assert status(daemon)["full_scale_ma"] == 20
        assert doubts() == [("idle", "warning"), ("board file", "warning")]
    assert [run_here(f"--fake {verb}")[0] for verb in ("get", "check")] == [2, 2]


def test_with_no_daemon_apply_darkens_the_wires_that_a_file_edited_by_hand_has_left(file):
    def found(pin):
        text = f"backlights: {{panel: {{chip: pwm, pwm: GPIO{pin}}}}}"
        state = ownership.recorded(board.parse(text.encode()).entry(), fake=True)
        return state.wish.level, state.step > 0

    def rewire(pin, *lines):
        file.write_text(f"backlights: {{panel: {{chip: pwm, pwm: GPIO{pin}}}}}")
        assert [run_here(f"--fake {line}")[0] for line in lines] == [0] * len(lines)

    rewire(18, "set 40", "apply")
    rewire(13, "set 70", "apply")
    assert (found(18), found(13)) == ((40, False), (70, True))
    rewire(12, "apply", "on")
    assert (found(13), found(12)) == ((70, False), (70, True))


def test_check_reads_the_file_of_a_daemon_that_was_started_by_hand(tmp_path):
    with Running(PANEL + "    idle: {dim_after: 60}", tmp_path):
        rows = json.loads(run_here("check --json")[1])
    assert ("idle", "warning") in [(row["topic"], row["verdict"]) for row in rows]
