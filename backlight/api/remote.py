"""A backlight that the daemon drives."""

import json
import os
import shlex
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, Any
from weakref import WeakSet

from backlight import socket_client
from backlight.api.handle import Backlight
from backlight.core.values import parse_fade_ns, parse_value
from backlight.errors import BacklightError, UsageError
from backlight.units import plain

if TYPE_CHECKING:
    from backlight.api.lasting import Lasting
    from backlight.api.watch import Watch
    from backlight.core.selftest_plan import Plan
    from backlight.core.status import Status


def _connect(timeout_s: float | None = None) -> socket_client.Connection:
    if (connection := socket_client.connect(timeout_s)) is None:
        raise BacklightError("the daemon is not running", "start it with `sudo systemctl start backlight`")
    return connection


def _line(*words: str, device: str | None) -> str:
    words += () if device is None else (f"device={device}",)
    return shlex.join(words).replace("\n", " ")


def ask(*words: str, device: str | None = None, takes_s: float = 0, timeout_s: float | None = None) -> str:
    """Each request has its own connection, so a handle survives the daemon's restart and suits threads."""
    with closing(_connect(timeout_s)) as connection:
        return connection.ask(_line(*words, device=device), (timeout_s or socket_client.PATIENCE_S) + takes_s)


def rows() -> list[dict[str, Any]]:
    """Return the daemon's list of its backlights."""
    return list(json.loads(ask("list")))


def report() -> dict[str, Any]:
    """Return what the daemon says of itself. A daemon of 0.1 says nothing."""
    with suppress(UsageError):
        return dict(json.loads(ask("check")))
    return {}


def watch(device: str | None) -> Iterator[dict[str, Any]]:
    with closing(_connect()) as connection:
        connection.ask(_line("watch", device=device))
        while True:
            yield json.loads(connection.read(None).removeprefix("event "))


def _start(line: str, timeout_s: float) -> socket_client.Connection:
    """Make a request that goes on for as long as its connection does."""
    with ExitStack() as on_failure:
        connection = on_failure.enter_context(closing(_connect(timeout_s)))
        connection.ask(line, timeout_s)
        on_failure.pop_all()
    return connection


class Remote(Backlight):
    def __init__(self, name: str | None, timeout_s: float | None = None) -> None:
        self._timeout_s = timeout_s or socket_client.PATIENCE_S
        self.name = json.loads(ask("show", device=name, timeout_s=timeout_s))["name"]
        self._closed = False
        self._selftest: socket_client.Connection | None = None
        self._lock = threading.Lock()  # for the two collections below
        self._unwaited: list[socket_client.Connection] = []  # each will get the result of a running fade
        self._lasting: WeakSet[Watch | Lasting] = WeakSet()  # they end when this handle closes

    @property
    def level(self) -> float:
        return float(ask("get", device=self.name, timeout_s=self._timeout_s))

    @property
    def power(self) -> bool:
        return bool(json.loads(ask("show", device=self.name, timeout_s=self._timeout_s))["power"])

    def set(self, value: float | str, fade: float | str = 0, *, wait: bool = True, wake: bool = True) -> None:
        kind, amount = parse_value(value)
        sign = "+" if kind == "change" and amount >= 0 else ""
        text = sign + plain(amount + 0.0) + ("mA" if kind == "mA" else "%")
        self._request("set", text, *(() if wake else ("wake=false",)), fade=fade, wait=wait)

    def status(self) -> "Status":
        from backlight.core.status import Status

        return Status._from_json(self._request("status"))

    def watch(self) -> "Watch":
        from backlight.api.watch import Feed, Watch
        from backlight.core.status import Status

        def heard(line: str) -> None:
            feed.put(Status._from_json(line.removeprefix("event ")))

        feed = Feed()
        feed.on_stop = self._keep_up(["watch", "status=true"], heard).close
        with self._lock:
            self._lasting.add(watch := Watch(feed))
        return watch

    def keep_awake(self) -> AbstractContextManager[None]:
        return self._claim(os.path.basename(sys.argv[0] if sys.argv else ""))

    @contextmanager
    def _claim(self, program: str) -> Iterator[None]:
        with closing(self._keep_up(["keep-awake", f"program={program[:100]}"], lambda line: None)) as claim:
            with self._lock:
                self._lasting.add(claim)
            yield

    def _keep_up(self, words: list[str], heard: Callable[[str], object]) -> "Lasting":
        from backlight.api.lasting import Lasting

        self._require_usable()
        return Lasting(partial(_start, _line(*words, device=self.name), self._timeout_s), heard)

    def _registers(self, *, faults: bool) -> list[dict[str, Any]]:
        return list(json.loads(self._request("registers", f"faults={faults}")))

    def _selftest_plan(self) -> "Plan":
        from backlight.core.selftest_plan import Plan

        return Plan(**json.loads(self._request("selftest")))

    def _selftest_show(self, step: int, string: int | None) -> None:
        """The daemon ends the test when this connection closes, so even a kill restores the level."""
        self._selftest = self._selftest or _connect()
        shown = f"string={string or 0}" if step else "dark=true"
        self._selftest.ask(_line("selftest", f"step={step}", shown, device=self.name))

    def _selftest_end(self) -> None:
        self._request("selftest", "step=0")

    def close(self) -> None:
        """The daemon finishes a running fade by itself."""
        self._closed = True
        try:
            self._raise_failure()
        finally:
            with self._lock:
                for each in self._lasting:
                    each.close()
                while self._unwaited:
                    self._unwaited.pop().close()
            if self._selftest:
                self._selftest.close()

    def _require_usable(self) -> None:
        if self._closed:
            raise self._closed_error()
        self._raise_failure()

    def _raise_failure(self) -> None:
        """Collect the results of the fades that nobody waited for."""
        with self._lock:
            for connection in [each for each in self._unwaited if each.has_news()]:
                self._unwaited.remove(connection)
                with closing(connection):
                    connection.answer(self._timeout_s)

    def _request(self, *words: str, fade: float | str = 0, wait: bool = True) -> str:
        self._require_usable()
        fade_ns = parse_fade_ns(fade)
        words += (f"fade={fade_ns}ns",) if fade_ns else ()
        if wait:
            return ask(*words, device=self.name, takes_s=fade_ns / 1e9, timeout_s=self._timeout_s)
        with ExitStack() as unless_running:
            connection = unless_running.enter_context(closing(_connect(self._timeout_s)))
            if connection.ask(_line(*words, "progress=true", device=self.name), self._timeout_s) == "running":
                with self._lock:
                    self._unwaited.append(connection)
                unless_running.pop_all()
        return ""
