"""The copy that spares a command PyYAML must never give it another board than the file's."""

import json
import os
from pathlib import Path

import pytest

import backlight
from backlight import board, paths
from backlight.board import recent
from backlight.schema import document

TEXT = "backlights: {panel: {chip: aw99703, current: 10mA}}"


@pytest.fixture
def file(tmp_path):
    (path := tmp_path / "board.yaml").write_text(TEXT)
    assert full_scale_ma(path) == pytest.approx(9.6)
    return path


def full_scale_ma(path):
    with backlight.open(board=path, fake=True) as light:
        return light.status().full_scale_ma


def kept():
    return Path(paths.private_dir(), "recent-boards.json")


def falsify():
    """Make the copy's tree differ from the file, so that the result shows which was read."""
    kept().write_text(kept().read_text().replace("10mA", "20mA"))


@pytest.mark.parametrize("name", board.examples())
def test_a_recalled_tree_is_the_parsed_one(name):
    data = Path(board.locate(name)).read_bytes()
    assert recent.tree(data, name) == recent.tree(data, name) == document.parse(data)


def test_an_edit_that_keeps_the_size_and_the_time_is_seen(file):
    before = file.stat()
    file.write_text(TEXT.replace("10mA", " 8mA"))
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert full_scale_ma(file) == 8


def test_a_copy_that_others_could_have_written_is_not_used(file):
    falsify()
    assert full_scale_ma(file) == 20
    kept().parent.chmod(0o777)
    assert full_scale_ma(file) == pytest.approx(9.6)


def test_a_copy_by_other_code_is_not_used(file):
    falsify()
    content = json.loads(kept().read_text())
    content["boards"][0]["source"]["readers"][1] -= 1
    kept().write_text(json.dumps(content))
    assert full_scale_ma(file) == pytest.approx(9.6)


@pytest.mark.parametrize("damage", ["", "[]", '{"version": 1, "boards": [7, {}]}', '{"version": 1, "boa'])
def test_a_damaged_copy_is_replaced(file, damage):
    kept().write_text(damage)
    assert board.supersede(board.load(file)) == []
    assert full_scale_ma(file) == pytest.approx(9.6)


def test_only_the_last_few_are_kept(file):
    for number in range(20):
        file.write_text(f"{TEXT}  # {number}")
        full_scale_ma(file)
    assert len(json.loads(kept().read_text())["boards"]) == recent.KEPT
