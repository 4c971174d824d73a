"""A one-shot command finds the saved level wherever a daemon put it."""

import os

import pytest

import backlight
from backlight import paths
from backlight.state import saved


@pytest.fixture
def system(tmp_path, monkeypatch):
    monkeypatch.delenv("BACKLIGHT_STATE_DIR")
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(paths, "SYSTEM_STATE_DIR", str(tmp_path / "system"))
    return tmp_path / "system"


def level_after_on():
    with backlight.open(board="aw9962e", fake=True) as light:
        light.on()
        return light.level


def test_the_level_that_a_users_own_daemon_saved(system):
    system.touch()  # not even root can write in it
    saved.write(saved.path_to_write(fake=True), {"small": 23})
    assert level_after_on() == 23


@pytest.mark.parametrize(("system_written_s", "level"), [(1, 23), (3, 70)])
def test_the_newer_of_two_files_counts(system, tmp_path, system_written_s, level):
    for folder, levels, written_s in ((system, 70, system_written_s), (tmp_path / "home/backlight", 23, 2)):
        saved.write(path := f"{folder}/fake-levels.json", {"small": levels})
        os.utime(path, (written_s, written_s))
    assert level_after_on() == level


def test_a_read_only_disk_is_still_the_services_place(system, monkeypatch):
    saved.write(f"{system}/levels.json", {"small": 23})
    monkeypatch.setattr(os, "access", lambda *arguments, **options: False)
    assert saved.read(saved.path_to_write(fake=False)) == {"small": 23}
