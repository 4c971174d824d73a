"""The package in dist/, read on this machine."""

import shutil
import subprocess
import sysconfig
from pathlib import Path

import pytest

from backlight import __version__
from backlight.cli.main import COMMANDS
from tests.support.shells import completer

DIST = Path(__file__).parents[2] / "dist"


def run(*command):
    assert shutil.which(command[0]), "run `sudo apt install lintian man-db`"
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def deb():
    (only,) = DIST.glob("backlight-stack_*_all.deb")
    return only


@pytest.fixture(scope="module")
def share(deb, tmp_path_factory):
    run("dpkg", "--extract", deb, root := tmp_path_factory.mktemp("root"))
    return root / "usr/share"


def test_the_version_is_the_projects(deb):
    assert run("dpkg-deb", "--field", deb, "Version").strip().partition("+")[0] == __version__


@pytest.mark.parametrize("package", ["backlight-stack", "backlight-stack-dkms"])
def test_lintian_has_no_complaint_that_is_not_answered(package):
    (deb,) = DIST.glob(f"{package}_*_all.deb")
    assert run("lintian", "--fail-on", "error,warning", deb) == ""


def test_the_man_page_has_every_command_and_their_options(share):
    page = run("man", "--local-file", share / "man/man1/backlight.1.gz")
    headings = [line.split()[0] for line in page.splitlines() if line[:3].isspace() and line[3] != " "]
    assert headings == list(COMMANDS)
    assert "--fade TIME" in page


@pytest.mark.parametrize(
    ("shell", "setup"),
    [
        ("bash", "source {}/bash-completion/completions/backlight"),
        ("zsh", "fpath+={}/zsh/vendor-completions; autoload -U compinit; compinit -u -D"),
        ("fish", "set fish_complete_path {}/fish/vendor_completions.d"),
    ],
)
def test_the_first_press_of_tab_completes_and_so_does_the_next(share, tmp_path, shell, setup):
    complete = completer(shell, setup.format(share), f"{sysconfig.get_path('scripts')}/backlight", tmp_path)
    assert complete("backlight regi", "backlight set --fa") == ["registers", "--fade"]
