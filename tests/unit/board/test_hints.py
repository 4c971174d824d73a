"""What people type by mistake gets a hint that is usable, and safe to follow."""

import re

import pytest

from backlight import board
from backlight.errors import UsageError
from tests.support.host import run_here
from tests.support.rigs import Bench

PANEL = "backlights:\n  panel:\n    chip: aw99703\n    current: 20mA\n"


def refusal(text):
    with pytest.raises(UsageError) as caught:
        board.parse((text if "\n" in text else f"backlights: {{panel: {{{text}}}}}").encode())
    return str(caught.value)


@pytest.mark.parametrize(
    ("text", "ending"),
    [
        ("chip: aw99703, current: 10m", "write 10mA"),
        ("chip: aw99703, current: lots", "write a number, then mA"),
        ("chip: aw99703, current: 20mV", "write a number, then mA"),
        ("chip: aw99703, current: 20uA", "4.8mA to 29.6mA"),
        ("chip: aw99703, current: 20A", "did you mean 20mA?"),
        ("chip: aw9962e, pwm: 18, r_set: R100", "R100 is 0.1Ω, which is outside 0.5Ω to 200Ω"),
        ("chip: aw9962e, pwm: 18, r_set: 0.1", "0.5Ω to 200Ω"),
        ("chip: aw9962e, pwm: 18", "add your board's own value, written like `r_set: 10`"),
        ("chip: aw9656, enable: 17, r_set: 7.5", "did you mean 7.5kΩ?"),
        (
            "chip: aw9656, r_set: 7.5k, enable: pin 15",
            "`enable: GPIO22` for header pin 15, or `enable: GPIO15` for BCM number 15",
        ),
        ("chip: aw9962e, r_set: 10, pwm: {pin: 18, frequency: 25.000}", "did you mean 25kHz?"),
        ("chip: aw99703, current: 20mA, strings: 1,3", "a list in brackets like [1, 3]"),
        ("chip: aw9656, r_set: 7.5k, enable: 36", "(header pin 36 is GPIO16)"),
        ("chip: aw9656, r_set: 7.5k, enable: none", "write it like `enable: GPIO17`"),
        (
            PANEL + "    schedule: {7am: {level: 9, fade: 10m}}\n",
            "`fade: 10min` for minutes, or `fade: 10ms` for milliseconds",
        ),
        (PANEL + "  schedule:\n    22:30: off\n", "as in `    schedule:`, and move its lines too"),
        (PANEL + "idle: {dim_after: 1min}\n", "as in `    idle:`, and move its lines too"),
        (PANEL + "  enable: GPIO22\n", "as in `    enable:`, and move its lines too"),
        (PANEL + "  mqtt: {host: localhost}\n", "write `mqtt:` with no spaces before it"),
        (
            PANEL + "    schedule:\n    22:30: off\n",
            "if it belongs to `schedule:`, indent it further than that",
        ),
    ],
)
def test_the_hint(text, ending):
    assert refusal(text).endswith(ending)


def test_a_backlight_may_still_be_named_like_a_key():
    assert board.parse(PANEL.replace("panel", "ambient").encode()).entry().name == "ambient"


def test_none_leaves_a_pin_out():
    assert board.parse(f"{PANEL}    enable: none\n".encode()).entries == board.parse(PANEL.encode()).entries


@pytest.mark.parametrize(
    ("twelve", "twenty_four"),
    [("10pm", "22:00"), ("7:30 AM", "07:30"), ("12am", "00:00"), ("12:05pm", "12:05")],
)
def test_a_time_on_the_twelve_hour_clock(twelve, twenty_four):
    first, second = (
        board.parse(f"{PANEL}    schedule: {{{time}: 5}}\n".encode()) for time in (twelve, twenty_four)
    )
    assert first.entries == second.entries


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("init aw9962e --current 20m -o -", "write 20mA"),
        ("init aw9962e --r-set R100 -o -", "R100 is 0.1Ω"),
        ("--fake -b aw9656 set 5 --fade 10m", "10min for minutes, or 10ms for milliseconds"),
        ("stauts", "did you mean status?"),
    ],
)
def test_on_the_command_line(line, hint):
    status, _, error = run_here(line)
    assert (status, hint in error) == (2, True), error


@pytest.mark.parametrize(("chip", "level", "current_ma"), [("aw9656", 76, 10.58), ("aw99703", 77.9, 10.6)])
def test_a_current_becomes_a_short_level(chip, level, current_ma):
    with Bench(chip) as bench:
        bench.light.set("10.6mA")
        assert (bench.light.level, bench.settled_ma()) == (level, pytest.approx(current_ma, abs=0.02))


def test_names_that_differ_only_in_a_sign_stay_apart_in_a_trace(tmp_path):
    entries = [
        f"  a{sign}b: {{chip: aw9656, enable: {gpio}, r_set: 10k}}\n" for gpio, sign in enumerate(".-_", 20)
    ]
    (path := tmp_path / "board.yaml").write_text("backlights:\n" + "".join(entries))
    assert run_here(f"--fake -b {path} --trace {tmp_path}/t.vcd list")[0] == 0
    assert len(set(re.findall(r"\$var wire 1 \S+ (\S+)", (tmp_path / "t.vcd").read_text()))) == 3
