"""Asking the monitors on this machine whether they answer. Nothing here sets one."""

from contextlib import closing

from backlight.board import Entry, registry
from backlight.bringup.draft import Draft
from backlight.bus.linux import LinuxBuses, monitor
from backlight.core import ownership
from backlight.driver import SlowDriver
from backlight.errors import BusyError, HardwareError, KernelOwnsError
from backlight.guide import Finding, note, passed
from backlight.wiring import BusKeys


def examine(entry: Entry, key: str) -> Finding:
    """Raise HardwareError if the monitor is out of reach."""
    driver, wire, left = entry.driver(), entry.wires()[key], ownership.recorded(entry, fake=False)
    with closing(LinuxBuses()) as buses:
        driver.clock = buses.clock
        driver.claim(buses)
        if not isinstance(driver, SlowDriver):
            return passed(key, f"{wire} is free")
        if left and left.seen and not left.seen.on:
            return note(
                key, f"{wire} was not asked, as that could end its standby", "run `backlight on` first"
            )
        step = driver.finish(driver.fetch())
    where = "in standby" if step is None else f"on step {step} of {driver.scale.steps}"
    return passed(key, f"{wire} answers, and is {where}")


def survey() -> dict[str, HardwareError | None]:
    """Return each output that has a monitor, with the reason if that monitor cannot be used."""
    found: dict[str, HardwareError | None] = {}
    for name in (name for name, output in monitor.outputs().items() if output.connected):
        draft = Draft(registry.with_key(BusKeys)[0], "monitor")
        draft.values["display_name"], found[name] = name, None
        try:
            examine(draft.entry(), "display_name")
        except HardwareError as error:
            in_use_by_us = isinstance(error, BusyError) and not isinstance(error, KernelOwnsError)
            found[name] = None if in_use_by_us else error
    return found
