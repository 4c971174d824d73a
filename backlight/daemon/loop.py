"""The event loop: descriptors and timers, on one thread.

Not asyncio: that looks names up on threads, which would stretch the AW9656's pulses, takes its time from no
clock that a test can move, and costs more memory than the drivers do.
"""

import heapq
import itertools
import logging
import select
from collections.abc import Callable

from backlight.bus import Clock

log = logging.getLogger(__name__)

READ, WRITE = select.EPOLLIN, select.EPOLLOUT


class Timer:
    """Calls back once for each start()."""

    def __init__(self, loop: "Loop", callback: Callable[[], object]) -> None:
        self._loop, self.callback = loop, callback
        self.due_ns: int | None = None
        self.ticket = -1

    def start_at(self, due_ns: int | None) -> None:
        """Replaces any earlier start; None only cancels."""
        if due_ns != self.due_ns:
            self._loop.schedule(self, due_ns)

    def start(self, delay_s: float) -> None:
        self.start_at(self._loop.clock.now_ns() + round(delay_s * 1e9))

    def cancel(self) -> None:
        self.start_at(None)


class Loop:
    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self._epoll = select.epoll()
        self._watched: dict[int, Callable[[int], object]] = {}
        self._heap: list[tuple[int, int, Timer]] = []  # an entry is void once its timer has another ticket
        self._tickets = itertools.count()
        self._running_timers = 0

    def watch(self, fd: int, callback: Callable[[int], object], events: int = READ) -> None:
        """Call back, with the events, while the descriptor is ready. Hang-ups and errors always count."""
        (self._epoll.modify if fd in self._watched else self._epoll.register)(fd, events)
        self._watched[fd] = callback

    def unwatch(self, fd: int) -> None:
        """Call before closing the descriptor."""
        if self._watched.pop(fd, None):
            self._epoll.unregister(fd)

    def timer(self, callback: Callable[[], object]) -> Timer:
        return Timer(self, callback)

    def schedule(self, timer: Timer, due_ns: int | None) -> None:
        self._running_timers += (due_ns is not None) - (timer.due_ns is not None)
        timer.due_ns, timer.ticket = due_ns, next(self._tickets)
        if due_ns is not None:
            heapq.heappush(self._heap, (due_ns, timer.ticket, timer))
        if len(self._heap) > 2 * self._running_timers + 64:
            self._heap = sorted(entry for entry in self._heap if entry[1] == entry[2].ticket)

    def next_ns(self) -> int | None:
        """When the next timer is due."""
        heap = self._heap
        while heap and heap[0][1] != heap[0][2].ticket:
            heapq.heappop(heap)
        return heap[0][0] if heap else None

    def run_once(self, *, wait: bool = True) -> None:
        """Serve each ready descriptor once, and after each the timers that are due, so none starves."""
        due_ns = self.next_ns()
        timeout_s = -1 if due_ns is None else min(max(due_ns - self.clock.now_ns(), 0) / 1e9, 86_400)
        ready = self._epoll.poll(timeout_s if wait else 0, 64)
        for fd, events in ready:
            if callback := self._watched.get(fd):
                try:
                    callback(events)
                except Exception:
                    log.exception("internal error; please report it")
            self._run_timers()
        if not ready:
            self._run_timers()

    def _run_timers(self) -> None:
        now_ns, newest = self.clock.now_ns(), None
        while (due_ns := self.next_ns()) is not None and due_ns <= now_ns:
            _, ticket, timer = self._heap[0]
            newest = newest or next(self._tickets)
            if ticket > newest:  # started in this round: descriptors have their turn first
                return
            timer.cancel()
            try:
                timer.callback()
            except Exception:
                log.exception("internal error; please report it")

    def close(self) -> None:
        self._epoll.close()
