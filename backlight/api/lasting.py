"""A connection to the daemon that a thread keeps up, and makes again after a restart."""

import threading
from collections.abc import Callable
from contextlib import closing, suppress

from backlight.errors import BacklightError
from backlight.socket_client import Connection

RETRY_S = 0.25  # between looks for a daemon that has gone


class Lasting:
    def __init__(self, connect: Callable[[], Connection], heard: Callable[[str], object]) -> None:
        """`heard` is called on the thread, with each line from the daemon."""
        self._connect, self._heard, self._connection = connect, heard, connect()
        self._stopped = threading.Event()
        threading.Thread(target=self._follow, name="backlight connection", daemon=True).start()

    def _follow(self) -> None:
        while not self._stopped.is_set():
            with closing(self._connection), suppress(BacklightError):
                while True:
                    self._heard(self._connection.read(None))
            while not self._stopped.wait(RETRY_S):
                with suppress(BacklightError):
                    self._connection = self._connect()
                    break
        self._connection.close()

    def close(self) -> None:
        self._stopped.set()
        self._connection.hang_up()
