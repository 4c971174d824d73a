"""Completion, switched on as the help says, in the real shells."""

import os

import pytest

from tests.support.daemons import Running
from tests.support.shells import completer

SETUP = {
    "bash": 'eval "$(backlight completion bash)"',
    "zsh": 'autoload -U compinit; compinit -u -D; eval "$(backlight completion zsh)"',
    "fish": "backlight completion fish | source",
}


@pytest.fixture(params=SETUP)
def complete(request, cli, tmp_path):
    return completer(request.param, SETUP[request.param], cli.path, tmp_path)


def test_commands_options_boards_and_names(complete, tmp_path):
    (tmp_path / "mine.yaml").write_text("backlights: {dashboard: {chip: aw9656, enable: 17, r_set: 7k5}}")
    (tmp_path / "broken.yaml").write_text("backlights: {dashboard: [")
    expected = {
        "backlight regi": "registers",
        "backlight registers --fau": "--faults",
        "backlight -b oz": "oz9906",
        "backlight -b min": "mine.yaml",
        "backlight -b several -d la": "laptop",
        "backlight -b mine.yaml set -5% --device d": "dashboard",
        "backlight -b broken.yaml -d d": "d",
    }
    assert dict(zip(expected, complete(*expected), strict=True)) == expected
    assert os.listdir(os.environ["BACKLIGHT_RUNTIME_DIR"]) == []


def test_names_come_from_the_daemon_unless_a_board_is_given(complete, tmp_path):
    with Running("backlights: {lamp: {chip: aw9656, enable: 17, r_set: 7k5}}", tmp_path):
        assert complete("backlight -d la", "backlight -b several -d la") == ["lamp", "laptop"]
