"""`backlight check`'s own look at the broker and its files."""

import os
import secrets
from collections.abc import Iterator
from contextlib import closing

from backlight.board.mqtt import Mqtt
from backlight.bus.clock import SystemClock
from backlight.daemon.loop import Loop
from backlight.daemon.mqtt import credentials
from backlight.daemon.mqtt.link import Link
from backlight.driver import Concern
from backlight.guide import Finding, failure, warning

LIMIT_S = 5


def findings(settings: Mqtt, *, connect: bool) -> Iterator[Finding]:
    files = (settings.password_file, settings.ca_file, settings.cert_file, settings.key_file)
    yield from (warning("secret", *concern) for concern in credentials.exposures(settings))
    missing, closed = [], []
    for path in dict.fromkeys(filter(None, files)):
        try:
            os.close(os.open(path, os.O_RDONLY | os.O_NONBLOCK))
        except PermissionError:  # as it should be, for a secret
            closed.append(path)
        except OSError:
            missing.append(path)
    if missing:
        remedy = "create it or correct its path; the service then needs `sudo backlight apply`"
        yield failure("broker files", f"there is no file {', '.join(missing)}", remedy)
    elif connect and closed:
        message = f"not tried, as you may not read {', '.join(closed)}"
        yield warning("broker", message, "run `sudo backlight check`")
    elif connect:
        with closing(Loop(SystemClock())) as loop, closing(_Trial(loop, settings)) as trial:
            finding = trial.run()
        yield finding


class _Trial(Link):
    """One attempt. It has no will and an ID of its own, so it publishes nothing and evicts nobody."""

    def __init__(self, loop: Loop, settings: Mqtt) -> None:
        super().__init__(loop, settings, f"blcheck{secrets.token_hex(8)}", None, self)

    def run(self) -> Finding:
        silence = Concern(f"no answer in {LIMIT_S}s", "check host, port and tls, and the network")
        self._loop.timer(lambda: setattr(self, "_problem", silence)).start(LIMIT_S)
        while not (self.session or self._problem):
            self._loop.run_once()
        return self.finding()

    def _failed(self, problem: Concern) -> None:
        self._session, self._problem = None, problem

    def accepted(self) -> None:
        """run() sees this for itself."""

    def received(self, topic: str, payload: bytes, retained: bool) -> None:
        """It subscribes to nothing."""
