"""The wheel, the sdist and a git URL each install into a fresh venv, and run outside the checkout."""

import shutil
import sys

import pytest

from tests.support.installs import assert_whole, run


def wheel(source):
    return build(source, "--wheel")


def sdist(source):
    return build(source, "--sdist")


def build(source, kind):
    run(sys.executable, "-m", "build", kind, cwd=source)
    (built,) = (source / "dist").iterdir()
    return built


def git_url(source):
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false"]
    for words in (["init"], ["add", "."], ["commit", "--no-verify", "-m", "Test"]):
        run(*git, *words, cwd=source)
    return f"git+file://{source}"


@pytest.mark.parametrize("form", [wheel, sdist, git_url])
def test_it_installs_and_runs_elsewhere(form, source, tmp_path):
    venv = tmp_path / "venv"
    run(sys.executable, "-m", "venv", venv)
    run(venv / "bin/pip", "install", form(source), cwd=tmp_path)
    shutil.rmtree(source)
    assert_whole(venv)

    assert "AW99703 [##############]  20.00 mA" in run(venv / "bin/backlight", "demo", cwd=tmp_path)
    command = [venv / "bin/backlight", "--fake", "-b", "several"]
    state = {"BACKLIGHT_RUNTIME_DIR": f"{tmp_path}/run", "BACKLIGHT_STATE_DIR": f"{tmp_path}/state"}
    run(*command, "--trace", "t.vcd", "set", "40", cwd=tmp_path, env=state)
    assert run(*command, "get", cwd=tmp_path, env=state) == "40\n"
