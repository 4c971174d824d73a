"""A clock on which waiting takes no real time."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

_START_NS = 1_000_000_000_000  # not zero, which would hide a time mistaken for a duration


class VirtualClock:
    def __init__(self) -> None:
        self._now_ns = _START_NS
        self.watchers: list[Callable[[], None]] = []  # called whenever time has passed

    def now_ns(self) -> int:
        return self._now_ns

    def sleep_ns(self, duration_ns: int) -> None:
        if duration_ns > 0:
            self._now_ns += duration_ns
            for watcher in self.watchers:
                watcher()

    def urgent(self) -> AbstractContextManager[object]:
        return nullcontext()
