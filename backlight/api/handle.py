"""The one interface to a backlight, whether we drive its chip or the daemon does."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any, Self

from backlight.errors import UsageError

if TYPE_CHECKING:
    from backlight.api.watch import Watch
    from backlight.core.selftest_plan import Plan
    from backlight.core.status import Status


class Backlight(ABC):
    """What backlight.open() returns. Opening does not disturb the light, nor does closing switch it off.

    A fade is in seconds, or a string such as "300ms". A call returns when its fade is over, or when
    a newer request takes over. With wait=False it returns once the request is taken, and if the fade then
    fails, the next call raises the error.
    """

    name: str

    @property
    @abstractmethod
    def level(self) -> float:
        """0 to 100, exactly as requested. It is kept while the power is off."""

    @property
    @abstractmethod
    def power(self) -> bool: ...

    @abstractmethod
    def set(self, value: float | str, fade: float | str = 0, *, wait: bool = True, wake: bool = True) -> None:
        """Switch on at a level, or at a value such as "40%", "+5%" or "7.5mA".

        With wake=False only the level changes: a dark panel stays dark, and idle goes on counting.
        """

    def on(self, fade: float | str = 0, *, wait: bool = True) -> None:
        """Return to the level, or to the last lit one if it is 0."""
        self._request("on", fade=fade, wait=wait)

    def off(self, fade: float | str = 0, *, wait: bool = True) -> None:
        self._request("off", fade=fade, wait=wait)

    def toggle(self, fade: float | str = 0, *, wait: bool = True) -> None:
        self._request("toggle", fade=fade, wait=wait)

    def auto(self) -> None:
        """End every manual hold, so that ambient and the schedule decide again."""
        self._request("auto")

    def wake(self) -> None:
        """Do what a tap on the panel does."""
        self._request("wake")

    def keep_awake(self) -> AbstractContextManager[None]:
        """Hold idle off for the length of a `with` block. With no daemon there is no idle to hold off."""
        return nullcontext()

    def flash(self) -> None:
        """Flash once, as the board file allows, and return to the level."""
        self._request("flash")

    def reset(self) -> None:
        """Restart the chip, clear its faults, and return to the level."""
        self._request("reset")

    @abstractmethod
    def status(self) -> "Status": ...

    def watch(self) -> "Watch":
        """Return an iterator of the daemon's changes. It ends when it is closed, or this handle is."""
        remedy = "start it with `sudo systemctl start backlight`, and open without `board` and `fake`"
        raise UsageError(f"{self.name}: only the daemon can report changes", remedy)

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _registers(self, *, faults: bool) -> list[dict[str, Any]]:
        """Return the rows that `backlight registers` prints."""

    def _request(self, verb: str, *, fade: float | str = 0, wait: bool = True) -> object:
        """Make a request that takes no value. `verb` is its name in the socket protocol."""
        raise NotImplementedError

    def _selftest_plan(self) -> "Plan":
        raise NotImplementedError

    def _selftest_show(self, step: int, string: int | None) -> None:
        """Show a step until the test ends, this handle is closed or anyone makes a request."""
        raise NotImplementedError

    def _selftest_end(self) -> None:
        raise NotImplementedError

    def _closed_error(self) -> UsageError:
        return UsageError(f"{self.name}: this handle is closed", "open the backlight again")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Backlight {self.name!r}>"
