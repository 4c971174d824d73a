"""A backlight's changes, as an iterator that any event loop can wait on."""

import os
import select
import threading
import weakref
from collections import deque
from collections.abc import Callable
from typing import Self

from backlight.core.status import Status

BACKLOG = 1000  # a reader that falls further behind than this loses the oldest changes


class Feed:
    """The side that the changes are put into. It does not refer to the Watch, so dropping that stops it."""

    def __init__(self) -> None:
        self._statuses: deque[Status] = deque(maxlen=BACKLOG)
        self._lock, self.stopped = threading.Lock(), False
        self.on_stop: Callable[[], object] = lambda: None
        self.fd = os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC)  # readable while take() has an answer
        weakref.finalize(self, os.close, self.fd)

    def put(self, status: Status) -> None:
        with self._lock:
            self._statuses.append(status)
            os.eventfd_write(self.fd, 1)

    def take(self) -> Status | None:
        """Return the next Status. Return None if there is none yet, or if the feed has been stopped."""
        with self._lock:
            if self.stopped or not self._statuses:
                return None
            if len(self._statuses) == 1:
                os.eventfd_read(self.fd)
            if self.stopped:  # just now, so its signal may have been read with the rest
                os.eventfd_write(self.fd, 1)
            return self._statuses.popleft()

    def stop(self) -> None:
        """This takes no lock, because the garbage collector may call it from any thread at any time."""
        self.stopped = True
        os.eventfd_write(self.fd, 1)
        self.on_stop()


class Watch:
    """Yields a Status now, and one at each change, to `for` or to `async for`, until it is closed."""

    def __init__(self, feed: Feed) -> None:
        self._feed = feed
        self._stop = weakref.finalize(self, feed.stop)

    def fileno(self) -> int:
        """Return a descriptor that is readable exactly when next() would not wait."""
        return self._feed.fd

    def close(self) -> None:
        """End the iteration, also in a thread or a task that is waiting."""
        self._stop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Status:
        poller = select.poll()
        poller.register(self._feed.fd, select.POLLIN)
        while (status := self._feed.take()) is None:
            if self._feed.stopped:
                raise StopIteration
            poller.poll()
        return status

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Status:
        import asyncio  # it is loaded already if we get here

        loop = asyncio.get_running_loop()
        while (status := self._feed.take()) is None:
            if self._feed.stopped:
                raise StopAsyncIteration
            readable, fd = asyncio.Event(), os.dup(self._feed.fd)  # a loop allows one reader to a descriptor
            try:
                loop.add_reader(fd, readable.set)
                await readable.wait()
            finally:
                loop.remove_reader(fd)
                os.close(fd)
        return status
