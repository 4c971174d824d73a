"""Every way of switching off gets dark if any wire can do it."""

import errno
import threading

import pytest

from backlight.api.direct import Direct
from backlight.core.commands import Off
from backlight.errors import HardwareError
from backlight.fake.bus import _I2c, _Output, _Pwm
from tests.support.daemons import Virtual
from tests.support.rigs import VARIANTS, WIRINGS, Bench

WIRED = "backlights: {panel: {chip: aw99703, enable: GPIO22, current: 20mA, schedule: {00:00: 80}}}"
TIED = f"backlights: {{panel: {{{VARIANTS['aw99703-tied']}}}}}"


def break_wire(monkeypatch, kind, *methods, number=errno.EREMOTEIO):
    def fail(*arguments):
        raise OSError(number, "broken")

    for method in methods:
        monkeypatch.setattr(kind, method, fail)


def one_shot(daemon, **options):
    daemon.daemon.close()
    with Direct(daemon.rig._controller(daemon.board.entry())) as light:
        light.off(**options)


def after_restart(daemon):
    daemon.restart()
    daemon.ask("off")


WAYS = {
    "off": lambda daemon: daemon.ask("off"),
    "fade": lambda daemon: daemon.ask("off fade=300ms"),
    "the chip's ramp": lambda daemon: daemon.ask("off fade=512ms"),
    "level 0": lambda daemon: daemon.ask("set 0 fade=300ms wake=false"),
    "toggle": lambda daemon: daemon.ask("toggle fade=300ms"),
    "MQTT": lambda daemon: daemon.daemon.devices["panel"].command(Off()),
    "shutdown": lambda daemon: daemon.daemon.devices["panel"].shut_down(),
    "a new daemon": after_restart,
    "no daemon": one_shot,
    "no daemon, fade": lambda daemon: one_shot(daemon, fade=0.3),
}


@pytest.mark.parametrize("number", [errno.EREMOTEIO, errno.ETIMEDOUT])
@pytest.mark.parametrize("way", WAYS)
def test_hwen_darkens_a_chip_that_refuses_every_transfer(tmp_path, monkeypatch, way, number):
    daemon = Virtual(WIRED, tmp_path)
    daemon.run(1)
    break_wire(monkeypatch, _I2c, "read", "write", number=number)
    answers = WAYS[way](daemon)
    daemon.run(1)
    assert (daemon.rig.model().current_ma, answers or ["ok"]) == (0, ["ok"])


def test_only_off_succeeds_on_such_a_chip(monkeypatch):
    with Bench("aw99703", level=40) as bench:
        break_wire(monkeypatch, _I2c, "read", "write")
        bench.reopen()
        for attempt in (lambda: bench.light.level, bench.light.status, lambda: bench.light.set(70)):
            with pytest.raises(HardwareError, match=r"^panel: no answer at 0x36"):
                attempt()


@pytest.mark.parametrize("way", WAYS)
def test_with_hwen_tied_four_refusals_are_outlasted(tmp_path, way):
    daemon = Virtual(TIED, tmp_path)
    daemon.run(1)
    daemon.rig.bus.refuse(4)
    WAYS[way](daemon)
    daemon.run(1)
    assert daemon.rig.model().current_ma == 0


@pytest.mark.parametrize("wire", [_Output, _Pwm])
@pytest.mark.parametrize("wiring", ["anx6923", "pwm-enable"])
def test_either_of_two_wires_is_enough(monkeypatch, wiring, wire):
    with Bench(wiring, level=40) as bench:
        break_wire(monkeypatch, wire, "set")
        bench.light.off(fade=0.1)
        assert (bench.light.power, bench.settled_ma()) == (False, 0)


@pytest.mark.parametrize("wiring", WIRINGS)
def test_a_fade_to_dark_that_fails_midway_ends_dark(wiring):
    with Bench(wiring, level=90) as bench:
        bench.controller.command(Off(300_000_000))
        bench.run(100_000_000)
        bench.bus.refuse(1)
        bench.controller.settle()
        assert (bench.light.power, bench.settled_ma()) == (False, 0)


def test_a_step_down_from_another_thread_does_not_orphan_a_fade_to_dark(monkeypatch):
    """The step comes at each moment at which the fade's thread is without the lock."""
    with Bench("pwm", level=90) as bench:
        light, lock = bench.light, bench.light._lock

        class Contested:
            __enter__ = lock.__enter__

            def __exit__(self, *error):
                lock.release()
                if threading.current_thread().name == "backlight fade":
                    (other := threading.Thread(target=light.set, args=["-5%"])).start()
                    other.join()

        monkeypatch.setattr(light, "_lock", Contested())
        light.off(fade=0.1, wait=False)
        light._background and light._background.join()
        assert (light.power, bench.settled_ma()) == (False, 0)
