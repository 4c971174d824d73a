"""The guest's test_module.py files try the kernel module itself."""

import subprocess
import sys
from pathlib import Path

import pytest

PROBE = """
import sys
from backlight.daemon.files import mount
def refuse(*arguments, **options):
    raise OSError(1, "nothing is mounted in this test")
mount.mount = refuse
from tests.support.daemons import Virtual
virtual = Virtual(sys.argv[1], sys.argv[2], start=False)
virtual.daemon.directory = sys.argv[2]
virtual.daemon.start()
print(*(name.rpartition(".")[2] for name in sys.modules))
"""


@pytest.mark.parametrize(("sys_class", "expected"), [(False, set()), (True, {"sys_class", "ubacklight"})])
def test_only_a_board_with_sys_class_imports_the_modules_side(tmp_path, sys_class, expected):
    board = f"daemon: {{sys_class: {str(sys_class).lower()}}}\n"
    board += "backlights: {keys: {chip: aw9656, enable: GPIO17, r_set: 7.5k}}"
    command = [sys.executable, "-c", PROBE, board, tmp_path]
    done = subprocess.run(command, cwd=Path(__file__).parents[3], capture_output=True, text=True, check=True)
    assert set(done.stdout.split()) & {"sys_class", "ubacklight"} == expected
