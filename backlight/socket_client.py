"""The client's end of the daemon's socket. The launcher imports this, so it uses only quick modules."""

import _socket
import os
import time

from backlight import paths
from backlight.errors import BacklightError, UsageError

PATIENCE_S = 30.0  # how long to wait for an answer, on top of the request's fade


def socket_paths() -> list[str]:
    """The system's daemon comes first, then one that this user runs by hand."""
    private = None if os.environ.get("BACKLIGHT_RUNTIME_DIR") else paths.private_dir()
    return [f"{directory}/socket" for directory in (paths.runtime_dir(), private) if directory]


def _lost(error: OSError | None) -> BacklightError:
    what = "does not answer" if isinstance(error, TimeoutError | BlockingIOError) else "went away"
    return BacklightError(f"the daemon {what}", "see `systemctl status backlight`")


class Connection:
    def __init__(self, path: str, timeout_s: float) -> None:
        self._socket = _socket.socket(_socket.AF_UNIX, _socket.SOCK_STREAM)
        self._unread = b""
        try:
            self._socket.settimeout(timeout_s)
            self._connect(path, timeout_s)
        except BaseException:
            self.close()
            raise

    def _connect(self, path: str, timeout_s: float) -> None:
        """Python's timeout does not cover a full queue of connections, which fails at once."""
        deadline_s = time.monotonic() + timeout_s
        while True:
            try:
                return self._socket.connect(path)
            except BlockingIOError:
                if time.monotonic() > deadline_s:
                    raise
                time.sleep(0.01)

    def ask(self, request: str, timeout_s: float = PATIENCE_S) -> str:
        """Return the text after the daemon's `ok`, or raise the text after its `error`."""
        try:
            self._socket.sendall(request.encode(errors="replace") + b"\n")
        except (BrokenPipeError, ConnectionResetError):
            pass  # the daemon may have sent its reason before it hung up
        except OSError as error:
            raise _lost(error) from None
        return self.answer(timeout_s)

    def answer(self, timeout_s: float) -> str:
        word, _, rest = self.read(timeout_s).partition(" ")
        if word == "ok":
            return rest
        kind, _, message = rest.partition(" ")
        raise (UsageError if kind == UsageError.kind else BacklightError)(message)

    def read(self, timeout_s: float | None) -> str:
        try:
            self._socket.settimeout(timeout_s)
            while b"\n" not in self._unread:
                if not (data := self._socket.recv(65536)):
                    raise _lost(None)
                self._unread += data
        except OSError as error:
            raise _lost(error) from None
        line, _, self._unread = self._unread.partition(b"\n")
        return line.decode(errors="replace")

    def has_news(self) -> bool:
        """Say whether the daemon has sent anything more, or has hung up."""
        self._socket.settimeout(0)
        try:
            self._unread += self._socket.recv(65536)
        except OSError as error:
            return bool(self._unread) or not isinstance(error, BlockingIOError)
        return True

    def hang_up(self) -> None:
        """End the connection from another thread, and wake a read() that waits on it."""
        try:  # noqa: SIM105, as contextlib is slow to import
            self._socket.shutdown(_socket.SHUT_RDWR)
        except OSError:
            pass

    def close(self) -> None:
        self._socket.close()


def connect(timeout_s: float | None = None) -> Connection | None:
    """Return None if no daemon is running."""
    for path in socket_paths():
        try:
            return Connection(path, timeout_s or PATIENCE_S)
        except PermissionError:
            raise BacklightError(
                f"no permission for {path}",
                "join group video (sudo usermod -aG video $USER), or the group that the board's "
                "daemon.writers names, and log in again",
            ) from None
        except (TimeoutError, BlockingIOError) as error:
            raise _lost(error) from None
        except OSError:
            continue
    return None


def running(timeout_s: float | None = None) -> bool:
    if connection := connect(timeout_s):
        connection.close()
    return connection is not None
