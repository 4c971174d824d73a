"""Users, other owners, and machines that are not set up."""

import os
import select
from contextlib import closing
from pathlib import Path

import gpiod
import pytest

import backlight
from backlight.bus import Line, PwmOutput
from backlight.bus.linux import LinuxBuses
from tests.vm.pins import Edge, Pwm
from tests.vm.rig import FULL_MA, wait_for


@pytest.fixture
def buses(rig):
    yield (buses := LinuxBuses())
    buses.close()


def sixteenths(leds):
    return round(16 * leds["keys"].current_ma / FULL_MA["keys"])


# Users and owners


@pytest.mark.parametrize("name", ["panel", "keys", "small"])
def test_an_ordinary_users_level_is_remembered(rig, leds, name):
    rig.run(f"backlight -d {name} set 37", user="pi")
    rig.log()
    assert rig.run(f"backlight -d {name} get", user="pi").stdout == "37\n"
    assert [event for event in rig.log() if getattr(event, "is_write", True)] == []


def test_root_and_a_user_taking_turns_keep_the_aw9656s_count(rig, leds):
    for user, level, step in [
        ("root", 80, 9),
        ("pi", 50, 3),
        ("root", 80, 9),
        ("pi", 50, 3),
        ("root", 95, 14),
    ]:
        rig.run(f"backlight -d keys set {level}", user=user)
        assert sixteenths(leds) == step


@pytest.mark.parametrize(("name", "user"), [("small", "pi"), ("keys", "root")])
def test_parallel_steps_all_count(rig, leds, preset, name, user):
    preset(name, 50)
    commands = [rig.start(f"backlight -d {name} set +1%", user=user) for _ in range(4)]
    assert [(*command.communicate(), command.returncode) for command in commands] == [("", "", 0)] * 4
    if name == "keys":
        assert sixteenths(leds) == 3 + 4
    else:
        assert leds[name].current_ma == pytest.approx(20 * ((54 + 16) / 116) ** 3, rel=0.003)


def test_a_second_command_waits_for_the_first(rig, leds):
    first = rig.start("backlight -d small set 100 --fade 2s")
    wait_for(lambda: rig.log(Pwm))
    rig.run("backlight -d small set 50", user="pi")
    assert first.wait() == 0
    assert (leds["small"].peak_ma, leds["small"].current_ma) == pytest.approx((20, 3.68), abs=0.01)


def test_a_second_command_gives_up_and_names_the_first(rig, leds):
    names = ["panel", "keys", "small"]  # I2C, GPIO and PWM each have their own lock
    script = (
        f"import backlight, time; held = [*map(backlight.open, {names})]; print(flush=True); time.sleep(99)"
    )
    holder = rig.start(["python", "-c", script])
    holder.stdout.readline()
    for command in [rig.start(f"backlight -d {name} set 50", user="pi") for name in names]:
        (line,) = command.communicate()[1].splitlines()
        assert command.returncode == 1
        assert f"process {holder.pid} (python" in line
    assert rig.log() == []


def test_another_programs_line_names_it(rig, leds, fails):
    with gpiod.request_lines(rig.gpiochip, {17: None}, consumer="doorbell"):
        assert "GPIO17 is held by doorbell" in fails("backlight -d keys set 50")


def test_a_kernel_driver_at_the_address_is_named(rig, leds, fails):
    Path("/sys/bus/i2c/devices/i2c-1/new_device").write_text("dummy 0x36")
    assert "a kernel driver has 0x36" in fails("backlight set 50")
    assert not rig.violations
    assert not leds["panel"].peak_ma


# Machines that are not set up


@pytest.mark.parametrize(("name", "group"), [("panel", "i2c"), ("keys", "gpio"), ("small", "gpio")])
def test_a_refusal_names_the_group(rig, leds, fails, name, group):
    assert f"usermod -aG {group}" in fails(f"backlight -d {name} set 50", user="guest")
    assert rig.log() == []


@pytest.mark.parametrize(
    ("pi", "name", "line"),
    [
        ("pi4", "panel", "dtparam=i2c_arm=on"),
        ("pi4", "small", "dtoverlay=pwm,pin=18,func=2"),
        ("pi5", "laptop", "dtoverlay=pwm,pin=19,func=2"),
    ],
)
def test_a_missing_bus_names_its_config_line(rig, fails, pi, name, line):
    rig.load(pi, pwm=False, i2c=False).five_chips()
    error = fails(f"backlight -d {name} set 50")
    assert line in error
    assert "/boot/firmware/config.txt" in error
    assert rig.log() == [], "and the fan is no substitute"


def test_late_permissions_are_waited_for(rig, leds):
    rig.udev_delay_s = 0.5
    rig.run("backlight -d small set 100", user="pi")
    assert leds["small"].current_ma == pytest.approx(20)


def test_permissions_that_never_come_are_explained(rig, leds, fails):
    rig.udev_delay_s = None
    assert "udev" in fails("backlight -d laptop set 100", user="pi")
    assert leds["laptop"].peak_ma == 0


@pytest.mark.parametrize("pi", ["pi4", "pi5"])
def test_a_kernel_that_lets_go_gets_a_warning_every_time(rig, pi):
    leds = rig.load(pi, persist=False).five_chips()
    for _ in range(2):  # the second time, the kernel's line info still says that it is an output
        (warning,) = rig.run("backlight -d laptop set 100").stderr.splitlines()
        assert warning.startswith("warning: ")
        assert "GPIO23" in warning
        assert [edge.high for edge in rig.log(Edge)] == [True, False]
    assert (leds["laptop"].peak_ma, leds["laptop"].current_ma) == (pytest.approx(19.85, abs=0.01), 0)


# The backends


def test_a_line_behind_an_inverter_that_rests_pulled_up(rig, buses):
    line = buses.output(Line(5, active_low=True))
    assert (line.get(), rig.log()) == (False, [])
    line.set(False)
    assert rig.log() == []
    line.set(True)
    assert ([edge.high for edge in rig.log()], line.get()) == ([False], True)


def test_an_input_is_readable_from_an_edge_until_it_is_read(rig, buses):
    line = buses.input(Line(25))
    assert (line.get(), select.select([line], [], [], 0)[0]) == (True, [])
    rig.drive(25, False)
    assert select.select([line], [], [], 5)[0]
    assert (line.get(), select.select([line], [], [], 0)[0]) == (False, [])


def test_a_kept_request_is_taken_over_with_no_edge(rig):
    class Keeper(dict):
        def take(self, name):
            return self.pop(name, None)

        def keep(self, name, fd):
            self[name] = os.dup(fd)

    rig.load(persist=False)
    keeper = Keeper()
    with closing(LinuxBuses(keeper, daemon=True)) as first:
        first.output(Line(17)).set(True)
    with closing(LinuxBuses(keeper, daemon=True)) as second:
        line = second.output(Line(17))
        assert (line.get(), [edge.high for edge in rig.log()]) == (True, [True])
        line.set(False)
        assert [edge.high for edge in rig.log()] == [False]


@pytest.mark.parametrize("inverted", [False, True])
def test_a_change_of_period_is_never_brighter_than_either_end(rig, buses, inverted):
    channel = buses.pwm(PwmOutput(18, inverted=inverted))
    channel.set(40_000, 4_000)
    for period_ns in (1_000_000, 20_000, 100_000):
        rig.log()
        channel.set(period_ns, period_ns // 10)
        assert channel.get() == (period_ns, period_ns // 10)
        assert max(event.duty_ns / event.period_ns for event in rig.log()) == 0.1


def test_a_channel_stopped_by_unexporting_is_started(rig, leds, preset):
    preset("small", 100)
    (rig.pwmchip() / "unexport").write_text("0")
    with backlight.open("small") as light:
        light.set(100)
    assert rig.log(Pwm)[-1][3:] == (40_000, 40_000, False, True)
