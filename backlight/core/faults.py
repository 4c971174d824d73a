"""A backlight's health: latching its faults, and backing off from a chip that restarts when they are read."""

from collections.abc import Iterator
from typing import Any

from backlight import lazy_log
from backlight.driver import FLASH_TIMEOUT, Concern, Driver
from backlight.errors import HardwareError, NotNowError
from backlight.state import State
from backlight.state.live import LiveRecord

log = lazy_log.Logger(__name__)

FIRST_WAIT_S = 10  # after the second trip in a row; it doubles with each further one
LONGEST_WAIT_S = 600
HEALED_AFTER_S = 60  # of running with no trip

_TRIP_REMEDY = "check the LEDs and the supply"
_FAULT_REMEDY = "repair it, then run `backlight reset`"
_RESET_REMEDY = "check its supply for dips"


def _times(count: int) -> str:
    return "once" if count == 1 else f"{count} times"


class Faults:
    """Its counts are in the live record, so that one-shot commands and the daemon share a back-off."""

    def __init__(self, name: str, driver: Driver[Any], state: State, record: LiveRecord) -> None:
        self._name, self._driver, self._state, self._record = name, driver, state, record

    def wait_s(self) -> int:
        """Return how much longer the chip is to be left alone."""
        health = self._state.health
        if health.trips < 2:
            return 0
        wait_s = min(FIRST_WAIT_S << min(health.trips - 2, 16), LONGEST_WAIT_S)
        return max(0, wait_s - (self._driver.clock.now_ns() - health.tripped_ns) // 10**9)

    def poll(self) -> bool:
        """Read the faults, unless backing off. Say whether that restarted the chip or dropped a string."""
        if self.wait_s():
            return False
        seen = self._read()
        if self._driver.isolate():
            self._read()  # the failed string explains a trip, and may have caused another since
            return True
        health, now_ns = self._state.health, self._driver.clock.now_ns()
        if tripped := not seen.isdisjoint(self._driver.TRIPS):
            self.note(trips=health.trips + 1, tripped_ns=now_ns)
        elif health.trips and now_ns - health.tripped_ns >= HEALED_AFTER_S * 10**9:
            self.note(trips=0, tripped_ns=0)
        return tripped

    def prove_lit(self, step: int, *, just_started: bool) -> None:
        """Clear what keeps a chip dark that should be on this step. Raise an error if it stays dark."""
        driver, known = self._driver, self._state.health.faults
        driver.clock.sleep_ns(driver.START_NS if just_started else 0)
        while self.poll():
            if self.wait_s():
                trips = ", ".join(sorted(set(driver.TRIPS).intersection(self._state.health.faults)))
                raise HardwareError(f"the chip trips each time that it starts ({trips})", _TRIP_REMEDY)
            if driver.sense() == 0:
                driver.apply(step)  # if no string is left, this says so
            driver.clock.sleep_ns(driver.START_NS)
        if news := [fault for fault in self._state.health.faults if fault not in known]:
            log.warning("%s: lit, but with a fault: %s; %s", self._name, ", ".join(news), _FAULT_REMEDY)

    def require_rested(self) -> None:
        if concern := self._back_off():
            raise NotNowError(*concern).about(self._name)

    def _back_off(self) -> Concern | None:
        wait_s = self.wait_s()
        cause = f"the chip keeps tripping, so it is left alone for {wait_s}s more"
        return Concern(cause, _TRIP_REMEDY) if wait_s else None

    def count_reset(self) -> None:
        self.note(resets=self._state.health.resets + 1)
        log.warning("%s: the chip has reset, and lost its settings; %s", self._name, _RESET_REMEDY)

    def count_retries(self, count: int) -> None:
        self.note(i2c_failures=self._state.health.i2c_failures + count)

    def concerns(self) -> Iterator[Concern]:
        health = self._state.health
        if back_off := self._back_off():
            yield back_off
        if health.resets:
            yield Concern(f"the chip has reset {_times(health.resets)} while it was lit", _RESET_REMEDY)
        if health.i2c_failures:
            cause = f"an I2C transfer has failed {_times(health.i2c_failures)}, and needed a retry"
            yield Concern(cause, "shorten SDA and SCL, and check their pull-ups")

    def _read(self) -> set[str]:
        seen, health = set(self._driver.read_faults()), self._state.health
        if health.flashed:
            seen.discard(FLASH_TIMEOUT)
        if health.flashed or not seen.issubset(health.faults):
            self.note(faults=tuple(sorted(seen.union(health.faults))), flashed=False)
        return seen

    def note(self, **changes: Any) -> None:
        """Change these fields of the backlight's Health, and record them."""
        self._state.health = self._state.health._replace(**changes)
        self._record.write(self._state)
