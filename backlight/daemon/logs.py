"""Logging that suits the journal, and cannot flood it."""

import logging
import os
import sys
import time

BURST, WINDOW_S = 5, 60  # at most BURST messages of one kind about one subject are logged in each window
_MAX_KINDS = 1000

_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4}  # syslog's; 3 for the rest


def _escaped(line: str) -> str:
    """Names come from files, devices and clients, and a terminal would obey the controls in them."""
    return "".join(sign if sign.isprintable() else repr(sign)[1:-1] for sign in line)


class Handler(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._journal = "JOURNAL_STREAM" in os.environ
        self._windows: dict[tuple[object, str], tuple[float, int]] = {}

    def emit(self, record: logging.LogRecord) -> None:
        text = self.format(record)
        if record.levelno > logging.DEBUG:
            count = self._count(record)
            if count > BURST:
                return
            if count == BURST:
                text += f" (more like this are left out for up to {WINDOW_S}s)"
        if self._journal:
            prefix = f"<{_PRIORITIES.get(record.levelno, 3)}>"
        else:
            prefix = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        try:
            sys.stderr.write("".join(f"{prefix}{_escaped(line)}\n" for line in text.rstrip("\n").split("\n")))
            sys.stderr.flush()
        except OSError:
            self.handleError(record)

    def _count(self, record: logging.LogRecord) -> int:
        """Count this message in its window. Its subject is its first argument, up to a colon and space."""
        first = record.args[0] if isinstance(record.args, tuple) and record.args else ""
        kind, now_s = (record.msg, str(first).partition(": ")[0][:64]), time.monotonic()
        if kind not in self._windows and len(self._windows) >= _MAX_KINDS:
            self._windows = {k: v for k, v in self._windows.items() if now_s - v[0] < WINDOW_S}
            if len(self._windows) >= _MAX_KINDS:
                return BURST + 1
        start_s, count = self._windows.get(kind, (now_s, 0))
        self._windows[kind] = (start_s, count + 1) if now_s - start_s < WINDOW_S else (now_s, 1)
        return self._windows[kind][1]


def install() -> None:
    logger = logging.getLogger("backlight")
    logger.handlers = [Handler()]
    logger.setLevel(min(logger.getEffectiveLevel(), logging.INFO))
