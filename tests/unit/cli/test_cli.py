"""The installed command, on the fake bus, with no daemon."""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import click
import pytest

import backlight
from backlight import board
from backlight.cli.main import COMMANDS, main
from backlight.core import ownership
from backlight.core.commands import Set
from backlight.errors import BusyError
from tests.support.host import VirtualTime, run_here


@pytest.fixture(autouse=True)
def _several(monkeypatch, own_directories):
    monkeypatch.setenv("BACKLIGHT_BOARD", "several")


def quickly(line, status=0):
    """For a command whose test does not depend on its having a process of its own."""
    done = subprocess.CompletedProcess(line, *run_here(line))
    assert done.returncode == status, done.stderr
    return done


def state(device="panel"):
    now = json.loads(quickly(f"--fake -d {device} get --json").stdout)
    return now["level"], now["power"]


def fading(cli, value="100", **options):
    """A command that is in the middle of a long fade."""
    process = cli.start(f"--fake -d small -v set {value} --fade 10min", **options)
    assert any("caught up" in line for line in process.stderr)
    for _ in range(3):
        assert " set " in process.stderr.readline()
    return process


def test_set_is_silent_and_get_is_a_bare_number(cli):
    for value, printed in (("37", "37\n"), ("12.5%", "12.5\n")):
        done = cli(f"--fake -d keys set {value}")
        assert (done.stdout, done.stderr) == ("", "")
        assert cli("--fake -d keys get").stdout == printed


def test_steps_need_no_double_dash():
    quickly("--fake set 50")
    for words, level in (
        ("-5%", 45),
        ("+10%", 55),
        ("5%-", 50),
        ("--fade 10ms -0.5%", 49.5),
        ("-- -9.5%", 40),
    ):
        quickly(f"--fake set {words}")
        assert state() == (level, True)


def test_power_is_apart_from_the_level():
    quickly("--fake set 30")
    for command, power in (("off", False), ("on --fade 20ms", True), ("toggle", False), ("set 30", True)):
        assert quickly(f"--fake {command}").stdout == ""
        assert state() == (30, power)
    quickly("--fake reset")
    assert state() == (30, True)


def test_status():
    quickly("set 50 --fake --device SMALL --board several")  # the options may follow the command
    assert json.loads(quickly("--fake -d small status --json").stdout) == {
        **dict.fromkeys(["reason", "hold", "next_entry"]),
        "name": "small",
        "chip": "aw9962e",
        "level": 50,
        "power": True,
        "source": "user",
        "step": 363,
        "steps": 1995,
        "current_ma": pytest.approx(0.184 * 20, rel=0.002),
        "full_scale_ma": 20,
        "min_level": 0,
        "max_level": 100,
        "faults": [],
        "warnings": [],
    }
    quickly("--fake -d small set '7,5 mA'")
    lines = quickly("--fake -d small status").stdout.splitlines()
    assert "current  7.5mA per string, of 20mA" in lines
    assert "faults   none" in lines


def test_a_fault_fails_status_until_reset():
    entry = board.load().entry()
    controller = ownership.Opener(fake=True).open(entry)
    controller.command(Set(("level", 50)))
    controller.buses._buses._bus._net(entry.settings.i2c.wire).models[0].inject("overheat")
    controller.clock.sleep_ns(100_000_000)
    controller.check()
    controller.close()
    assert "over-temperature" in json.loads(quickly("--fake status --json", status=1).stdout)["faults"]
    assert "backlight reset" in quickly("--fake status", status=1).stdout
    quickly("--fake reset")
    quickly("--fake status")


def test_list():
    quickly("--fake -d keys set 37")
    rows = json.loads(quickly("--fake list --json").stdout)
    assert [row["name"] for row in rows] == ["panel", "keys", "small", "laptop"]
    assert rows[1] == {
        "name": "keys",
        "chip": "aw9656",
        "level": 37,
        "power": True,
        "error": None,
        "faults": [],
        "warnings": [],
    }
    assert quickly("--fake list").stdout.splitlines()[1].split() == ["keys", "aw9656", "on", "37"]


def test_a_flash_returns_to_the_level_and_then_has_to_cool(tmp_path):
    path = tmp_path / "b.yaml"
    path.write_text("backlights: {p: {chip: aw99703, current: 5mA, flash: {current: 40mA, timeout: 1.5s}}}")
    quickly(f"--fake -b {path} set 20")
    quickly(f"--fake -b {path} flash")
    assert "cooling" in quickly(f"--fake -b {path} flash", status=1).stderr
    assert quickly(f"--fake -b {path} get").stdout == "20\n"


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("--fake set 101", 2, "outside 0% to 100%"),
        ("--fake set -5", 2, "(+5%, -5%)"),
        ("--fake set 21mA", 2, "use up to 20mA"),
        ("--fake set 9 --fade 2", 2, "as in 2s"),
        ("--fake set", 2, "`backlight set --help`"),
        ("--fake set 9 9", 2, "`backlight set --help`"),
        ("--fake sett 9", 2, "'sett'"),
        ("--fake get --jsno", 2, "--json"),
        ("--fake -d pannel get", 2, "did you mean panel?"),
        ("--fake -d 'a\nb' get", 2, "use one of: panel, keys"),
        ("--fake -b nothing.yaml get", 2, "backlight init"),
        ("--fake -d keys flash", 2, "keys: the AW9656 has no flash mode"),
        ("--fake flash", 2, "flash: {current"),
        ("--fake watch", 2, "leave out --board and --fake"),
        ("watch", 1, "the daemon is not running"),
    ],
)
def test_an_error_is_one_line_and_changes_nothing(cli, line, status, words):
    with backlight.open(fake=True) as light:
        light.set(40)
    done = cli(line, status=status)
    assert done.stdout == ""
    assert len(done.stderr.splitlines()) == 1
    assert words in done.stderr
    with backlight.open(fake=True) as light:
        assert (light.level, light.power) == (40, True)


def test_a_missing_device_is_a_failure_and_never_falls_back_on_the_fake(cli, tmp_path):
    path = tmp_path / "b.yaml"
    path.write_text("backlights: {p: {chip: aw9962e, pwm: {chip: absent.pwm, channel: 0}, r_set: 10}}")
    (line,) = cli(f"-b {path} set 40", status=1).stderr.splitlines()
    assert line.startswith("p: no PWM device is named absent.pwm")
    assert "unavailable: no PWM device" in cli(f"-b {path} list").stdout


def test_a_bad_board_is_refused_whole_in_any_locale(cli, tmp_path):
    path = tmp_path / "b.yaml"
    path.write_text(Path(board.locate("several")).read_text().replace("7.5k", "7.5").replace("61.9k", "20mA"))
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONIOENCODING": "ascii"}
    lines = cli(f"--fake -b {path} set 40", status=2, env=ascii_only).stderr.splitlines()
    assert [line.split(": ")[1] for line in lines] == ["keys.r_set", "laptop.r_set"]
    assert os.listdir(os.environ["BACKLIGHT_RUNTIME_DIR"]) == []


def test_output_that_nobody_reads_or_that_cannot_be_written(cli):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as closed, open("/dev/full", "w") as full:
        assert cli("--fake get", status=1, stdout=closed).stderr == ""
        (line,) = cli("--fake get", status=1, stdout=full).stderr.splitlines()
    assert "No space left" in line


def test_version(cli):
    assert cli("--version").stdout == f"backlight {backlight.__version__}\n"


def test_help_lists_every_command(cli):
    text = cli("--help").stdout
    assert [name for name in COMMANDS if f"\n  {name} " not in text] == []
    assert "Examples:" in text
    assert cli("", status=2).stderr == text


@pytest.mark.parametrize("name", COMMANDS)
def test_the_examples_in_each_help_parse(name, capsys):
    with pytest.raises(click.exceptions.Exit):
        main.get_command(None, name).make_context(name, ["--help"], main.make_context("backlight", [name]))
    examples = capsys.readouterr().out.partition("Examples:")[2].strip().splitlines()
    assert examples
    for example in examples:
        words = shlex.split(re.search(r"backlight .*?(?=  |[)|>#]|$)", example)[0])
        at = words.index(name)
        context = main.make_context("backlight", words[1 : at + 1])
        main.get_command(context, name).make_context(name, words[at + 1 :], context)


def test_parallel_steps_all_count(cli):
    quickly("--fake set 20")
    processes = [cli.start("--fake set +5%") for _ in range(8)]
    assert [process.wait() for process in processes] == [0] * 8
    assert state() == (60, True)


def test_a_second_command_waits_for_the_first(cli, monkeypatch):
    first = backlight.open(fake=True)

    def meanwhile(seconds):
        first.set(30)
        first.close()

    monkeypatch.setattr(ownership, "time", SimpleNamespace(monotonic=lambda: 0, sleep=meanwhile))
    with backlight.open(fake=True) as second:
        second.set("+5%")
    assert state() == (35, True)


def test_a_second_command_gives_up_and_names_the_first(cli, monkeypatch):
    quickly("--fake -d small set 50")
    first = fading(cli)
    monkeypatch.setattr(ownership, "time", waited := VirtualTime())
    status, _, stderr = run_here("--fake -d small get")
    (line,) = stderr.splitlines()
    assert (status, round(waited.now_s)) == (1, 5)
    assert f"process {first.pid} (backlight --fake -d small -v set 100 --fade 10min)" in line
    cli("--fake -d keys set 10")  # its neighbours are free


def test_nobody_waits_for_a_daemon(monkeypatch):
    entry = board.load().entry()
    owner = ownership.Opener(fake=True, daemon=True).open(entry)
    monkeypatch.setattr(ownership.time, "sleep", lambda seconds: pytest.fail("it waited"))
    with pytest.raises(BusyError, match="held by the backlight daemon"):
        ownership.Opener(fake=True).open(entry)
    owner.close()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_leaves_a_fade_where_it_has_got_to(cli, number):
    quickly("--fake -d small set 50")
    process = fading(cli, preexec_fn=lambda: signal.signal(number, signal.SIG_DFL))
    process.send_signal(number)
    assert "Traceback" not in process.stderr.read()
    assert process.wait() == 128 + number
    level, power = state("small")
    assert 50 < level < 90
    assert power


def test_a_killed_command_leaves_no_lock(cli):
    quickly("--fake -d small set 50")
    process = fading(cli)
    process.kill()
    process.wait()
    cli("--fake -d small set 10")
    assert state("small") == (10, True)


def test_nohup_is_respected(cli):
    quickly("--fake -d small set 50")
    process = fading(cli, preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_IGN))
    process.send_signal(signal.SIGHUP)
    process.terminate()
    process.stderr.read()
    assert process.wait() == 128 + signal.SIGTERM


@pytest.fixture
def private(monkeypatch):
    """The directory of a user who cannot write in the runtime directory."""
    monkeypatch.setenv("BACKLIGHT_RUNTIME_DIR", "/dev/null/backlight")
    return Path(os.environ["TMPDIR"], f"backlight-{os.geteuid()}")


def test_a_private_record(cli, private):
    assert cli("--fake -d keys set 37").stderr == ""
    cli("--fake -d keys set +20%")
    assert state("keys") == (57, True)
    assert private.stat().st_mode & 0o777 == 0o700


def test_a_directory_that_others_can_write_is_not_used(cli, private):
    private.mkdir()
    private.chmod(0o777)
    assert "nowhere to remember the level" in cli("--fake set 37").stderr
    assert list(private.iterdir()) == []


def test_the_fake_keeps_to_its_own_records_and_survives_damage_to_them(cli):
    quickly("--fake set 37")
    (record,) = Path(os.environ["BACKLIGHT_RUNTIME_DIR"]).iterdir()
    assert record.name.startswith("fake-")
    assert os.listdir(os.environ["BACKLIGHT_STATE_DIR"]) == []
    record.write_bytes(record.read_bytes()[:60])
    assert state() == (0, False)


def test_python_dash_m():
    assert subprocess.run([sys.executable, "-m", "backlight", "--fake", "set", "x"]).returncode == 2
