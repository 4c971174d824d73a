"""The tests pass with the oldest libraries that pyproject.toml declares, and with the newest Python."""

import os
import re
import sys
import sysconfig
import tomllib

import pytest

from tests.support.installs import CHECKOUT, SYSTEM_PYTHON, run
from tests.vm.image import cached

pytestmark = pytest.mark.timeout(3600)

PROJECT = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]
NEWEST_PYTHON = re.findall(r"Python :: (3\.\d+)", str(PROJECT["classifiers"]))[-1]
DEBIAN_RELEASE = "forky"  # one that has NEWEST_PYTHON
LINTERS = ("import-linter", "mypy", "ruff", "types-")
TEST_TOOLS = [tool for tool in PROJECT["optional-dependencies"]["dev"] if not tool.startswith(LINTERS)]


@pytest.fixture
def lowest(source):
    """A copy of the checkout that asks for exactly the lower bound of each library."""
    text = (source / "pyproject.toml").read_text()
    for requirement in PROJECT["dependencies"]:
        pinned, bounds = re.subn(r"^([\w-]+)>=", r"\1==", requirement)
        assert bounds, f"{requirement} declares no lowest version"
        if "python_version" not in requirement:
            text = text.replace(f'"{requirement}"', f'"{pinned}"')
    (source / "pyproject.toml").write_text(text)
    return source


@pytest.fixture
def newest_python():
    """The interpreter, and its pip."""
    root = cached("python", (NEWEST_PYTHON, DEBIAN_RELEASE), unpack_python) / "root"
    (wheel,) = root.glob("usr/share/python-wheels/pip-*.whl")
    return root / f"usr/bin/python{NEWEST_PYTHON}", wheel / "pip"


def unpack_python(folder):
    """Unpack Debian's Python with all that it depends on, by way of this machine's own Debian source."""
    sources = run("apt-get", "indextargets", "--no-release-info", "--format=$(REPO_URI)", "Release: bookworm")
    assert sources, "apt has no source for Debian 12 (bookworm), which this test needs"
    keys = "/usr/share/keyrings/debian-archive-keyring.gpg"
    (folder / "sources").write_text(f"deb [signed-by={keys}] {sources.split()[0]} {DEBIAN_RELEASE} main\n")
    (folder / "status").touch()
    for name in ("lists/partial", "archives/partial", "empty"):
        (folder / name).mkdir(parents=True)
    settings = {
        "Dir::State": folder,
        "Dir::State::status": folder / "status",
        "Dir::Cache": folder,
        "Dir::Etc::SourceList": folder / "sources",
        "Dir::Etc::SourceParts": folder / "empty",
        "APT::Install-Recommends": "false",
        "APT::Sandbox::User": "root",
    }
    apt = ["apt-get", *(f"-o{name}={value}" for name, value in settings.items())]
    run(*apt, "update", "--error-on=any")
    run(*apt, "install", "-y", "--download-only", f"python{NEWEST_PYTHON}-venv")
    for package in folder.glob("archives/*.deb"):
        run("dpkg", "-x", package, folder / "root")
        package.unlink()

    # It needs a newer C library than this machine's. --argv0 makes this wrapper its sys.executable.
    libraries = folder / "root/usr/lib" / sysconfig.get_config_var("MULTIARCH")
    (loader,) = libraries.glob("ld-linux*")
    python = folder / f"root/usr/bin/python{NEWEST_PYTHON}"
    binary = python.rename(f"{python}-binary")
    python.write_text(f'#!/bin/sh\nexec {loader} --library-path {libraries} --argv0 "$0" {binary} "$@"\n')
    python.chmod(0o755)


def unit_tests(python, source, *options):
    workers = str(os.cpu_count() + 1)
    print(run(python, "-m", "pytest", "-q", "-n", workers, "--dist", "worksteal", *options, cwd=source))


def test_the_unit_tests_with_the_lowest_libraries(lowest, tmp_path):
    python = tmp_path / "venv/bin/python"
    run(SYSTEM_PYTHON, "-m", "venv", tmp_path / "venv")
    print(run(python, "-m", "pip", "install", "-e", lowest, *TEST_TOOLS).splitlines()[-1])
    unit_tests(python, lowest)


def test_the_real_buses_with_the_lowest_libraries(lowest):
    """The unit tests open no real bus, so only a kernel can try gpiod and smbus2."""
    tests = [f"tests/kernel/test_{name}.py" for name in ("buses", "chips", "bringup")]
    print(run(sys.executable, "-m", "tests.vm", "test", "-q", *tests, cwd=lowest))


def test_the_unit_tests_on_the_newest_python(newest_python, source, tmp_path):
    interpreter, pip = newest_python
    python = tmp_path / "venv/bin/python"
    run(interpreter, "-m", "venv", "--without-pip", tmp_path / "venv")  # ensurepip would look in /usr/share
    assert run(python, "-V").startswith(f"Python {NEWEST_PYTHON}.")
    print(run(python, pip, "install", "-e", source, *TEST_TOOLS).splitlines()[-1])
    # That test reads a process's command line, which here starts with the wrapper's loader.
    unit_tests(python, source, "-k", "not test_a_second_command_gives_up_and_names_the_first")
