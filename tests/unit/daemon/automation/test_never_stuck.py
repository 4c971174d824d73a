"""A user at the panel can always get light back, unless someone switched it off on purpose."""

import os
import random

import pytest

from backlight.core.commands import Auto, KeepAwake
from tests.support.automated import board, panel_fixture  # noqa: F401

CHIP = "chip: aw9962e, pwm: GPIO18, r_set: 10"  # it is not polled, so hours pass quickly
IDLE = "idle: {dim_after: 2min, dim_to: 10%, off_after: 10min}"


@pytest.mark.parametrize("finger_down", [False, True])
def test_it_stays_dim_while_the_touchscreen_is_grabbed_though_a_key_is_free(panel, finger_down):
    touch, _ = panel.plug(), panel.plug("keyboard")
    panel.boot(board(IDLE))
    touch.grab()
    touch.down = finger_down
    panel.run(700)
    assert panel.percent == 10
    assert f"grabbed {touch.path}" in panel.virtual.status()["reason"]
    touch.let_go()
    panel.run(2)
    assert panel.percent == 0


@pytest.mark.parametrize(("hold", "level"), [("true", 50), ("false", 10)])
def test_a_grab_that_begins_in_the_dark(panel, hold, level):
    touch = panel.plug()
    panel.boot(board(IDLE.replace("}", f", hold_input: {hold}}}")))
    panel.run(700)
    touch.grab()
    touch.tap()
    panel.run(2)
    assert panel.percent == level


@pytest.mark.parametrize(("kind", "axis"), [("pad", 0x11), ("arcade stick", 0)])
def test_a_hat_is_input_and_its_waking_press_is_held_back_to_its_end(panel, kind, axis):
    pad = panel.plug(kind)
    panel.boot(board(IDLE))
    panel.run(700)
    pad.move(5, 131)
    panel.run(1)
    assert panel.percent == 0
    for value in (-1, 0, 1, 0):
        pad.move(axis, value)
        panel.run(0.1)
    assert (panel.percent, pad.seen) == (50, [1, 0])


@pytest.mark.parametrize("keys", [[], [IDLE]])
def test_removing_the_schedule_ends_its_off(panel, keys):
    panel.plug()
    panel.boot(board("schedule: {07:00: 80, 11:00: off}", *keys))
    panel.ask("set 70 wake=false")
    assert panel.percent == 0
    panel.virtual.reload(board(*keys))
    panel.run(1)
    assert panel.percent == 70


class Household:
    """Does things at random, and keeps its own account of whether the panel is off on purpose."""

    def __init__(self, panel, rng):
        self.panel, self.rng = panel, rng
        self.sleeps, self.holds = rng.random() < 0.5, rng.random() < 0.7
        self.scheduled = rng.random() < 0.7
        dim = rng.choice(["dim_after: 20s, ", ""])
        self.keys = [
            f"idle: {{{dim}off_after: 1min, wake_from_off: {self.sleeps}, hold_input: {self.holds}}}"
        ]
        if self.scheduled:
            self.keys.append("schedule: {00:00: on, 08:00: 30, 16:00: {level: off, fade: 20s}}")
        self.hour, self.off_by_hand, self.reloads = 8, False, 0
        panel.plug()
        panel.boot(board(*self.keys, chip=CHIP))

    @property
    def lit(self):
        return self.panel.model.current_ma > 0

    def wait(self):
        self.panel.run(self.rng.choice([1, 25, 70, 70]))

    def plug(self):
        device = self.panel.plug(self.rng.choice(["touch", "keyboard", "pad"]))
        if self.rng.random() < 0.2:  # the other program wins the race for it
            device.grab()

    def unplug(self):
        if len(self.panel.plugged) > 1:
            self.rng.choice(self.panel.plugged).unplug()

    def grab(self):
        self.rng.choice(self.panel.plugged).grab()

    def let_go(self):
        for device in self.panel.plugged:
            device.let_go()

    def switch_off(self):
        self.panel.ask(self.rng.choice(["off", "set 0", "off fade=1s", "set 0 wake=false"]))
        self.off_by_hand = True

    def switch_on(self):
        self.panel.ask(self.rng.choice(["on", "set 60", "set +5%"]))
        self.off_by_hand = False

    def adjust(self):
        self.panel.ask(self.rng.choice(["set 40 wake=false", "set 70 wake=false fade=1h", "auto"]))

    def flip_a_switch(self):
        device = self.panel.virtual.daemon.devices["panel"]
        device.command(self.rng.choice([Auto, KeepAwake])(self.rng.random() < 0.4))

    def next_entry(self):
        if self.scheduled:
            self.hour, self.off_by_hand = (self.hour + 8) % 24, False
            self.panel.jump(f"2025-01-15 {self.hour:02}:00")

    def crash(self):
        self.panel.kill()
        if self.rng.random() < 0.3:  # while the daemon's own grabs are gone
            self.grab()

    def reload(self):
        self.reloads += 1
        self.panel.virtual.reload(board(*self.keys, f"max_brightness: {self.reloads}", chip=CHIP))

    def try_for_light(self):
        device, was_lit = self.rng.choice(self.panel.plugged), self.lit
        heard = device.owner != "another program"
        device.seen.clear()
        device.tap()
        self.panel.run(1)
        if (self.off_by_hand and not (self.sleeps and heard)) or (
            self.scheduled and self.hour == 16 and not heard
        ):
            return
        assert self.lit
        self.off_by_hand = False
        if heard and self.holds and not was_lit:
            assert device.seen == []


ACTS = [name for name, act in vars(Household).items() if callable(act) and name[0] != "_"]


@pytest.mark.parametrize("seed", range(int(os.environ.get("SEEDS", "20"))))
def test_random_sequences(panel, seed):
    rng = random.Random(seed)
    household = Household(panel, rng)
    for name in rng.choices([*ACTS, "wait", "wait", "let_go", "try_for_light", "try_for_light"], k=80):
        print(name)  # for a failure's report
        getattr(household, name)()
        panel.run(2)
        if any(device.owner == "another program" for device in panel.plugged):
            assert household.lit or household.off_by_hand or household.hour == 16
