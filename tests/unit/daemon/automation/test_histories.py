"""The rules hold through any history of commands, failures, touches, visitors, clock jumps and blanking.

Each history is lived twice. Its second run also has restarts, reloads, self-tests, mode changes and commands
that fail, none of which is anybody's wish, so both runs must look the same after every step.
Set SEEDS for more than the usual number of histories.
"""

import os
import random
import time

import pytest

from backlight.core.commands import Auto, KeepAwake, WriteBrightness, WritePower
from backlight.core.decision import decide
from tests.support.automated import Panel, board

CHIPS = [
    "chip: kernel",
    "chip: kernel",
    "chip: aw9962e, pwm: GPIO18, r_set: 10",
    "chip: pwm, pwm: GPIO18, enable: GPIO23",
]
AMBIENT = "ambient: {sensor: bh1750, smoothing: 0s, curve: {0lx: 10%, 999lx: 90%}, off_below: 2lx}"
OFFS = "16:00: {level: off, fade: 3s}, 20:00: off"
SCHEDULE = f"schedule: {{00:00: on, 06:00: 30, 12:00: {{level: 70, fade: 3s}}, {OFFS}}}"
STEP_S = 10  # each step has this long, and is at rest before its end. No idle time is a multiple of it.
STEPS = 50


class Home:
    def __init__(self, panel, seed):
        self.panel, self.rng = panel, random.Random(seed)
        rng, self.reloads, self.keys = self.rng, 0, []
        self.chip, self.sleeps = rng.choice(CHIPS), rng.random() < 0.5
        self.has_idle = rng.random() < 0.8
        if self.has_idle:
            hold = rng.choice(["true", "dimmed"])
            more = f"wake_from_off: {self.sleeps}, presence: GPIO27, hold_input: {hold}"
            self.keys += [f"idle: {{dim_after: 25s, off_after: 55s, {more}}}"]
        self.claims = []
        if self.chip != "chip: kernel":
            self.keys += ["follow_display: true"]
            panel.output()
        self.keys += [key for key in (AMBIENT, SCHEDULE) if rng.random() < 0.6]
        self.off_by_hand = self.blanked = False
        self.named_levels = {None}
        self.touch = panel.plug()
        panel.light(99)
        panel.boot(board(*self.keys, chip=self.chip), at=f"2025-01-15 {rng.randrange(24):02}:10")

    @property
    def device(self):
        return self.panel.virtual.daemon.devices["panel"]

    @property
    def shared(self):
        return self.chip == "chip: kernel"

    def level(self):
        self.named_levels.add(level := self.rng.randrange(20, 101, 20))
        return level

    # What somebody asks for

    def ask_for_light(self):
        fade = self.rng.choice(["", " fade=300ms"])
        self.panel.ask(self.rng.choice(["on", f"set {self.level()}"]) + fade)
        self.panel.run(1)
        assert self.panel.model.current_ma > 0 or self.blanked
        self.off_by_hand = False

    def ask_for_dark(self):
        self.panel.ask(self.rng.choice(["off", "set 0", "off fade=300ms", "set 0 wake=false"]))
        self.panel.run(1)
        assert self.panel.model.current_ma == 0
        self.off_by_hand = True

    def ask_otherwise(self):
        level, on = self.level(), self.rng.random() < 0.5
        if self.rng.random() < 0.4:
            self.panel.ask(self.rng.choice(["toggle", f"set {level} wake=false fade=300ms", "auto"]))
        else:
            self.device.command(
                self.rng.choice([Auto(on), KeepAwake(on), WriteBrightness(level), WritePower(4 * on)])
            )
        self.off_by_hand = not self.device.controller.state.wish.lit

    def ask_by_writing_the_device(self):
        if self.shared:
            choices = [("brightness", self.level() * 255 // 100), ("bl_power", 0), ("bl_power", 4)]
            self.panel.model.store(*self.rng.choice(choices))
            self.panel.run(0.1)
            self.off_by_hand = not self.device.controller.state.wish.lit

    def ask_by_touch(self):
        self.touch.seen.clear()
        self.touch.tap()
        self._must_have_woken()
        assert self.touch.seen or self.shared or not self.blanked, "the compositor did not get the tap"

    def ask_to_wake(self):
        self.panel.ask("wake")
        self._must_have_woken()

    def ask_to_keep_awake(self):
        self.claims.append(self.panel.claim())
        self._must_have_woken()

    def ask_no_more(self):
        if self.claims:
            self.claims.pop().close()

    def _must_have_woken(self):
        self.panel.run(1)
        if self.has_idle and (self.sleeps or not self.off_by_hand):
            assert self.panel.model.current_ma > 0 or self.blanked, "the light did not come back"
            self.off_by_hand = False

    # What happens by itself

    def come_or_go(self):
        self.panel.motion.set(not self.panel.motion.active)
        if self.panel.motion.active and self.has_idle and not self.blanked:
            assert self.panel.source != "idle"

    def wait(self):
        self.panel.run(STEP_S * self.rng.choice([1, 2, 6]))

    def change_the_light(self):
        self.panel.light(self.rng.choice([0, 30, 99, 999]))

    def set_the_clock(self):
        day, hour, minute = map(self.rng.choice, ([15, 16], [0, 6, 12, 16, 20], [0, 30]))
        if SCHEDULE in self.keys:
            self.panel.jump(f"2025-01-{day} {hour:02}:{minute:02}:00.5")

    def blank_or_unblank(self):
        if self.shared:
            self.panel.model.set_output(self.blanked)
        else:
            self.panel.output(dpms="On" if self.blanked else "Off")
        self.blanked = not self.blanked

    # What must leave no trace

    def upset(self, rng):
        rng.choice([self._kill, self._restart, self._reload, self._test, self._fail, self._replace_device])(
            rng
        )

    def _kill(self, rng):
        self.panel.kill()

    def _restart(self, rng):
        self.panel.virtual.daemon.close()
        with self.panel.one_shot() as light:
            light.status()
        self.panel.restart()

    def _reload(self, rng):
        self.reloads += 1
        self.panel.virtual.reload(board(*self.keys, f"max_brightness: {self.reloads}", chip=self.chip))

    def _test(self, rng):
        self.panel.ask(f"selftest step={rng.choice([1, 200])}")
        rng.choice([self._kill, self._restart, self._reload, lambda rng: self.panel.ask("selftest step=0")])(
            rng
        )

    def _fail(self, rng):
        if self.blanked and not self.shared:
            return  # no command reaches the bus
        bus, now = self.panel.virtual.rig.bus, self.device.controller.decision
        command = f"set {7 if now.output > 50 else 93} fade=400ms"
        answers = self.panel.ask(command) if rng.random() < 0.5 else None
        bus.refuse(rng.choice([1, 1000]))
        answers = self.panel.ask(command) if answers is None else answers
        self.panel.run(0.1)
        bus.refuse(0)
        assert answers[0].startswith("error failed")

    def _replace_device(self, rng):
        if self.shared:
            self.panel.model.reload() if rng.random() < 0.5 else self.panel.model.set_output(True)
            self.panel.model.set_output(False)
            self.panel.model.set_output(not self.blanked)

    # Judging

    def look(self):
        """Check the rules at rest, and return all that a user could see."""
        controller, model = self.device.controller, self.panel.model
        decision = decide(controller.state.wish, controller.state.conditions)
        wanted_ma = decision.output * (controller.driver.full_scale_ma or 100) / 100 * (not self.blanked)
        assert model.current_ma == pytest.approx(wanted_ma, abs=0.2 if wanted_ma else 0)
        status = self.panel.virtual.status()
        assert (status["level"], status["source"]) == (decision.level, decision.reason.source)
        saved = self.panel.virtual.saved().get("panel")
        assert saved in self.named_levels
        words = [status[key] for key in ("level", "power", "source", "hold")]
        return model.current_ma, saved, self.device.readings()[:3], *words


ACTS = [
    name
    for name, act in vars(Home).items()
    if callable(act) and name[0] != "_" and name not in ("level", "upset", "look")
]


def live(folder, seed, *, upset):
    """Yield each step's name, and how things look after it."""
    folder.mkdir()
    with pytest.MonkeyPatch.context() as monkeypatch:
        home, upsets = Home(panel := Panel(folder, monkeypatch), seed), random.Random(seed)
        clock = panel.virtual.rig.clock
        for name in home.rng.choices(ACTS, k=STEPS):
            before = home.device.controller.state.wish
            getattr(home, name)()
            panel.run(STEP_S - clock.now_ns() / 1e9 % STEP_S - 4)
            if upset and upsets.random() < 0.5:
                wish = home.device.controller.state.wish
                home.upset(upsets)
                panel.run(0.1)
                after = home.device.controller.state.wish
                assert after.but(holds=wish.holds) == wish, "an upset changed the wish"
            panel.run(STEP_S - clock.now_ns() / 1e9 % STEP_S + 0.01)
            wish = home.device.controller.state.wish
            if not name.startswith("ask"):  # a hold can end, and with it an off; nothing can begin
                assert (wish.level, wish.chosen_level) == (before.level, before.chosen_level)
                assert wish.lit >= before.lit
                assert all(old or not new for old, new in zip(before.holds[:7], wish.holds[:7], strict=True))
                home.off_by_hand = not wish.lit
            yield name, home.look()
        panel.close()
        for claim in home.claims:
            claim.close()
        home.touch.unplug()
    time.tzset()


@pytest.mark.parametrize("seed", range(int(os.environ.get("SEEDS", "30"))))
def test_a_history(tmp_path, seed):
    calm = list(live(tmp_path / "calm", seed, upset=False))
    assert list(live(tmp_path / "upset", seed, upset=True)) == calm
