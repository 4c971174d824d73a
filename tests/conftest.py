"""Under CI nothing is skipped: a test whose component is missing fails, so green means that all ran."""

import gc
import os
import signal
import sys

import pytest

# The tests start the command hundreds of times, and without byte code it spends most of its time compiling.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
os.environ.pop("PYTHONUNBUFFERED", None)  # a user's output is buffered, and fails at other moments


def _forbid_skip(report):
    under_ci = os.environ.get("CI", "").lower() not in ("", "0", "false")
    if under_ci and report.skipped and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"{report.longrepr[2]} (under CI a skip is a failure; install what is missing)"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _forbid_skip((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _forbid_skip((yield))


def pytest_collection_finish():
    # Importing vcdvcd makes SIGPIPE fatal, and a closed socket in any later test would end the run.
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)
    gc.freeze()  # or each full collection walks thousands of test items
