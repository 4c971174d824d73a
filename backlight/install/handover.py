"""Copies the private live records of whoever ran sudo, so that a first install keeps their levels."""

from contextlib import closing
from functools import partial
from pathlib import Path

from backlight import paths
from backlight.install.steps import Step
from backlight.state import live, runtime


def steps(uid: int, runtime_dir: Path) -> list[Step]:
    """Copy the oldest record first, so that the newest record of each chip is the one that stays."""
    folders = [Path(folder) for folder in paths.private_dirs(uid) if paths.is_private(folder, uid)]
    return [
        Step(f"carry on from {path}", partial(_copy, path, runtime_dir / path.name))
        for path in sorted((path for folder in folders for path in folder.glob("live-*")), key=_written_ns)
        if path.is_file() and _written_ns(path) > _written_ns(runtime_dir / path.name)
    ]


def _written_ns(path: Path) -> int:
    return path.stat().st_mtime_ns if path.exists() else 0


def _copy(source: Path, target: Path) -> None:
    with open(source, "rb") as file:
        state = live.read(file.fileno())
    if state:
        target.parent.mkdir(exist_ok=True)
        state.step = None  # a private record is no proof of a pulse count
        with closing(live.LiveRecord(runtime.open_to_write(str(target)))) as record:
            record.write(state)
