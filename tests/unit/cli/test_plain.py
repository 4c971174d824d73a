"""The plain commands with no daemon, which run without click."""

import signal
import subprocess
import sys

import pytest

from backlight import board
from backlight.core import ownership
from tests.support.daemons import until
from tests.support.host import run_here

# A plain command has no --fake, so this puts the models in place of the hardware.
ON_MODELS = """
import functools, sys
from backlight import launcher
from backlight.api import opening
opening.open = functools.partial(opening.open, fake=True)
status = launcher.main()
print(*sys.modules)
sys.exit(status)
"""
BOARD = """\
backlights:
  small: {chip: aw9962e, pwm: GPIO18, r_set: 10}
  whining: {chip: aw9962e, pwm: {pin: GPIO19, frequency: 15kHz}, r_set: 10}
"""
SCRIPT = [
    "set 40", "set -5% --fade 10ms", "off", "set 20 --no-wake", "toggle", "auto", "on --fade=0.01s",
    "-d whining set 30", "set 101", "set 1.2.3", "set 101 --fade 01s", "-d nosuch set 101", "-d nosuch on",
]  # fmt: skip


@pytest.fixture(autouse=True)
def _board(monkeypatch, tmp_path, own_directories):
    (tmp_path / "board.yaml").write_text(BOARD)
    monkeypatch.setenv("BACKLIGHT_BOARD", str(tmp_path / "board.yaml"))


def start(line, **options):
    command = [sys.executable, "-c", ON_MODELS, *line.split()]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


def test_they_do_and_say_what_clicks_commands_do(monkeypatch, tmp_path):
    def plainly(line):
        process = start(line)
        stderr = process.communicate()[1]
        return process.returncode, "", stderr

    plain = {line: (plainly(line), run_here("--fake list")) for line in SCRIPT}
    monkeypatch.setenv("BACKLIGHT_RUNTIME_DIR", str(tmp_path))
    assert {line: (run_here(f"--fake {line}"), run_here("--fake list")) for line in SCRIPT} == plain
    assert "off  20" in plain["set 20 --no-wake"][1][1]
    assert plain["-d whining set 30"][0][2].startswith("warning: whining: ")
    assert plain["set 101"][0][0] == 2


def test_they_import_only_what_the_board_needs():
    imported = set(start("set 40 --fade 10ms -d small").communicate()[0].split())
    assert "backlight.drivers.aw9962e" in imported
    assert not imported & {"click", "difflib", "importlib.metadata", "backlight.drivers.aw99703"}
    assert "yaml" in imported
    assert "yaml" not in start("set 41 -d small").communicate()[0].split()


@pytest.mark.parametrize(
    ("number", "said"), [(signal.SIGINT, "\n"), (signal.SIGTERM, ""), (signal.SIGHUP, "")]
)
def test_a_signal_leaves_their_fade_where_it_has_got_to(number, said):
    def recorded():
        return ownership.recorded(board.load().entry(), fake=True).wish.level

    run_here("--fake set 50")
    with start("set 100 --fade 2min", preexec_fn=lambda: signal.signal(number, signal.SIG_DFL)) as process:
        try:
            until(lambda: recorded() != 50)
        finally:
            process.send_signal(number)
        assert (process.communicate()[1], process.returncode) == (said, 128 + number)
    assert 50 <= recorded() < 90
