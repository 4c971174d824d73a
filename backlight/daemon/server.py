"""The socket server.

No client can delay another: nothing blocks, each client has one request served in a turn of the loop, and
every buffer is bounded.
"""

import json
import logging
import os
import socket
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict

from backlight.core.commands import EndTest
from backlight.daemon import requests, systemd
from backlight.daemon.claims import Claims
from backlight.daemon.device import Device
from backlight.daemon.hooks import Hooks
from backlight.daemon.loop import READ, WRITE, Loop
from backlight.errors import BacklightError, UsageError

log = logging.getLogger(__name__)

MAX_CLIENTS = 512
MAX_LINE_BYTES = 1024
MAX_UNSENT_BYTES = 64 * 1024
STALL_S = 5  # the time that a client has to finish a line, or to read its answers
SILENCE_S = 60  # the longest time between a client's requests


def listen(path: str, store: systemd.Store) -> socket.socket:
    """The store keeps the socket through a restart, so that clients wait instead of going to the bus."""
    if (fd := store.take("socket")) is not None:
        listener = socket.socket(fileno=fd)
        if listener.getsockname() == path and os.path.exists(path):
            return listener
        listener.close()
    with suppress(FileNotFoundError):
        os.unlink(path)  # we hold the lock, so a socket here is a dead daemon's
    listener = socket.socket(socket.AF_UNIX)
    try:
        listener.bind(path)
        os.chmod(path, 0o600)
        listener.listen(MAX_CLIENTS)
    except BaseException:
        listener.close()
        raise
    store.keep("socket", listener.fileno())
    return listener


class Server:
    def __init__(
        self, loop: Loop, listener: socket.socket, devices: Mapping[str, Device], hooks: Hooks, claims: Claims
    ) -> None:
        self.loop, self.devices, self.claims = loop, devices, claims
        self.clients: set[Client] = set()
        self.watchers: dict[Client, str | None] = {}  # the lower-case name that each watches; None for all
        self._listener = listener
        self._listen_timer = loop.timer(self._listen)
        listener.setblocking(False)
        hooks.changed.append(self._broadcast)
        self._listen()

    def _listen(self) -> None:
        self.loop.watch(self._listener.fileno(), self._accept)

    def _accept(self, events: int) -> None:
        try:
            connection, _ = self._listener.accept()
        except (BlockingIOError, ConnectionAbortedError):
            return
        except OSError as error:
            log.warning("cannot accept a client: %s", error.strerror)
            self.loop.unwatch(self._listener.fileno())
            self._listen_timer.start(0.1)
            return
        client = Client(self, connection)
        if len(self.clients) > MAX_CLIENTS:
            client.refuse(BacklightError(f"the daemon has {MAX_CLIENTS} clients already", "close some"))
        else:
            client.ready(READ)  # its request is usually there already

    def _broadcast(self, device: Device) -> None:
        if self.watchers:
            line, name = event_line(device), device.name.lower()
            for client in [client for client, wanted in self.watchers.items() if wanted in (None, name)]:
                if not client.wants_status:
                    client.send(line)
                elif device.controller:
                    client.send(status_line(device))

    def close(self) -> None:
        self._listen_timer.cancel()
        self.loop.unwatch(self._listener.fileno())
        self._listener.close()
        for client in list(self.clients):
            client.close()


def event_line(device: Device) -> str:
    return f"event {json.dumps(device.event())}"


def status_line(device: Device) -> str:
    return f"event {json.dumps(asdict(device.require().status()))}"


class Client:
    def __init__(self, server: Server, connection: socket.socket) -> None:
        self._server, self._socket, self._fd = server, connection, connection.fileno()
        self._unread, self._unsent = b"", bytearray()
        self._waiting = False  # for the answer to a request
        self._sent_eof = False  # the client will send no more
        self._stopped_reading = False  # the client reads no more, but its requests are still carried out
        self.wants_status = False  # in its events
        self._tested: set[Device] = set()  # the self-tests that end when this client goes
        self._events: int | None = None
        self._limit_s: float | None = None
        self._limit_timer = server.loop.timer(self._time_out)
        self._turn_timer = server.loop.timer(self._serve)
        connection.setblocking(False)
        server.clients.add(self)

    def ready(self, events: int) -> None:
        if self._unsent:
            self._flush()
        elif self._sent_eof:
            self.close()  # after its last request only a watcher is polled, and this is its hang-up
        else:
            self._receive()
        self._serve()

    def _receive(self) -> None:
        try:
            data = self._socket.recv(4096)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        self._sent_eof = not data
        if self not in self._server.watchers:
            self._unread += data

    def _serve(self) -> None:
        if self not in self._server.clients:
            return
        if not self._waiting and not self._unsent:
            line, newline, rest = self._unread.partition(b"\n")
            if len(line) > MAX_LINE_BYTES:
                self.refuse(UsageError(f"a request is at most {MAX_LINE_BYTES} bytes", "shorten it"))
            elif newline:
                self._unread, self._limit_s = rest, 0  # the 0 makes _await() restart the time limit
                self._handle(line)
            elif line and self._sent_eof:
                self.refuse(UsageError("the request was cut short", "end it with a newline"))
        self._choose_wait()

    def _handle(self, line: bytes) -> None:
        self._waiting = True
        try:
            request = requests.parse(line)
            if request.verb == "selftest" and "step" in request.options:
                self._tested.add(requests.find(self._server.devices, request.options.get("device")))
            if request.verb == "watch":
                self.wants_status = "status" in request.options
                self._watch(request.options.get("device"))
            elif request.verb == "keep-awake":
                self._claim(request.options)
            else:
                requests.answer(request, self._server.devices, self._reply)
            if self._waiting and "progress" in request.options:
                self.send("ok running")
        except BacklightError as error:
            self._reply(requests.outcome(error))
        except Exception:
            self.refuse(BacklightError("the daemon had an internal error", "see `journalctl -u backlight`"))
            raise

    def _watch(self, name: str | None) -> None:
        devices = self._server.devices
        lines = [
            status_line(each) if self.wants_status else event_line(each)
            for each in (devices.values() if name is None else [requests.find(devices, name)])
        ]
        self._server.watchers[self] = name and name.lower()
        self._unread = b""
        self._reply("\n".join(["ok", *lines]))

    def _claim(self, options: Mapping[str, str]) -> None:
        """The connection becomes the claim, and takes no more requests."""
        device = requests.find(self._server.devices, options.get("device"))
        self._server.claims.add(device, options.get("program", ""), self._socket)
        self._reply("ok")
        self.close()

    def _reply(self, line: str) -> None:
        self._waiting = False
        self.send(line)

    def send(self, line: str) -> None:
        if len(self._unsent) > MAX_UNSENT_BYTES:
            self._time_out()
        elif self in self._server.clients:
            self._unsent += line.encode(errors="replace") + b"\n"
            self._flush()
            self._choose_wait()

    def _flush(self) -> None:
        try:
            del self._unsent[: self._socket.send(self._unsent, socket.MSG_NOSIGNAL)]
        except BlockingIOError:
            pass
        except OSError:
            self._unsent.clear()
            self._stopped_reading = True

    def _choose_wait(self) -> None:
        """Decide what to wait for next, and for how long."""
        if self not in self._server.clients:
            return
        watching = self in self._server.watchers
        if self._unsent:
            self._await(WRITE, STALL_S)
        elif watching and not self._stopped_reading:
            self._await(0 if self._sent_eof else READ, None)
        elif self._waiting:
            self._await(None, None)
        elif b"\n" in self._unread or len(self._unread) > MAX_LINE_BYTES or (self._unread and self._sent_eof):
            self._await(None, None)
            self._turn_timer.start(0)
        elif self._sent_eof or watching:
            self.close()
        else:
            self._await(READ, STALL_S if self._unread else None if self._tested else SILENCE_S)

    def _await(self, events: int | None, limit_s: float | None) -> None:
        if limit_s != self._limit_s or events != self._events:
            if limit_s is None:
                self._limit_timer.cancel()
            else:
                self._limit_timer.start(limit_s)
        if events is None:
            self._server.loop.unwatch(self._fd)
        elif events != self._events:
            self._server.loop.watch(self._fd, self.ready, events)
        self._events, self._limit_s = events, limit_s

    def _time_out(self) -> None:
        if self._unsent:
            log.warning("dropped a client that does not read its answers")
            self.close()
        else:
            self.refuse(UsageError(f"no complete request within {self._limit_s}s", "connect again"))

    def refuse(self, error: BacklightError) -> None:
        log.info("refused a client: %s", error)
        with suppress(OSError):
            self._socket.send(requests.outcome(error).encode() + b"\n", socket.MSG_NOSIGNAL)
        self.close()

    def close(self) -> None:
        if self in self._server.clients:
            self._server.clients.remove(self)
            self._server.watchers.pop(self, None)
            self._await(None, None)
            self._turn_timer.cancel()
            self._socket.close()
            for device in self._tested:
                device.command(EndTest())
