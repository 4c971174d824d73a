"""What a chip's driver provides; see docs/contributing/adding-a-chip.md.

A driver turns a step into pin and register activity. The core decides which step, and when.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Generator, Iterable
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar

from backlight.bus import Buses, Clock
from backlight.errors import UsageError
from backlight.scale import Scale
from backlight.schema import Group

if TYPE_CHECKING:
    from backlight.fake.model import Model
    from backlight.guide import Guide

S = TypeVar("S", bound=Group)
T = TypeVar("T")

FLASH_TIMEOUT = "flash-timeout"  # the core drops a fault of this name after a flash that it asked for

Decoder = Callable[[str, int, bytes], Iterable[str]]  # from "read" or "write", register and data to lines
Talk = Generator[int, None, T]  # it yields each wait in nanoseconds, and then returns its result


class Concern(NamedTuple):
    """Something that the user should know of, and what to do about it."""

    cause: str
    remedy: str = ""

    def __str__(self) -> str:
        return f"{self.cause}; {self.remedy}" if self.remedy else self.cause


class Memory(Protocol):
    """What the core remembers for a driver, from one owner of the chip to the next."""

    step_is_certain: bool  # if not, `step` may be reported, but a change must not count on from it

    @property
    def step(self) -> int | None:
        """The step that the last owner left the chip on; None if that is not known."""

    @property
    def faults(self) -> tuple[str, ...]:
        """All that read_faults() has returned since the last reset."""

    def forget_step(self) -> None:
        """Call this before moving a chip that cannot be read, so that a kill halfway leaves no wrong step."""


class Driver(ABC, Generic[S]):
    """Constructing a driver touches no hardware. Step 0 is dark.

    An OSError or an interrupt can cut any call short. So a driver forgets what it knows of the chip before
    it changes a pin, and the next call puts the chip right.
    """

    NAME: ClassVar[str]  # as printed on the package
    PART_NUMBER: ClassVar[str] = ""  # as ordered
    GENERIC: ClassVar[str] = ""  # what it drives, if that is no one chip
    SETTINGS: ClassVar[type[Group]]
    GUIDE: ClassVar[str] = "backlight.guide:Guide"  # as module:class, so that only `init` and `check` load it
    POLLED: ClassVar[bool] = False  # sense() and read_faults() are worth calling every few seconds
    SHARED: ClassVar[bool] = False  # other programs write the device too, and the core follows them
    SLOW: ClassVar[bool] = False  # it is a SlowDriver
    PASSES_THROUGH_FULL: ClassVar[bool] = False  # the chip cannot brighten without a moment at full current
    DIMMEST_DEFAULT: ClassVar[float] = 0  # the share of the steps below which our own defaults never dim
    START_NS: ClassVar[int] = 10_000_000  # a POLLED chip has flagged a fault by this long after it starts
    TRIPS: ClassVar[Collection[str]] = ()  # the faults that stop the chip until they are read

    scale: Scale  # claim() may set this, if only the device knows it
    full_scale_ma: float | None = None  # in each string; None if it is not known
    separate_strings: tuple[int, ...] = ()  # the strings that light_only() can show alone
    sense_ohm: float | None = None  # R_SET's voltage over a string's current, if the one follows the other
    clock: Clock
    hurried = False  # the core sets this in the daemon, where all else waits while the chip is opened
    wake_ns: int | None = None  # apply() sets this if it needs wake() to be called then, to finish its work

    def __init__(self, settings: S) -> None:
        self.settings, self.wake_ns = settings, None

    # Every driver has these.

    @abstractmethod
    def model(self) -> "Model":
        """Return a model of the chip for the fake bus, wired as the settings say."""

    @abstractmethod
    def claim(self, buses: Buses) -> None:
        """Take the wires, and change nothing on them."""

    @abstractmethod
    def adopt(self, memory: Memory, /) -> int | None:
        """Return the step that the chip is on, or None if that cannot be told. Change nothing."""

    @abstractmethod
    def apply(self, step: int) -> None:
        """Put the chip on this step, from any state. Move no pin if it is there already."""

    @abstractmethod
    def reset(self) -> None:
        """Clear the chip's latches, and leave it dark."""

    # Advice

    @classmethod
    def guide(cls) -> "type[Guide[Any]]":
        import pkgutil

        guide: type[Guide[Any]] = pkgutil.resolve_name(cls.GUIDE)
        return guide

    def warnings(self) -> Iterable[Concern]:
        """Settings outside what the datasheet recommends. Every command shows these."""
        return ()

    def advice(self) -> Iterable[Concern]:
        """What is worth knowing about legal settings. Only `status` and `check` show these."""
        return ()

    def require_reset(self) -> None:
        """Raise UsageError if this wiring leaves no way to reset the chip."""
        return

    # Faults and registers

    def sense(self) -> int | None:
        """Read a POLLED or SHARED chip's step again, as adopt() does."""
        raise NotImplementedError

    def has_reset(self) -> bool:
        """Say whether adopt() or sense() has just found the chip dark because it lost its settings."""
        return False

    def light_only(self, string: int | None) -> None:
        """From the next apply() on, light only this string; or with None, all of them again."""
        return

    def read_faults(self) -> set[str]:
        return set()

    def isolate(self) -> bool:
        """Switch off the strings that the memory's faults name, and return whether any was still on."""
        return False

    def fault_fd(self) -> int | None:
        """Return a descriptor that becomes readable when read_faults() has news."""
        return None

    def registers(self, *, faults: bool) -> list[dict[str, Any]]:
        raise UsageError(f"the {self.NAME} has no registers", "`backlight status` shows what is known")

    def decoder(self) -> Decoder:
        """Return a function that explains the chip's I2C transfers for `backlight -v`."""
        return lambda action, register, data: ()

    # A SHARED device

    # Its step, which it keeps while it is off, and its power, as last written or read. None in mid-change.
    setting: tuple[int, bool] | None = None

    def park(self, step: int) -> None:
        """Give the dark device the step to show if another program switches it on."""
        raise NotImplementedError

    def marks(self) -> tuple[int, int] | None:
        """For a device that the kernel switches too, return two numbers, as of the last write or sense().

        The first changes when the device is replaced, and the second when a program writes its power.
        """
        return None

    def change_fd(self) -> int:
        """Return a descriptor that is readable from a write to the device until the next sense()."""
        raise NotImplementedError

    # Ramps, flash and slow inputs

    def wake(self) -> None:
        self.wake_ns = None

    def dark_until_ns(self) -> int | None:
        """Return when the LEDs will light, if they are waiting for wake(). A fade's time starts then."""
        return None

    def frame(self, step: int) -> None:
        """Do as apply() does, but at once, where the chip would otherwise ramp."""
        self.apply(step)

    def ramp(self, start: int, end: int, duration_ns: int) -> int | None:
        """Start the chip's own fade between two lit steps, and return its length; None if none fits.

        The core takes it to pass the steps at an even pace, and asks only where that looks like its own fade.
        """
        return None

    def position(self) -> int | None:
        """Return the step that the chip's own ramp has reached, while one runs."""
        return None

    def flash_ns(self) -> int:
        raise UsageError(f"the {self.NAME} has no flash mode")

    def flash(self) -> None:
        """Start a flash that ends by itself after flash_ns(). apply() follows it, or cuts it short."""
        raise NotImplementedError


class SlowDriver(Driver[S]):
    """For a device that needs long waits, wears with each write, and has buttons of its own.

    Its methods yield their waits, so the daemon can work meanwhile. The core reads before it writes, reads
    back afterwards, and writes as seldom as it can.
    """

    SLOW = True
    has_standby = False  # step 0 is then switch(False), and never store(0)

    @abstractmethod
    def fetch(self) -> Talk[int | None]:
        """Read the device's step, or None if it is in standby."""

    @abstractmethod
    def store(self, step: int) -> Talk[None]:
        """Write this step once. The device has just been read."""

    def switch(self, on: bool) -> Talk[None]:
        """Send the command that ends or starts standby, once. After the first, give it time to wake."""
        raise NotImplementedError

    def reachable(self, step: int) -> int:
        """Return what fetch() would give after store(step), for a device with fewer steps than the scale."""
        return step

    def finish(self, talk: Talk[T]) -> T:
        """Sleep through a talk's waits, and return its result."""
        try:
            while True:
                self.clock.sleep_ns(next(talk))
        except StopIteration as end:
            result: T = end.value
            return result
        finally:
            talk.close()

    def adopt(self, memory: Memory, /) -> int:
        return self.finish(self.fetch()) or 0

    def apply(self, step: int) -> None:
        raise NotImplementedError("the core calls store() and switch() instead")

    def reset(self) -> None:
        """It has no latches. The core reads it again, and sets it if need be."""
