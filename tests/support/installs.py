"""A copy of the checkout, and commands that inherit nothing from the test run's own Python, git or make."""

import os
import shutil
import subprocess
from pathlib import Path

CHECKOUT = Path(__file__).parents[2]
SYSTEM_PYTHON = "/usr/bin/python3"


def copy_checkout(target):
    """A build leaves files beside its source, so the tests build from a copy."""
    litter = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "dist", "venv")
    return shutil.copytree(CHECKOUT, target, symlinks=True, ignore=litter)


def run(*command, status=0, env=None, **options):
    """Return all that the command printed."""
    inherited = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("PYTHON", "PYTEST", "GIT_", "MAKE", "INSTALL_"))
    }
    done = subprocess.run(
        command,
        env=inherited | (env or {}),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        **options,
    )
    assert done.returncode == status, done.stdout
    return done.stdout


def assert_whole(venv):
    """The venv has each of the package's files, and no other."""
    (package,) = venv.glob("lib/python3*/site-packages/backlight")
    wanted = _files(CHECKOUT / "backlight") - {"install/venv.sh"}
    assert _files(package) == wanted


def _files(top):
    return {
        os.path.relpath(f"{folder}/{name}", top)
        for folder, _, names in os.walk(top, followlinks=True)
        for name in names
        if "__pycache__" not in folder
    }
