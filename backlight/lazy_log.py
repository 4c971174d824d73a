"""Logging for the code that a command runs on its way to the pin.

Importing `logging` would add a sixth to the command's time, and most commands have nothing to log.
"""

from collections.abc import Callable

set_ups: list[Callable[[], object]] = []  # they run once, before the first message


class Logger:
    """It passes each call on to `logging.getLogger(name)`."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, method: str) -> Callable[..., None]:
        import logging

        while set_ups:
            set_ups.pop()()
        found: Callable[..., None] = getattr(logging.getLogger(self._name), method)
        return found
