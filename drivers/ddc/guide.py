"""Bringing up a monitor."""

from collections.abc import Iterator

from backlight.drivers.ddc.driver import STILL_LIT, Ddc
from backlight.guide import Finding, Guide, note


class DdcGuide(Guide[Ddc]):
    CAUTIONS = (
        "There is nothing to wire, but DDC/CI must be switched on in the monitor's menu.",
        "A monitor may keep each change in a memory that wears out, so a fade is one jump.",
    )

    def findings(self) -> Iterator[Finding]:
        if self.driver.has_standby:
            risk = "some monitors leave standby only by their power button"
            yield note("standby", risk, "try `backlight off` and `on` while you can reach it")
        else:
            yield note("off", *STILL_LIT)
