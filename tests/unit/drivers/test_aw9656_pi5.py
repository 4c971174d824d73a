"""The AW9656 on the real GPIO code, behind a link that queues writes as the Pi 5's does."""

import fcntl
import os
from contextlib import nullcontext
from types import SimpleNamespace

import gpiod
import pytest
from gpiod.line import Direction

from backlight import board
from backlight.bus import interpreter
from backlight.bus.linux import gpio
from backlight.fake.clock import VirtualClock

GET_VALUES = 0xC010B40E  # from linux/gpio.h
WAKING_NS, PACE_NS = 4000, 200


class Link:
    """A write returns at once, and reaches the pin when the link is awake. A read waits for all writes."""

    def __init__(self, clock):
        self._clock, self.edges_ns = clock, []

    def ioctl(self, fd, request, data):
        now_ns, last_ns = self._clock.now_ns(), max(self.edges_ns, default=0)
        if request == GET_VALUES:
            self._clock.sleep_ns(last_ns - now_ns)
        else:
            asleep = now_ns > last_ns + 10_000
            self.edges_ns.append(max(now_ns + WAKING_NS * asleep, last_ns + PACE_NS))
        return bytes(16)


@pytest.mark.parametrize("step", [1, 15])
def test_no_pulse_reaches_the_pin_shorter_than_the_chip_needs(monkeypatch, step):
    link = Link(clock := VirtualClock())
    chip = SimpleNamespace(get_line_info=lambda offset: SimpleNamespace(direction=Direction.OUTPUT))
    monkeypatch.setattr(gpio, "find_chip", lambda line: ("gpiochip0", "pinctrl-rp1"))
    monkeypatch.setattr(gpiod, "Chip", lambda path: nullcontext(chip))
    driver = board.load("aw9656").entry().driver()
    keeper = SimpleNamespace(take=lambda name: os.open(os.devnull, os.O_RDONLY))
    line = gpio.Request(driver.settings.enable.wire, watch=False, daemon=True, keeper=keeper)
    with monkeypatch.context() as patch:
        patch.setattr(interpreter, "ioctl", link.ioctl)
        patch.setattr(fcntl, "ioctl", link.ioctl)
        driver.clock = clock
        driver.claim(SimpleNamespace(output=lambda wire: line))
        driver.adopt(SimpleNamespace(forget_step=lambda: None))
        driver.apply(step)
    line.close()
    _, first_high_ns, *pulses_ns = (b - a for a, b in zip(link.edges_ns, link.edges_ns[1:], strict=False))
    assert len(pulses_ns) == 2 * (16 - step) - 1
    assert first_high_ns > 20_000
    assert min(pulses_ns) > 500
