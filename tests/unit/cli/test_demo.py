import os
import pty
import re
import subprocess
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path

import pytest

from backlight import board
from backlight.testing import Rig

BAR = re.compile(r"(\w+) *\[(#*)\.*\] +([\d.]+) (?:mA|%)(.*)")

ON_VIRTUAL_TIME = """
from backlight import launcher
from backlight.cli import demo
from tests.support.host import VirtualTime
demo.time = VirtualTime()
raise SystemExit(launcher.main())
"""
WITHOUT_A_SCREEN = """
import runpy, sys
from unittest.mock import MagicMock
tk = sys.modules["tkinter"] = MagicMock()
def drag():
    tk.Scale.return_value.bind.call_args_list[0].args[1](None)
    changes = tk.Tk().tk.createfilehandler.call_args.args[0]
    next(changes)
    tk.Scale.call_args.kwargs["command"]("33")
    print(next(changes).level)
tk.Tk().mainloop = drag
del sys.argv[0]
runpy.run_path(sys.argv[0], run_name="__main__")
"""
REPORTS_ITS_FAULT = {"AW99703": True, "OZ9906": True, "AW9656": False, "AW9962E": False, "ANX6923": False}
ENTRIES = {name: board.load(name).entries for name in board.examples()}
SHOWN = {name: entries[0].chip.NAME for name, entries in ENTRIES.items() if len(entries) == 1}


def test_plain_lines_show_a_fade_a_day_a_fault_and_the_recovery(cli):
    text = cli("demo").stdout
    assert "\x1b" not in text
    assert "Datasheet violations: none" in text
    scenes = {chip: [] for chip in SHOWN.values()}
    for chip, _, ma, note in BAR.findall(text):
        scenes[chip].append((float(ma), note))
    for example, chip in SHOWN.items():
        full, half, before, idle, touched, night, morning, _, _, after = (ma for ma, _ in scenes[chip])
        with (rig := Rig(example)).open() as light:
            light.set(50)
            percent = 100 if chip == "gpio" else 18.4
            assert half == pytest.approx(light.status().current_ma or percent, abs=0.01 * full)
        assert 0 < half <= before <= full
        assert night == 0
        assert idle == full if chip == "gpio" else 0 < idle < half
        assert touched == morning == after == before
        assert ("injected" in scenes[chip][7][1]) == bool(rig.model().FAULTS)
    for chip, reports in REPORTS_ITS_FAULT.items():
        full, half, before, *_, faulty, _, _ = (ma for ma, _ in scenes[chip])
        assert half / full == pytest.approx(0.184, abs=0.01)
        assert faulty < before
        assert ("reports" in scenes[chip][8][1]) == reports
    assert os.listdir(os.environ["BACKLIGHT_RUNTIME_DIR"]) == []


def test_on_a_terminal_the_bars_move_in_place_and_it_ends_by_itself(pytestconfig):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-c", ON_VIRTUAL_TIME, "demo"]
    environment = os.environ | {"COLUMNS": "80"}
    process = subprocess.Popen(command, stdout=theirs, env=environment, cwd=pytestconfig.rootpath)
    os.close(theirs)
    output = b""
    with open(ours, "rb", buffering=0) as terminal, suppress(OSError):  # EIO, when the demo has gone
        while chunk := terminal.read(4096):
            output += chunk
    assert process.wait() == 0
    height = 1 + len(SHOWN)
    _, *frames, last = output.decode().split(f"\x1b[{height}F")
    assert "Datasheet violations: none" in last
    for frame in frames:
        lines = frame.replace("\x1b[K", "").splitlines()
        assert len(lines) == height
        assert max(map(len, lines)) < 80  # a line that wrapped would spoil the next frame
    assert len({bar for name, bar, _, _ in BAR.findall("".join(frames)) if name == "AW9962E"}) > 3


def test_what_it_prints_next_works_as_typed_from_a_venv_that_is_not_on_the_path(cli):
    options = {"cwd": Path(sys.prefix).parent, "env": os.environ | {"PATH": "/nonexistent"}}
    lines = cli("demo", **options).stdout.partition("Next")[2].splitlines()[1:]
    shown = "".join(subprocess.check_output(line, shell=True, text=True, **options) for line in lines)
    assert re.search(r"(?m)^level +40$", shown)


def test_the_slider_recipe_needs_no_hardware(pytestconfig):
    """A stand-in for Tk drags the slider, since the tests have no screen."""
    recipe = (pytestconfig.rootpath / "docs/recipes/slider.md").read_text()
    slider, follow = (line.split() for line in re.findall(r"(?m)^\.venv/bin/python ([^#\n]*)", recipe))
    run = partial(subprocess.check_output, cwd=pytestconfig.rootpath, text=True)
    assert run([sys.executable, "-c", WITHOUT_A_SCREEN, *slider]) == "33.0\n"
    assert ": 20, set by user" in run([sys.executable, *follow])
