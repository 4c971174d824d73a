"""A backlight on the fake bus, with the means to watch its LEDs and to cause trouble."""

import functools
from contextlib import suppress

import pytest

from backlight import board
from backlight.api.direct import Direct
from backlight.errors import UsageError
from backlight.fake.model import NOMINAL_MA
from backlight.testing.machine import FakeMachine

MS = 1_000_000
SECOND = 1_000 * MS


@functools.cache
def board_for(wiring, more=()):
    keys = wiring if ":" in wiring else str((entry := board.load(wiring).entry()).source)[1:-1]
    name = "panel" if ":" in wiring else entry.name
    return board.parse(f"backlights:\n  {name}: {{{', '.join([keys, *more])}}}\n".encode())


def near(current_ma):
    return pytest.approx(current_ma, rel=1e-4, abs=1e-9)


def share(level):
    """Of full-scale current, by CIE 1931."""
    return ((level + 16) / 116) ** 3 if level > 8 else level / 903.3


def lightness(share):
    return 116 * share ** (1 / 3) - 16 if share > 0.008856 else share * 903.3


class Bench:
    """One open backlight on the fake bus. Leaving the `with` block fails if the model saw a violation."""

    def __init__(self, wiring, *more, level=None):
        """`wiring` is an example's name, or the backlight's keys on one line. `more` adds keys."""
        self.board = board_for(wiring, more)
        self.rig = FakeMachine(self.board)
        self.bus, self.clock, self.chip = self.rig.bus, self.rig.clock, self.rig.model()
        self.light = self.open()
        self.full_ma = self.controller.driver.full_scale_ma or NOMINAL_MA
        if level is not None:
            self.light.set(level)
            self.mark()

    def __enter__(self):
        return self

    def __exit__(self, kind, error, traceback):
        self.controller.close()
        assert kind or not self.chip.violations, self.chip.violations

    @property
    def controller(self):
        """For requests that do not wait, as the daemon makes them."""
        return self.light._controller

    @property
    def step(self):
        return self.controller.status().step

    @property
    def can_flash(self):
        with suppress(UsageError):
            return self.controller.driver.flash_ns() > 0
        return False

    def current_ma_at(self, step):
        return self.full_ma * self.controller.driver.scale.fraction(step)

    def reported_ma(self, status):
        """What the model should carry. If the full scale is not known, only the step can tell."""
        if status.full_scale_ma is not None:
            return status.current_ma
        assert status.current_ma is None, status
        return status.step and self.current_ma_at(status.step)

    def open(self):
        """Unlike Rig's, this handle lets no time pass after a call."""
        return Direct(self.rig._controller(self.board.entry()))

    def reopen(self):
        self.light.close()
        self.light = self.open()

    def kill(self):
        """The owner dies with no chance to tidy up, and another takes its place."""
        self.controller.close()
        self.light = self.open()

    def run(self, duration_ns):
        """Let time pass, with any fade going on."""
        controller, end_ns = self.controller, self.clock.now_ns() + duration_ns
        while controller.deadline_ns is not None and controller.deadline_ns <= end_ns:
            self.clock.sleep_ns(controller.deadline_ns - self.clock.now_ns())
            controller.tick()
        self.clock.sleep_ns(end_ns - self.clock.now_ns())

    def settled_ma(self):
        """The current once the chip's own ramps and filters have come to rest."""
        self.clock.sleep_ns(6 * SECOND)
        return self.chip.current_ma

    def mark(self):
        """Come to rest, and count the peak, the log and the transfers from here."""
        current_ma = self.settled_ma()
        self.chip.peak_ma = self.bus.transfers = 0
        self.bus.log.clear()
        return current_ma

    def sample(self, duration_ns, every_ns=4 * MS):
        currents_ma = []
        for _ in range(duration_ns // every_ns):
            self.run(every_ns)
            currents_ma.append(self.chip.current_ma)
        return currents_ma

    def changes(self):
        """What was done to the chip since mark(), reads aside."""
        return [event for event in self.bus.log if event.kind != "read"]

    def assert_truthful(self):
        """The LEDs carry what status() says, which is what the standing request calls for."""
        current_ma = self.settled_ma()
        status = self.light.status()
        assert current_ma == near(self.reported_ma(status)), f"the model has {current_ma} mA, but {status}"
        assert status.step == self.controller.target, status
        assert (current_ma > 0) == bool(status.power and status.level), status

    def at(self, chance, action):
        """Call `action` once: at this chance, counted over both sides of each bus operation and each wait.

        Gives a list that is empty until then.
        """
        fired, chances = [], iter(range(chance, -1, -1))

        def count():
            if next(chances, None) == 0:
                fired.append(True)
                action()

        self.bus.hook = count
        self.clock.watchers.append(count)
        self._count = count
        return fired

    def disarm(self):
        self.bus.hook = None
        self.clock.watchers.remove(self._count)
        self.bus.refuse(0)


def interrupt():
    raise KeyboardInterrupt
