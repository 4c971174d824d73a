"""Clients' claims to keep a backlight awake. Each is a connection to the socket, and ends when that closes.

systemd holds those connections through a restart, so even a client that never reconnects keeps its claim.
"""

import os
import socket
import struct
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from backlight.core.commands import Wake
from backlight.daemon.device import Device
from backlight.daemon.loop import Loop
from backlight.daemon.systemd import Store
from backlight.errors import BacklightError

MAX_CLAIMS = 64  # the store has room for 256 descriptors, and the GPIO requests need theirs
_PREFIX = "claim-"
_PROGRAM_BYTES = 15  # as in the kernel's own name for a process
_CREDENTIALS = struct.Struct("iII")  # pid, uid, gid


class Claim(NamedTuple):
    backlight: str  # in lower case
    program: str
    connection: socket.socket

    def __str__(self) -> str:
        credentials = self.connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
        pid = _CREDENTIALS.unpack(credentials)[0]
        program = self.program
        with (
            suppress(OSError),
            open(f"/proc/{pid}/comm", errors="replace") as file,
        ):  # the service cannot see it
            program = program or file.read()
        program = "".join(filter(str.isprintable, program))
        return f"process {pid} ({program})" if program else f"process {pid}"


class Claims:
    def __init__(self, loop: Loop, store: Store, changed: Callable[[str], object]) -> None:
        """`changed` is given the backlight's name whenever one of its claims ends."""
        self._loop, self._store, self._changed = loop, store, changed
        self._claims: dict[str, Claim] = {}  # by the name that it is stored under
        for name in store.names(_PREFIX):
            backlight, program = (bytes.fromhex(part).decode(errors="ignore") for part in name.split("-")[2:])
            self._watch(name, Claim(backlight, program, socket.socket(fileno=store.take(name))))

    def of(self, backlight: str) -> list[Claim]:
        return [claim for claim in self._claims.values() if claim.backlight == backlight]

    def add(self, device: Device, program: str, connection: socket.socket) -> None:
        """Keep a copy of the connection, and wake the panel as a tap would."""
        if len(self._claims) >= MAX_CLAIMS:
            raise BacklightError(
                f"the daemon has {MAX_CLAIMS} claims already", "end some; `status` lists them"
            )
        short = program.encode(errors="ignore")[:_PROGRAM_BYTES]
        name = f"{_PREFIX}{os.fstat(connection.fileno()).st_ino}-{device.key.encode().hex()}-{short.hex()}"
        self._store.keep(name, connection.fileno())
        self._watch(name, Claim(device.key, short.decode(errors="ignore"), connection.dup()))
        if device.automatic:
            device.command(Wake())
            device.automatic.claims_changed()

    def _watch(self, name: str, claim: Claim) -> None:
        """With no events, only a hang-up wakes us. A client may shut its writing side, as socat does."""
        self._claims[name] = claim
        self._loop.watch(claim.connection.fileno(), partial(self._end, name), 0)

    def _end(self, name: str, events: int) -> None:
        claim = self._forget(name)
        self._store.drop(name)
        self._changed(claim.backlight)

    def _forget(self, name: str) -> Claim:
        claim = self._claims.pop(name)
        self._loop.unwatch(claim.connection.fileno())
        claim.connection.close()
        return claim

    def close(self) -> None:
        for name in list(self._claims):
            self._forget(name)
