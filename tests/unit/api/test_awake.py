"""`wake`, `keep-awake` and `Watch`, as a script or an application meets them."""

import asyncio
import select
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import backlight
from backlight.testing import Rig
from tests.support.daemons import COMMAND, Running, until

BOARD = "backlights: {panel: {chip: pwm, pwm: GPIO18, idle: {dim_after: 1s}}}"


@pytest.fixture
def daemon(tmp_path):
    with Running(BOARD, tmp_path) as daemon:
        yield daemon


def status():
    with backlight.open() as light:
        return light.status()


def test_wake_on_the_command_line_and_in_python(daemon):
    with backlight.open() as light, light.watch() as changes:
        sources = (each.source for each in changes)
        for wake in (light.wake, lambda: subprocess.run([COMMAND, "wake"], check=True)):
            assert "idle" in sources
            wake()
            assert next(sources) == "user"


def test_a_claim_lasts_for_its_block_and_through_a_restart(daemon):
    with backlight.open() as light:
        with light.keep_awake():
            assert "kept awake by process" in light.status().hold
            daemon.stop()
            daemon.start()
            until(lambda: light.status().hold)
        until(lambda: light.status().source == "idle")


def test_a_claim_ends_when_its_process_is_killed(daemon):
    with subprocess.Popen([COMMAND, "keep-awake"]) as process:
        assert until(lambda: status().hold) == f"kept awake by process {process.pid} (backlight)"
        process.kill()
    until(lambda: status().hold is None)


@pytest.mark.parametrize(
    ("words", "code"),
    [(["sh", "-c", "exit 7"], 7), (["sh", "-c", "kill $$"], 143), (["no-such-program"], 127)],
)
def test_keep_awake_exits_as_its_command_did(daemon, words, code):
    assert subprocess.run([COMMAND, "keep-awake", "--", *words], capture_output=True).returncode == code


def test_the_command_runs_under_the_claim_and_gets_our_signal(daemon):
    script = f"trap 'exit 9' TERM; {COMMAND} status; while :; do sleep 0.1; done"
    with subprocess.Popen(
        [COMMAND, "keep-awake", "sh", "-c", script], stdout=subprocess.PIPE, text=True
    ) as process:
        assert any(f"process {process.pid} (sh)" in line for line in process.stdout)
        process.send_signal(signal.SIGTERM)
        assert process.wait() == 9


def test_with_no_daemon_the_command_still_runs():
    done = subprocess.run([COMMAND, "keep-awake", "--", "echo", "hi"], capture_output=True, text=True)
    assert (done.returncode, done.stdout, "nothing to hold off" in done.stderr) == (0, "hi\n", True)


def test_a_rigs_watch_tells_of_each_change_until_it_is_closed():
    rig = Rig("aw99703")
    with rig.open() as light, light.keep_awake():
        with light.watch() as changes:
            assert isinstance(changes, backlight.Watch)
            for act in (lambda: light.set(40), light.wake, lambda: light.set(40)):
                act()
            rig.model().inject("open", 2)
            light.status()
            seen = [next(changes) for _ in range(3)]
            assert [(each.level, bool(each.faults)) for each in seen] == [(0, False), (40, False), (40, True)]
            assert select.select([changes], [], [], 0)[0] == []
        assert list(changes) == []


def test_closing_the_handle_ends_every_waiting_task():
    async def levels(changes):
        return [each.level async for each in changes]

    async def main():
        with Rig("pwm").open() as light:
            changes = light.watch()
            tasks = asyncio.gather(levels(changes), levels(changes))
            for level in (10, 20):
                await asyncio.sleep(0.01)
                light.set(level)
            await asyncio.sleep(0.01)
        return await asyncio.wait_for(tasks, 30)

    first, second = asyncio.run(main())
    assert sorted(first + second) == [0, 10, 20]


def test_the_asyncio_example_runs_with_no_hardware():
    example = Path(__file__).parents[3] / "docs/examples/follow.py"
    lines = subprocess.check_output([sys.executable, example, "--rig"], text=True).splitlines()
    assert lines == [f"small: {level}, set by user" for level in (70, 20, 20)]
