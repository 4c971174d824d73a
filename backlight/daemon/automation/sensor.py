"""A kernel IIO light sensor, found by name and read without blocking the loop.

A read lasts as long as the sensor integrates (over 120 ms for a BH1750) and cannot be polled for. A thread
would stretch the AW9656's pulses, so a child does the waiting: a shell, at a fraction of a Python's memory.
"""

import logging
import math
import os
import re
import subprocess
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from backlight.board.automation import Ambient
from backlight.daemon.loop import Loop
from backlight.driver import Concern
from backlight.guide import Finding, failure, passed

log = logging.getLogger(__name__)

DIRECTORY = "/sys/bus/iio/devices"
INTERVAL_S = 1
MAX_SILENT_INTERVALS = 10  # intervals without an answer, before it is reported
_CHANNELS = ("in_illuminance", "in_illuminance0")
_NO_READING = Concern("it gives no reading", "check its wiring")
_SCRIPT = 'while read -r path; do line=; read -r line <"$path"; printf "%s\\n" "$line"; done'


class Source(NamedTuple):
    """Where the light is read from."""

    name: str
    channel: str | None = None  # as its files begin; None for the illuminance
    lux_per_unit: float = 1.0

    @classmethod
    def of(cls, keys: Ambient) -> "Source":
        return cls(keys.sensor, keys.channel, keys.lux_per_unit)


def _first_line(path: str) -> str:
    with suppress(OSError), open(path, errors="replace") as file:
        return file.readline(256).strip()
    return ""


def _devices() -> dict[str, str]:
    """Return the IIO directories by name and by label. Their numbers change, so each reading asks anew."""
    found: dict[str, str] = {}
    with suppress(OSError):
        for node in sorted(os.listdir(DIRECTORY)):
            for attribute in ("name", "label"):
                if name := _first_line(f"{DIRECTORY}/{node}/{attribute}"):
                    found.setdefault(name, f"{DIRECTORY}/{node}")
    return found


def _files(directory: str, channel: str | None) -> dict[str, str]:
    """Return the files that make up a reading: `input`, or else `raw` with any `offset` and `scale`."""
    names = (channel,) if channel else _CHANNELS
    kind = re.sub(r"(in_[a-z]+).*", r"\1", names[0])  # the channels of a kind may share an offset and a scale

    def find(stems: tuple[str, ...], *parts: str) -> dict[str, str]:
        paths = ((part, f"{directory}/{stem}_{part}") for part in parts for stem in stems)
        return {part: path for part, path in paths if os.path.exists(path)}

    raw = find(names, "raw")
    return find(names, "input") or (raw and raw | find((kind, *names), "offset", "scale"))


def _no_channel(directory: str, channel: str | None) -> Concern:
    files = [name for name in sorted(os.listdir(directory)) if re.fullmatch(r"in_.*_(raw|input)", name)]
    cause = f"it has no channel {channel}" if channel else "it does not measure illuminance"
    remedy = f"set `channel` to one of {', '.join(files)}, and `scale` to the lux in one unit of it"
    return Concern(cause, remedy if files else "name a light sensor")


def _lux(source: Source, texts: dict[str, str]) -> float | None:
    try:
        value = {part: float(text) for part, text in texts.items()}
    except ValueError:
        return None
    lux = (value.get("input", value.get("raw", math.nan)) + value.get("offset", 0)) * value.get("scale", 1)
    lux *= source.lux_per_unit
    return max(lux, 0.0) if lux < 1e9 else None  # NaN fails this test too


def _locate(source: Source) -> dict[str, str] | Concern:
    """Return the files of this sensor's reading, or why there are none."""
    devices, name = _devices(), source.name
    if name not in devices:
        advice = f"use one of: {', '.join(devices)}" if devices else "check its wiring and its dtoverlay"
        return Concern("no IIO device has this name", advice)
    if not (files := _files(devices[name], source.channel)):
        with suppress(OSError):
            return _no_channel(devices[name], source.channel)
        return _NO_READING
    for path in files.values():
        if not os.access(path, os.R_OK, effective_ids=True):
            return Concern(f"no permission for {path}", f"run `sudo chmod a+r {path}`")
    return files


def _finding(name: str, trouble: Concern | None, lux: float | None) -> Finding:
    if trouble:
        return failure("sensor", f"{name}: {trouble.cause}", trouble.remedy)
    return passed("sensor", f"{name} is there" if lux is None else f"{name} reads {lux:.0f}lx")


def examine(source: Source) -> Finding:
    """Take one reading, and wait for it."""
    if isinstance(files := _locate(source), Concern):
        return _finding(source.name, files, None)
    lux = _lux(source, {part: _first_line(path) for part, path in files.items()})
    return _finding(source.name, _NO_READING if lux is None else None, lux)


class Reader:
    """Reads files in a child shell, and calls back with each one's first line, empty if it is unreadable."""

    def __init__(self, loop: Loop, done: Callable[[list[str]], None]) -> None:
        self._loop, self._done = loop, done
        self._child: subprocess.Popen[bytes] | None = None
        self._count, self._text = 0, b""

    def read(self, paths: list[str]) -> None:
        self._count, self._text = len(paths), b""
        try:
            child = self._child or self._spawn()
            assert child.stdin
            child.stdin.write(os.fsencode("".join(f"{path}\n" for path in paths)))
        except OSError as error:
            log.warning("ambient: cannot use /bin/sh to read the sensor (%s); trying again", error.strerror)
            self._fail()

    def close(self) -> None:
        child, self._child = self._child, None
        if child and child.stdin and child.stdout:
            self._loop.unwatch(child.stdout.fileno())
            child.stdin.close()
            child.stdout.close()
            child.kill()
            with suppress(subprocess.TimeoutExpired):  # a child that is stuck in a driver may never exit
                child.wait(1)

    def _spawn(self) -> "subprocess.Popen[bytes]":
        pipe, command = subprocess.PIPE, ["/bin/sh", "-c", _SCRIPT, "backlight-sensor"]
        self._child = subprocess.Popen(command, 0, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env={})
        assert self._child.stdout
        fd = self._child.stdout.fileno()
        os.set_blocking(fd, False)
        self._loop.watch(fd, lambda events: self._ready(fd))
        return self._child

    def _ready(self, fd: int) -> None:
        try:
            data = os.read(fd, 4096)
        except BlockingIOError:
            return
        self._text += data
        if not data:
            self._fail()
        elif self._text.count(b"\n") == self._count:
            self._answer(self._text.decode(errors="replace").split("\n")[:-1])

    def _fail(self) -> None:
        self.close()
        if self._count:
            self._answer([""] * self._count)

    def _answer(self, lines: list[str]) -> None:
        self._count = 0
        self._done(lines)


class Sensor:
    def __init__(self, loop: Loop, source: Source) -> None:
        self.listeners: list[Callable[[float | None], object]] = []  # None for a reading that failed
        self._source, self._name = source, source.name
        self._lux: float | None = None
        self._trouble: Concern | None = None
        self._asked: list[str] = []  # the parts of the reading under way
        self._waited = 0
        self._reader = Reader(loop, self._answered)
        self._timer = loop.timer(self._sample)
        self._timer.start(0)

    def read_now(self) -> float | None:
        """Return the last reading. Before the first sample, block to take one."""
        if self._lux is None and not (self._asked or self._trouble) and (files := self._find()):
            self._note({part: _first_line(path) for part, path in files.items()})
        return self._lux

    def close(self) -> None:
        self._timer.cancel()
        self._reader.close()

    def finding(self) -> Finding:
        return _finding(self._name, self._trouble, self._lux)

    def _find(self) -> dict[str, str]:
        if isinstance(files := _locate(self._source), Concern):
            self._report(files)
            return {}
        return files

    def _sample(self) -> None:
        self._timer.start(INTERVAL_S)
        if self._asked:
            self._waited += 1
            if self._waited == MAX_SILENT_INTERVALS:
                self._report(Concern("its driver does not answer", "see `dmesg`"))
                self._tell()
        elif files := self._find():
            self._asked, self._waited = list(files), 0
            self._reader.read(list(files.values()))
        else:
            self._tell()

    def _answered(self, lines: list[str]) -> None:
        parts, self._asked = self._asked, []
        self._note(dict(zip(parts, lines, strict=True)))
        self._tell()

    def _tell(self) -> None:
        for listener in self.listeners:
            listener(self._lux)

    def _note(self, texts: dict[str, str]) -> None:
        self._lux = _lux(self._source, texts)
        self._report(_NO_READING if self._lux is None else None)

    def _report(self, trouble: Concern | None) -> None:
        """Record what is wrong with the sensor, or None if it works, and log any change."""
        if trouble:
            self._lux = None
            if trouble != self._trouble:
                log.warning("sensor %s: %s", self._name, trouble)
        elif self._trouble:
            log.info("sensor %s: reading the light", self._name)
        self._trouble = trouble
