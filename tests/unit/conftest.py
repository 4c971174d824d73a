import os
import tempfile

import pytest


@pytest.fixture(autouse=True)
def _own_directories(monkeypatch):
    """No test sees this machine's daemon, board or levels. The paths are short, to suit a socket."""
    with tempfile.TemporaryDirectory(prefix="bl", dir="/tmp") as root:
        names = {"BACKLIGHT_RUNTIME_DIR": "run", "BACKLIGHT_STATE_DIR": "state", "TMPDIR": "tmp"}
        tempfile.gettempdir()  # it is cached, and must not settle on a directory that ends with this test
        for variable, name in names.items():
            os.mkdir(f"{root}/{name}")
            monkeypatch.setenv(variable, f"{root}/{name}")
        monkeypatch.delenv("BACKLIGHT_BOARD", raising=False)
        yield
