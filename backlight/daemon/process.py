"""The daemon as a process: its directory and lock, its signals, and its notifications to systemd."""

import faulthandler
import logging
import os
import signal
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress

from backlight import board, paths, socket_client
from backlight.bus.clock import SystemClock
from backlight.bus.linux import access
from backlight.core.controller import Controller
from backlight.core.ownership import Opener, recorded
from backlight.daemon import logs, saver, served, server, systemd, writers
from backlight.daemon.assembly import Daemon
from backlight.daemon.device import Device
from backlight.daemon.loop import Loop
from backlight.errors import BacklightError, BusyError
from backlight.state import saved

log = logging.getLogger(__name__)

LATE_S = 2  # how long the boot may wait for devices and their permissions
LATE_RETRY_S = 0.1


def _directory(*, fake: bool) -> str:
    directory: str | None = paths.runtime_dir()
    if paths.writable(paths.runtime_dir()):
        return os.path.abspath(paths.runtime_dir())
    if not fake and socket_client.running():
        raise BacklightError(
            "the backlight daemon is already running", "stop it first (systemctl stop backlight)"
        )
    if os.environ.get("BACKLIGHT_RUNTIME_DIR") or not (directory := paths.private_dir(create=True)):
        raise BacklightError(
            f"cannot write in {paths.runtime_dir()}", "set BACKLIGHT_RUNTIME_DIR to a folder of yours"
        )
    return directory


def _lock(directory: str, stack: ExitStack) -> None:
    fd = os.open(f"{directory}/lock", os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
    stack.callback(os.close, fd)
    try:
        access.lock(fd, 0, directory, daemon=False)  # a second daemon's error then names our process
    except BusyError as error:
        raise error.about("a backlight daemon is already running") from None


class Process:
    def __init__(self, source: str | None, opener: Opener) -> None:
        self._source = source
        self._opener = opener.but(daemon=True)
        self._store = systemd.Store()
        self._loop = Loop(SystemClock())
        self._running, self._shutting_down = True, False

    def run(self) -> None:
        logs.install()
        with ExitStack() as stack:
            stack.enter_context(closing(self._loop))
            stack.enter_context(closing(self._store))
            self._catch_signals(stack)
            self._start(stack)
            while self._running:
                self._loop.run_once()
            systemd.notify("STOPPING=1")
            if self._shutting_down:
                for device in self._daemon.devices.values():
                    device.shut_down()

    def _start(self, stack: ExitStack) -> None:
        loaded, fake = board.load(self._source, drop_faulty=True), self._opener.fake
        self._directory = directory = _directory(fake=fake)
        self._socket_path = path = f"{directory}/socket"
        try:
            _lock(directory, stack)
            listener = server.listen(path, self._store)
            writers.admit(path, loaded.options.daemon.writers)
        except OSError as error:
            reason = error.strerror or error
            raise BacklightError(f"cannot listen on {path} ({reason})", "set BACKLIGHT_RUNTIME_DIR") from None
        # Systemd keeps the socket through a restart, and removes it at a stop.
        if "NOTIFY_SOCKET" not in os.environ:
            stack.callback(_remove, path)
        levels = saver.Saver(self._loop, saved.path_to_write(fake=fake))
        self._daemon = daemon = Daemon(
            loaded, self._loop, self._open, levels, self._store, directory, fake=fake
        )
        stack.enter_context(
            closing(server.Server(self._loop, listener, daemon.devices, daemon.hooks, daemon.claims))
        )
        stack.enter_context(closing(daemon))  # closed first, so that waiting clients get their answers
        deadline_ns = self._loop.clock.now_ns() + LATE_S * 10**9
        last = served.read(directory, loaded.path, fake=fake)
        # A chip with no live record has not been opened since the boot.
        daemon.start([entry for entry in last.entries if recorded(entry, fake=fake)] if last else ())
        served.write(directory, loaded, fake=fake)
        if period_s := systemd.watchdog_s():
            faulthandler.enable()  # the watchdog's SIGABRT then logs where we were stuck
            self._feed_watchdog(period_s / 2)
        log.info("serving %s on %s", loaded.path, path)
        if "NOTIFY_SOCKET" in os.environ:
            when_ready(daemon, deadline_ns, lambda: systemd.notify("READY=1"))

    def _open(self, entry: board.Entry) -> Controller:
        return self._opener.but(keeper=self._store.keeper(entry.name)).try_open(entry)

    def _feed_watchdog(self, every_s: float) -> None:
        def feed() -> None:
            systemd.notify("WATCHDOG=1")
            timer.start(every_s)

        timer = self._loop.timer(feed)
        feed()

    def _catch_signals(self, stack: ExitStack) -> None:
        """Handle signals from the event loop, so that none can interrupt a pulse burst."""
        readable, writable = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        stack.callback(os.close, readable)
        stack.callback(os.close, writable)
        stack.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(writable, warn_on_full_buffer=False))
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGPWR, signal.SIGHUP):
            signal.signal(number, lambda number, frame: None)
        self._loop.watch(readable, lambda events: self._signalled(set(os.read(readable, 4096))))

    def _signalled(self, numbers: set[int]) -> None:
        if numbers & {signal.SIGINT, signal.SIGTERM, signal.SIGPWR}:
            self._running, self._shutting_down = False, signal.SIGPWR in numbers
        elif signal.SIGHUP in numbers:
            systemd.notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")
            try:
                # By its path, so that a file that has gone is an error, and does not darken its backlights.
                self._daemon.load(loaded := board.load(self._daemon.board.path))
                served.write(self._directory, loaded, fake=self._opener.fake)
                with suppress(FileNotFoundError):
                    writers.admit(self._socket_path, loaded.options.daemon.writers)
                log.info("reloaded %s", loaded.path)
            except BacklightError as error:
                log.error("%s\nnot reloaded: the board as it was keeps running", error)
            finally:
                systemd.notify("READY=1")


def when_ready(daemon: Daemon, deadline_ns: int, ready: Callable[[], object]) -> None:
    """Call `ready` once every backlight works, or at the deadline. Until then, try the others often."""
    now_ns = daemon.loop.clock.now_ns

    def late() -> list[Device]:
        """A chip that reports a fault is there, and must not be restarted over and over."""
        failing = (device for device in daemon.devices.values() if device.error)
        return [device for device in failing if not (device.controller and device.controller.faults)]

    def wait() -> None:
        if late() and now_ns() < deadline_ns:
            timer.start_at(min(now_ns() + round(LATE_RETRY_S * 1e9), deadline_ns))
        else:
            ready()

    def retry() -> None:
        try:
            for device in late():
                if now_ns() < deadline_ns:
                    device.retry_now()
        finally:
            wait()

    timer = daemon.loop.timer(retry)
    wait()


def _remove(path: str) -> None:
    with suppress(OSError):
        os.unlink(path)
