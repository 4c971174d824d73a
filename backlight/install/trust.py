"""Checks that the service can read what it needs, and that only root can change the code it runs as root."""

import grp
import json
import os
import re
import shlex
import stat
from collections.abc import Iterable, Iterator
from contextlib import suppress

from backlight.errors import BacklightError
from backlight.install.steps import call

HIDDEN = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")  # by ProtectHome= and PrivateTmp=
GROUPS = ("backlight", "gpio", "i2c", "video")

_REINSTALL = "run `sudo make install` in a clone, and then `sudo /opt/backlight/bin/backlight install`"
_MAX_LINKS = 40  # the kernel's limit

# Prints every place that the unit's Python loads code from. sys.path is not enough, as an editable package
# need not be on it.
_PROBE = """
import json, sys
try:
    import backlight.board, backlight.cli.main
except ImportError:
    print("[]")
else:
    folders = [path for module in list(sys.modules.values()) for path in getattr(module, "__path__", ())]
    maps = [line.split(None, 5) for line in open("/proc/self/maps")]
    libraries = [words[5].strip() for words in maps if "x" in words[1] and words[5:]]
    print(json.dumps([*sys.path, *folders, *libraries, sys.prefix + "/pyvenv.cfg"]))
"""


def check_python(python: str) -> None:
    if not re.fullmatch(r"/[\w@+=,./-]+", python):
        raise BacklightError(f"a unit cannot name {python!r} as its Python", _REINSTALL)
    check_code([python])
    places = json.loads(call(python, "-I", "-c", _PROBE).rpartition("\n")[2])
    if not places:
        raise BacklightError(f"`{python} -I`, which the service runs, cannot import backlight", _REINSTALL)
    check_code(place for place in places if os.path.isabs(place))


def check_code(places: Iterable[str]) -> None:
    """Check that only root can change, and the service can read, each place, its contents and parents."""
    pending, seen = sorted(set(places), reverse=True), set[str]()
    while pending:
        place = pending.pop()
        route = list(_route(place))
        for path, _ in route:
            _check_visible(place, path, _REINSTALL)
        for path, status in route:
            _check_owner(path, status)
            _check_access(path, status)
        if os.path.isdir(place):
            pending += _check_tree(os.path.realpath(place), seen)


def check_readable(file: str) -> None:
    for path, status in _route(file):
        _check_visible(file, path, "keep the file itself in /etc/backlight")
        _check_access(path, status)


def _route(path: str) -> Iterator[tuple[str, os.stat_result]]:
    """Each folder and file that the kernel passes to reach this path, as far as they exist."""
    here, names, links = "/", ["", *path.split("/")], 0
    while names and links <= _MAX_LINKS:
        step = os.path.normpath(os.path.join(here, names.pop(0)))
        try:
            status = os.lstat(step)
        except OSError:
            return
        if stat.S_ISLNK(status.st_mode):
            target, links = os.readlink(step), links + 1
            here, names = "/" if os.path.isabs(target) else here, target.split("/") + names
        else:
            here = step
            yield step, status


def _check_tree(top: str, seen: set[str]) -> list[str]:
    """Check everything under `top`, and return its symbolic links, whose targets need checking too."""
    links, folders = [], [top]
    while folders:
        if (folder := folders.pop()) in seen:
            continue
        seen.add(folder)
        with suppress(PermissionError), os.scandir(folder) as entries:  # only a dry run is ever refused
            for entry in entries:
                if entry.is_symlink():
                    links.append(entry.path)
                    continue
                _check_owner(entry.path, status := entry.stat(), top)
                if "__pycache__" not in entry.path:  # Python runs without a cache that it cannot read
                    _check_access(entry.path, status, top)
                if entry.is_dir():
                    folders.append(entry.path)
    return links


def _check_visible(place: str, path: str, remedy: str) -> None:
    if path in HIDDEN:
        raise BacklightError(f"the service cannot see into {path}, where {place} is", remedy)


def _check_owner(path: str, status: os.stat_result, top: str | None = None) -> None:
    """The mode bits are enough: an access list that lets anyone write shows in the group's bits."""
    if status.st_uid:
        remedy = _remedy("chown", "root:", path, top)
    elif status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        remedy = _remedy("chmod", "go-w", path, top)
    else:
        return
    raise BacklightError(
        f"others can modify {path}, and the service would run its code as root", f"{remedy}, or {_REINSTALL}"
    )


def _check_access(path: str, status: os.stat_result, top: str | None = None) -> None:
    needed = stat.S_IXOTH if stat.S_ISDIR(status.st_mode) else stat.S_IROTH
    if not status.st_mode & needed and not (status.st_mode >> 3 & needed and _ours(status.st_gid)):
        raise BacklightError(f"the service's user cannot read {path}", _remedy("chmod", "a+rX", path, top))


def _remedy(tool: str, change: str, path: str, top: str | None) -> str:
    """Suggest a command for the whole tree, as what is wrong with one file is usually wrong with all."""
    words = [tool, "-R", change, top] if top else [tool, change, path]
    return f"run `sudo {shlex.join(words)}`"


def _ours(gid: int) -> bool:
    with suppress(KeyError):
        return grp.getgrgid(gid).gr_name in GROUPS
    return False
