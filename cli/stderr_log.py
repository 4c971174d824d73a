"""Prints the package's log messages as a command's warnings."""

import logging

from backlight.cli.ending import complain


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno == logging.WARNING else ""
        complain(prefix + self.format(record))


def install() -> None:
    logging.getLogger("backlight").handlers = [_Handler()]
