"""Prints the package's log messages as a command's warnings."""

import logging
import sys


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno == logging.WARNING else ""
        print(prefix + self.format(record), file=sys.stderr)


def install() -> None:
    logging.getLogger("backlight").handlers = [_Handler()]
