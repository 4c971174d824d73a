"""`make install`, into temporary folders."""

import os
import re
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest

from backlight.install import trust
from tests.support.installs import CHECKOUT, SYSTEM_PYTHON, assert_whole, copy_checkout, run

pytestmark = pytest.mark.skipif(os.geteuid() != 0, reason="`make install` needs root")

REFUSED = 2  # make's exit status
SYSTEM_VERSION = Path(SYSTEM_PYTHON).resolve().name  # such as python3.11


class Machine:
    """A clone, the two places to install to, and a list of Debian packages that starts empty."""

    def __init__(self, folder):
        self.folder, self.source = folder, copy_checkout(folder / "source")
        self.root, self.board = folder / "root", folder / "board.yaml"
        self.venv, self.link = self.root / "opt/backlight", self.root / "usr/local/bin/backlight"
        self.site = self.venv / "lib" / SYSTEM_VERSION / "site-packages"
        self.env = {"DPKG_ADMINDIR": str(folder)}
        self.root.mkdir()
        self.edit("backlight/paths.py", "/etc/backlight/board.yaml", str(self.board))

    def edit(self, name, pattern, replacement):
        text, count = re.subn(pattern, replacement, (self.source / name).read_text(), count=1)
        assert count
        (self.source / name).write_text(text)

    def command(self, *variables):
        return ["make", "install", f"INSTALL_VENV={self.venv}", f"INSTALL_LINK={self.link}", *variables]

    def install(self, *variables, **options):
        return run(*self.command(*variables), cwd=self.source, env=self.env, umask=0o077, **options)

    def refusal(self, *variables, **options):
        before = snapshot(self.root)
        said = self.install(*variables, status=REFUSED, **options)
        assert snapshot(self.root) == before
        return said

    def version(self):
        return run(self.link, "--version", cwd="/").split()[-1]

    def add_plugin(self):
        (info := self.site / "my_chip-1.0.dist-info").mkdir()
        (info / "METADATA").write_text("Metadata-Version: 2.1\nName: my-chip\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text("[backlight.drivers]\nmine = my_chip:Mine\n")

    def add_debian_package(self, status):
        fields = f"Status: {status}\nVersion: 1\nArchitecture: all\nMaintainer: none\nDescription: none\n"
        (self.folder / "status").write_text(f"Package: backlight-stack\n{fields}")

    def python_without(self, *modules):
        """A copy of the system's Python. It has no C headers, and it is where the service cannot see it."""
        (library := self.folder / "python/lib" / SYSTEM_VERSION).mkdir(parents=True)
        for path in Path("/usr/lib", SYSTEM_VERSION).iterdir():
            if path.stem not in modules:
                (library / path.name).symlink_to(path)
        (self.folder / "python/bin").mkdir()
        return shutil.copy(SYSTEM_PYTHON, self.folder / "python/bin")

    def remove_gcc(self, bits):
        (programs := self.folder / "bin").mkdir()
        for path in Path("/usr/bin").iterdir():
            if path.name not in ("gcc", "getconf"):
                (programs / path.name).symlink_to(path)
        (programs / "getconf").write_text(f"#!/bin/sh\necho {bits}\n")
        (programs / "getconf").chmod(0o755)
        self.env["PATH"] = str(programs)


def snapshot(top):
    return {
        path: os.readlink(path) if path.is_symlink() else path.is_file() and hash(path.read_bytes())
        for path in top.rglob("*")
    }


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


@pytest.fixture
def installed(machine):
    """An install by the steps that 0.1's manual gave, under a strict umask."""
    run(SYSTEM_PYTHON, "-m", "venv", machine.venv, umask=0o077)
    run(machine.venv / "bin/pip", "install", copy_checkout(machine.folder / "earlier"), umask=0o077)
    machine.link.parent.mkdir(parents=True)
    machine.link.symlink_to(machine.venv / "bin/backlight")
    return machine


def assert_fit_for_the_service(machine):
    assert_whole(machine.venv)
    assert os.listdir(machine.venv.parent) == ["backlight"]
    trust.check_code([os.path.realpath(machine.venv / "bin/python")])
    for path in [machine.venv, *machine.venv.rglob("*")]:
        mode = path.stat().st_mode
        assert (path.stat().st_uid, mode & 0o026) == (0, 0o004), path
        assert mode & 0o001 or not mode & 0o100, path
    assert str(machine.site) in run(machine.venv / "bin/pip", "--version")


def test_a_first_install_and_a_second(machine):
    clone = snapshot(machine.source)
    assert "`sudo backlight init`" in machine.install()
    assert snapshot(machine.source) == clone
    assert_fit_for_the_service(machine)
    assert machine.venv.parent.stat().st_mode & 0o777 == machine.link.parent.stat().st_mode & 0o777 == 0o755

    machine.board.touch()
    machine.edit("cli/demo.py", "The real drivers", "The same version, changed")
    machine.remove_gcc(bits=32)  # gpiod is there already
    assert "`sudo backlight install`" in machine.install()
    shutil.rmtree(machine.source)
    assert "The same version, changed" in run(machine.link, "demo", cwd="/")
    assert_fit_for_the_service(machine)


def test_an_upgrade_keeps_plugins(installed):
    installed.add_plugin()
    installed.edit("backlight/__init__.py", r'__version__ = ".*"', '__version__ = "99.0"')
    assert "plug-in" not in installed.install()
    assert installed.version() == "99.0"
    assert "my-chip" in run(installed.venv / "bin/pip", "list")
    assert_fit_for_the_service(installed)


def test_a_venv_whose_python_is_gone_is_rebuilt_and_its_plugins_are_named(installed):
    installed.add_plugin()
    version = installed.version()
    installed.site.parent.rename(installed.venv / "lib/python3.9")
    for path in installed.venv.glob("bin/python*"):
        path.unlink()
        path.symlink_to(installed.folder / "gone/python3.9")
    assert re.search(r"plug-ins again .*: my_chip\n", installed.install())
    assert installed.version() == version
    assert os.listdir(installed.venv / "lib") == [SYSTEM_VERSION]
    assert_fit_for_the_service(installed)


def test_a_failure_leaves_the_working_install(installed):
    version = installed.version()
    installed.edit("cli/main.py", r"\Z", "\nraise SystemExit('this version does not start')\n")
    assert re.search("does not start\n.*nothing was changed", installed.refusal())
    installed.env |= {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": str(installed.folder)}
    assert re.search("No matching distribution.*nothing was changed", installed.refusal(), re.DOTALL)
    assert installed.version() == version


def test_ctrl_c_leaves_the_working_install(installed):
    before = snapshot(installed.root)
    command, env = installed.command(), os.environ | installed.env
    with subprocess.Popen(command, cwd=installed.source, env=env, start_new_session=True) as make:
        while not any(installed.venv.parent.glob("backlight.*/source/build")):
            assert make.poll() is None
            time.sleep(0.02)
        os.killpg(make.pid, signal.SIGINT)
    assert snapshot(installed.root) == before


def test_it_follows_a_removed_debian_package(machine):
    machine.add_debian_package("deinstall ok config-files")
    machine.link.parent.mkdir(parents=True)
    machine.link.symlink_to("/usr/bin/backlight")
    machine.remove_gcc(bits=64)
    machine.install()
    assert machine.link.resolve() == machine.venv / "bin/backlight"


def test_it_needs_root(machine):
    assert "run `sudo make install`" in machine.refusal(user="nobody")


def test_it_does_not_hide_the_debian_package(machine):
    machine.add_debian_package("install ok installed")
    assert "`sudo apt remove backlight-stack`" in machine.refusal()


@pytest.mark.parametrize("target", [None, "/bin/true", "missing"])
def test_it_keeps_a_command_that_is_not_its_own(machine, target):
    machine.link.parent.mkdir(parents=True)
    if target:
        machine.link.symlink_to(target)
    else:
        machine.link.write_text("precious")
    assert f"{machine.link} exists and is not a link to" in machine.refusal()


def test_it_keeps_a_folder_that_is_not_a_venv(machine):
    machine.venv.mkdir(parents=True)
    (machine.venv / "notes").write_text("precious")
    assert "is not a venv" in machine.refusal()


def test_it_refuses_a_path_that_no_unit_can_name(machine):
    machine.venv = machine.root / "two words"
    assert "unit cannot name" in machine.refusal()


def test_it_refuses_a_missing_python(machine):
    assert "`sudo apt install python3 python3-venv`" in machine.refusal(f"PYTHON={machine.folder}/python3")


def test_it_refuses_an_old_python(machine):
    python = machine.python_without("sitecustomize")
    hook = machine.folder / "python/lib" / SYSTEM_VERSION / "sitecustomize.py"
    hook.write_text("import sys; sys.version_info = (3, 10, 14)")
    assert "is Python 3.10, and 3.11 or newer is needed" in machine.refusal(f"PYTHON={python}")


def test_it_refuses_a_python_that_the_service_cannot_see(machine):
    python = machine.python_without()
    assert f"the service cannot see {python}" in machine.refusal(f"PYTHON={python}")
    script = (CHECKOUT / "backlight/install/venv.sh").read_text()
    assert " | ".join(f"{folder}/*" for folder in trust.HIDDEN) + ")" in script


@pytest.mark.parametrize(("bits", "packages"), [(64, "python3-venv"), (32, "python3-venv python3-dev gcc")])
def test_it_names_the_missing_packages(machine, bits, packages):
    python = machine.python_without("ensurepip")
    machine.remove_gcc(bits)
    assert f"`sudo apt install {packages}`" in machine.refusal(f"PYTHON={python}")
