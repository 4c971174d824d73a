"""The circuit's equations, against figures worked by hand from the datasheets' own forms of them."""

import subprocess
import sys

import pytest

from backlight import board
from backlight.bringup import design
from backlight.errors import UsageError
from backlight.fake.bus import FakeBus
from backlight.fake.clock import VirtualClock
from tests.support.rigs import Bench

PANEL = (
    "chip: aw99703, current: 20mA, inductor: 10uH, circuit: {series: 7, forward_voltage: 3.2, supply: 3.8, "
    "saturation_current: 2.2A, output_capacitor: 1uF, ambient: 40, led_rating: 20mA}"
)
FLASH = PANEL + ", flash: {current: 60mA, timeout: 300ms}"
SMALL = (
    "chip: aw9962e, pwm: 18, r_set: 10, circuit: {series: 10, forward_voltage: 3.2, supply: 3.6, "
    "inductor: 10uH, saturation_current: 750mA, output_capacitor: 1uF, ambient: 40, led_rating: 20mA}"
)
LAPTOP = (
    "chip: anx6923, pwm: 19, r_set: 61k9, circuit: {series: 9, forward_voltage: 3.2, supply: 12, "
    "inductor: 10uH, saturation_current: 3A, output_capacitor: 4u7, ambient: 40, led_rating: 20mA}"
)
KEYS = "chip: aw9656, enable: 17, r_set: 7k5, circuit: {forward_voltage: 3.2, supply: 3.7, ambient: 25}"
TV = (
    "chip: oz9906, pdim: 12, r_set: 4R7, r_rt: 51.1k, r_lrt: 100k, vsync: {frequency: 60, sel: vref}, "
    "scpt: 0.8, c_timer: 220nF, circuit: {series: 10, forward_voltage: 3.2, supply: 36, led_rating: 120mA}"
)


def entry(keys):
    return board.parse(f"backlights: {{it: {{{keys}}}}}".encode()).entry()


def findings(keys):
    return {finding.topic: finding for finding in design.findings(entry(keys))}


def edit(keys, *changes):
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in keys
        keys = keys.replace(old, new)
    return keys


@pytest.mark.parametrize("keys", [PANEL, SMALL, LAPTOP, KEYS, TV])
def test_a_sound_circuit_passes(keys):
    rated = keys.replace("output_capacitor", "voltage_rating: 40V, output_capacitor")
    assert {finding.verdict for finding in findings(rated).values()} == {"pass"}


CELL = "chip: aw9962e, pwm: 18, r_set: 10, circuit: {series: 1, forward_voltage: 3.4V, supply: 3V}"
BURNT = (
    "chip: anx6923, pwm: 19, r_set: 41.2k, "
    "circuit: {series: 3, forward_voltage: 3.2V, supply: 24V, ambient: 60C}"
)
FAST = (
    "chip: oz9906, pwm: 12, r_set: 4R7, r_rt: 22k, circuit: {series: 3, forward_voltage: 3.2V, supply: 36V}"
)
RATED = "voltage_rating: 25V, series"
LITHIUM = "{min: 3V, max: 4.2V}"
INVERTED = "{pin: 18, inverted: true}"

FIGURES = [
    # 22.725 × 0.06 / (3.8 × 0.8) = 0.4485; 1 / (10 × (1/19.325 + 1/3.8)) = 0.3176, or 0.5571 at 6 µH, 950 kHz
    (PANEL, "current limit", "607mA (727mA at worst), against 1.53A"),
    (PANEL, "string voltage", "22.7V, and OVP may trip from 29.5V"),
    (PANEL, "output ripple", "50mV"),  # 18.925 × 0.06 / (22.725 × 1)
    (PANEL, "current", "20mA per string at full scale, 50.1µA"),
    (PANEL + ", switching_frequency: 500kHz, frequency_shift: -19%", "saturation", "841mA"),  # 0.3176 / 0.405
    (FLASH, "flash voltage", "needs 29V"),  # 7 × 4 + 1
    (FLASH, "flash saturation", "1.86A"),  # 29 × 0.1776 / 3.04 = 1.694; 1 / (10 × (1/25.6 + 1/3.8)) = 0.331
    # 32.2 × 0.02 / 2.88 = 0.2236; 1 / (11 × (1/29 + 1/3.6)) = 0.2911
    (SMALL, "saturation", "369mA (466mA at worst), against 750mA"),
    (SMALL, "output ripple", "16.1mV"),  # 28.6 × 0.02 / (32.2 × 1.1)
    (SMALL + ", strings: 2", "saturation", "369mA"),  # they share R_SET's current
    (SMALL, "dimming", "1995 steps, over a ratio of 333 to 1"),  # 6 to 2000 ticks
    # 29.5 × 0.11913 / 9.6 = 0.3661; 1 / (10 × (1/17.9 + 1/12)) = 0.7184, or 1.4967 at 6 µH, 800 kHz
    (LAPTOP, "current limit", "725mA (1.11A at worst), against 2.2A"),
    (edit(LAPTOP, "supply: 12", "supply: 2.95"), "current limit", "against 1.65A"),  # half way down to half
    (LAPTOP, "output ripple", "15mV"),  # 17.5 × 0.11913 / (29.5 × 4.7)
    (KEYS, "dissipation", "533mW, where the package allows 1.92W"),  # 4.2 × 6 × 0.021163; 100 / 52
    (
        edit(KEYS, "ambient: 25", "ambient: 85") + ", strings: 4",
        "dissipation",
        "356mW, where the package allows 769mW",
    ),
    (KEYS, "dimming", "16 steps, over a ratio of 16 to 1"),
    (TV, "switching frequency", "431kHz"),  # 22,000 / 51.1
    (TV, "VSYNC lock", "free at 5.5kHz, and has to be pulled up to 128 × 60Hz = 7.68kHz"),
    (TV, "short-circuit threshold", "below 62.4% duty, and a sound one runs at about 90.3%"),  # 32.5 / 36
    (TV, "fault delay", "220ms"),
    (TV, "PDIM filter", "4.7kΩ and 2.2µF settle within 100ms, and leave 3.19mV"),  # 3.3 / (4 × 25k × 10.34m)
    (edit(TV, "pdim: 12", "pdim: {pin: 12, settle: 30ms}"), "PDIM filter", "470nF"),  # 1 µF takes 32.5 ms
    (FAST, "on-time", "pulses of 281ns at 1MHz, and the chip's shortest is 400ns"),  # 10.1 / 36
    # 14 × 0.17898 in the sinks, and 24 × 0.003; 65 / 43
    (BURNT, "dissipation", "2.58W, where the package allows 1.51W at 60°C"),
    (edit(BURNT, "60C", "0C"), "dissipation", "allows 2.33W"),  # the rating stops rising at 25 °C
    (SMALL, "dissipation", "31.1mW, where the package allows 708mW"),  # 0.2236² × 0.7 × 0.8896; 85 / 120
    (PANEL, "dissipation", "86.7mW, where the package allows 1.06W"),  # 0.4485² × 0.4 × 0.8357 + 0.0195
    (PANEL, "voltage rating", "32.5V"),
    (edit(PANEL, "series: 7", "series: 11"), "voltage rating", "43V"),
    ("chip: aw99703, current: 20mA", "voltage rating", "39.5V"),
    (SMALL, "voltage rating", "40V"),
    (LAPTOP, "voltage rating", "40V"),
    # Each test takes the worse end of a range.
    # The usual peak is highest at 3.6 V. The worst is at 5 V: 0.161 + 1 / (6.6 × (1/27.6 + 1/5)) / 2
    (edit(SMALL, "3.6", "{min: 3.6, max: 5}"), "saturation", "369mA (482mA at worst)"),
    (edit(SMALL, "3.6", "{min: 3.6, max: 5}"), "output ripple", "16.1mV"),
    (edit(LAPTOP, "supply: 12", "supply: {min: 2.95, max: 12}"), "current limit", "against 1.65A"),
    (edit(KEYS, "3.7", "{min: 3.3, max: 3.7}"), "dissipation", "533mW"),
    (edit(TV, "36", "{min: 33, max: 36}"), "string voltage", "32.5V of the 33V"),
    (edit(TV, "36", "{min: 33, max: 36}"), "short-circuit threshold", "90.3%"),
    # One string peaks inside the range, near 14 V: 0.052 + 0.372, where the ends give 355 and 267 mA.
    (edit(LAPTOP, "supply: 12", "supply: {min: 5, max: 24}") + ", strings: 1", "saturation", "425mA"),
]


@pytest.mark.parametrize(("keys", "topic", "figures"), FIGURES)
def test_figures(keys, topic, figures):
    assert figures in findings(keys)[topic].message


WEAK = edit(LAPTOP, "supply: 12", "supply: 2.7")
HOT = edit(KEYS, "3.2", "3.6", "3.7", "4.5", "ambient: 25", "ambient: 85", "7k5", "6k4")

# A board, what is wrong, words of the remedy, and the edit that follows them.
FAILURES = [
    (edit(PANEL, "current: 20mA", "current: 25mA"), "LED rating", "lower `current`", "25mA", "20mA"),
    (edit(SMALL, "r_set: 10", "r_set: 1"), "LED rating", "larger R_SET", "r_set: 1", "r_set: 10"),
    (edit(LAPTOP, "61k9", "47k"), "LED rating", "larger R_ISET", "47k", "62k"),
    (edit(KEYS, "ambient: 25", "led_rating: 20mA"), "LED rating", "larger R_ISET", "7k5", "8k2"),
    (edit(TV, "4R7", "0R47"), "LED rating", "larger R_ISEN", "0R47", "4R7"),
    (edit(PANEL, "3.8", "12"), "supply", "within", "supply: 12", "supply: 5"),
    (edit(SMALL, "ambient: 40", "ambient: 90"), "ambient", "within", "90", "85"),
    (PANEL + ", ovp: 24V", "string voltage", "`ovp: 31V`", "24V", "31V"),
    (FLASH + ", ovp: 24V", "flash voltage", "`ovp: 38V`", "24V", "38V"),
    (edit(PANEL, "series: 7", "series: 13"), "string voltage", "fewer LEDs", "13", "11"),
    (edit(SMALL, "series: 10", "series: 12"), "string voltage", "fewer LEDs", "12", "10"),
    (edit(LAPTOP, "series: 9", "series: 12"), "string voltage", "fewer LEDs", "series: 12", "series: 11"),
    (edit(KEYS, "3.2", "6"), "string voltage", "lower voltage", "voltage: 6", "voltage: 3"),
    (edit(TV, "supply: 36", "supply: 30"), "string voltage", "raise the LED supply", "30", "36"),
    (edit(SMALL, "3.6", "2"), "duty cycle", "raise the supply", "supply: 2", "supply: 3.6"),
    (edit(SMALL, "series", RATED), "voltage rating", "rated for 40V", "25V", "40V"),
    (edit(LAPTOP, "series", RATED), "voltage rating", "rated for 40V", "25V", "40V"),
    (edit(PANEL, "series", RATED, "25V", "16V"), "voltage rating", "rated for 19V", "16V", "19V"),
    (edit(PANEL, "series", RATED), "string voltage", "rated for 32.5V", "25V", "35V"),
    (edit(SMALL, "series: 10", "series: 1"), "step-up", "more LEDs", "series: 1", "series: 2"),
    (edit(LAPTOP, "series: 9", "series: 2", "12", "24"), "step-up", "lower the supply", "24", "12"),
    (
        edit(PANEL, "3.8", "3", "series: 7", "series: 9") + ", ocp: 0.9A",
        "current limit",
        "`ocp: 1.8A`",
        "0.9A",
        "1.8A",
    ),
    (FLASH + ", ocp: 1.8A", "flash current limit", "`ocp: 2.7A`", "1.8A", "2.7A"),
    (WEAK, "current limit", "raise the supply", "2.7", "5"),
    (edit(SMALL, "r_set: 10", "r_set: 1"), "current limit", "lower the LED current", "r_set: 1", "r_set: 5"),
    (edit(SMALL, "750mA", "300mA"), "saturation", "above 466mA", "300mA", "467mA"),
    (edit(FLASH, "2.2A", "1A"), "flash saturation", "above 1.98A", "1A", "1.99A"),
    (edit(KEYS, "3.7", "3"), "EN level", "3.3V or more", "supply: 3", "supply: 3.3"),
    (HOT, "dissipation", "lower the LED current", "6k4", "8k2"),
    (edit(TV, "100k", "68k"), "VSYNC lock", "above 71.6kΩ", "68k", "72k"),
    (edit(TV, "sel: vref", "sel: ground"), "VSYNC lock", "`sel: vref`", "ground", "vref"),
    (edit(TV, "0.8", "1.2"), "short-circuit threshold", "between 221mV and 926mV", "1.2", "0.9"),
    (edit(CELL, "3V", LITHIUM), "step-up", "more LEDs", "series: 1", "series: 2"),
    (edit(SMALL, "3.6", "{min: 3.6, max: 6}"), "supply", "within", "max: 6", "max: 5.5"),
    (edit(SMALL, "3.6", "{min: 2.5, max: 5}"), "supply", "within", "2.5", "3.6"),
    (edit(KEYS, "3.7", LITHIUM), "EN level", "3.3V or more", "min: 3V", "min: 3.3V"),
    (edit(HOT, "4.5", "{min: 3.3, max: 5.5}"), "dissipation", "ambient", "85", "40"),
    (BURNT, "dissipation", "lower the supply", "24V", "12V"),
    (edit(BURNT, "24V", "{min: 9, max: 24}"), "dissipation", "lower the supply", "24", "12"),
    (FAST, "on-time", "R_RT of 41k", "22k", "41k"),  # 22,000 / (0.8 × 0.2806 / 400 ns / 1.03) = 40.4
    (edit(FAST, "36V", "{min: 12, max: 36}"), "on-time", "lower the LED supply", "36", "15"),
    (
        edit(PANEL, "3.8", "3", "series: 7", "series: 11", "current: 20", "current: 29.6", "40", "85"),
        "dissipation",
        "lower `current`",
        "29.6",
        "20",
    ),
    (
        edit(SMALL, "r_set: 10", "r_set: 2", "40", "85"),
        "dissipation",
        "lower the LED current",
        "r_set: 2",
        "r_set: 5",
    ),
]
WARNINGS = [
    (edit(SMALL, "3.6", LITHIUM), "duty cycle", "5.5V at most", "min: 3V", "min: 3.3V"),  # its Figure 8
    (edit(PANEL, "3.8", "2.7", "series: 7", "series: 11"), "duty cycle", "raise the supply", "2.7", "3.3"),
    (edit(TV, "supply: 36", "supply: 32.6"), "string voltage", "raise the LED supply", "32.6", "36"),
    (FLASH, "flash rating", "remove `flash`", "flash: {current: 60mA, timeout: 300ms}", "strings: 3"),
    (CELL, "supply range", "`supply: {min: 3V, max: 4.2V}`", "3V", LITHIUM),
    (edit(BURNT, "24V", "12V"), "supply range", "lowest and highest", "12V", "{min: 11V, max: 13V}"),
    (edit(CELL, "3V", "{min: 3V, max: 3.3V}"), "step-up", "more LEDs", "series: 1", "series: 2"),
    (edit(BURNT, "24V", "17V"), "dissipation", "lower the supply", "17V", "12V"),  # 1.30 W; 1.65 W when warm
    (edit(FAST, "22k", "36k"), "on-time", "R_RT of 41k", "36k", "41k"),
    (edit(TV, "pdim: 12", "pdim: {pin: 12, frequency: 1kHz}"), "PDIM filter", "25kHz", "1kHz", "25kHz"),
    (
        edit(TV, "pdim: 12", "pdim: {pin: 12, settle: 0}"),
        "PDIM filter",
        "100ms",
        "settle: 0",
        "settle: 100ms",
    ),
    (TV + ", strings: 1", "settings", "`pwm:`", "strings: 1", "strings: 2"),
    (edit(SMALL, "18", INVERTED), "boot level", "remove `inverted`", INVERTED, "18"),
    (edit(LAPTOP, "19", INVERTED), "boot level", "`enable:`", "pwm:", "enable: 23, pwm:"),
    (edit(FAST, "12", INVERTED), "boot level", "`enable:`", "pwm:", "enable: 24, pwm:"),
    (edit(TV, "pdim: 12", f"pdim: {INVERTED}"), "boot level", "`enable:`", "pdim:", "enable: 24, pdim:"),
    (
        edit(PANEL, "series: 7", "series: 11"),
        "settings",
        "above 43V, set `ovp: 41.5V`",
        "10uH",
        "10uH, ovp: 41.5V",
    ),
    (
        "chip: aw99703, current: 20mA",
        "settings",
        "set `ocp: 1.8A`",
        "20mA",
        "20mA, ocp: 1.8A",
    ),
    (
        PANEL + ", switching_frequency: auto",
        "settings",
        "above 2.07A, set `ocp: 1.8A`",
        "auto",
        "auto, ocp: 1.8A",
    ),
    (edit(SMALL, "750mA", "400mA"), "saturation", "above 466mA", "400mA", "467mA"),
    (edit(SMALL, "3.2", "3.45"), "string voltage", "fewer LEDs", "series: 10", "series: 9"),
    (edit(SMALL, "1uF", "22nF"), "output ripple", "above 50.2nF", "22nF", "51nF"),
    (edit(PANEL, "1uF", "470nF"), "output capacitor", "523nF to 4.7µF", "470nF", "1uF"),
    (edit(LAPTOP, "10uH", "4.7uH"), "inductor", "6.8µH to 10µH", "4.7uH", "6.8uH"),
    (PANEL + ", ovp: 38V", "OVP", "remove `ovp`", ", ovp: 38V", ""),
    (PANEL + ", ocp: 3.4A", "OCP", "`ocp: 1.8A`", "3.4A", "1.8A"),
    (edit(PANEL, "2.2A", "900mA"), "OCP", "above 2.07A", "900mA", "2.1A"),
    (edit(PANEL, "series: 7", "series: 1"), "step-up", "more LEDs", "series: 1", "series: 2"),
    (
        edit(PANEL, "inductor: 10uH, ", ""),
        "inductor current",
        "add inductor",
        "20mA, ",
        "20mA, inductor: 10uH, ",
    ),
    (edit(SMALL, "supply: 3.6, ", ""), "inductor current", "circuit.supply", "series", "supply: 5, series"),
    (edit(KEYS, "3.7", "5", "ambient: 25", "ambient: 85"), "dissipation", "ambient", "85", "60"),
    (edit(TV, "220nF", "10uF"), "fault delay", "10nF to 2µF", "10uF", "1uF"),
    (edit(KEYS, "enable: 17", "enable: 4"), "boot level", "above 8", "enable: 4", "enable: 9"),
    (edit(KEYS, "17", "{pin: 17, active_low: yes}"), "boot level", "GPIO4 to GPIO8", "17", "5"),
]


@pytest.mark.parametrize(
    ("verdict", "keys", "topic", "remedy", "old", "new"),
    [*(("failure", *row) for row in FAILURES), *(("warning", *row) for row in WARNINGS)],
)
def test_the_remedy_cures_it(verdict, keys, topic, remedy, old, new):
    finding = findings(keys)[topic]
    assert finding.verdict == verdict
    assert remedy in finding.remedy
    after = findings(edit(keys, old, new))
    assert topic not in after or after[topic].verdict == "pass"


def test_an_inductor_that_stands_the_default_limit_draws_no_warning():
    assert "would saturate" in findings(FLASH)["settings"].message
    assert "settings" not in findings(edit(FLASH, "2.2A", "4A"))


def test_the_plainest_aw99703_has_one_short_warning():
    with Bench("chip: aw99703, enable: GPIO22, current: 20mA") as bench:
        (warning,) = bench.light.status().warnings
    assert len(warning) < 150


def test_a_pulled_up_input_is_no_risk():
    assert "boot level" not in findings(TV + ", status: GPIO4")


def protection(keys):
    """OVP and OCP, as a lit model holds them in register 4."""
    with Bench(keys, level=50) as bench:
        byte = bench.chip.registers[4]
    return (17.5, 24, 31, 38, 41.5)[byte >> 2 & 7], (0.9, 1.8, 2.7, 3.4)[byte & 3]


@pytest.mark.parametrize(
    ("series", "ovp_v"),
    [(4, 17.5), (5, 24), (6, 24), (7, 31), (8, 31), (9, 38), (10, 38), (12, 41.5), (13, 38)],
)
def test_ovp_is_the_lowest_whose_minimum_clears_the_string(series, ovp_v):
    """Five LEDs need 16.3 V, where the 17.5 V setting may trip at 16. For 13 none will do."""
    keys = f"chip: aw99703, current: 20mA, circuit: {{series: {series}, forward_voltage: 3.2}}"
    assert protection(keys) == (ovp_v, 2.7)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("chip: aw99703, current: 20mA, inductor: 10uH", (38, 2.7)),
        (PANEL, (31, 1.8)),  # 727 mA, where 0.9 A may limit at 720
        (edit(PANEL, "3.8", "5", "series: 7", "series: 4"), (17.5, 0.9)),
        (edit(PANEL, "3.8", "{min: 3.8, max: 5}"), (31, 1.8)),
        (PANEL + ", ovp: 41.5V, ocp: 3.4A", (41.5, 3.4)),
        (PANEL + ", switching_frequency: auto", (31, 2.7)),
        (FLASH, (38, 2.7)),
        ("chip: aw99703, current: 20mA, circuit: {voltage_rating: 25V}", (17.5, 2.7)),  # 24 V may be 25.5
        ("chip: aw99703, current: 20mA, circuit: {voltage_rating: 35V}", (31, 2.7)),
        ("chip: aw99703, current: 20mA, circuit: {voltage_rating: 50V}", (38, 2.7)),
        (edit(PANEL, "series", RATED), (17.5, 1.8)),
        (edit(PANEL, "series: 7", "voltage_rating: 40V, series: 11"), (38, 1.8)),
        (edit(PANEL, "series: 7", "voltage_rating: 50V, series: 11"), (41.5, 1.8)),
        (edit(FLASH, "series", "flash_forward_voltage: 3.6, series"), (31, 2.7)),
        (edit(FLASH, "60mA", "80mA"), (38, 2.7)),  # it needs 3.4 A, which the user has to ask for
    ],
)
def test_derived_protection(keys, expected):
    assert protection(keys) == expected


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (edit(PANEL, "forward_voltage: 3.2, ", ""), "circuit.series: .*forward_voltage"),
        (edit(SMALL, "series: 10, ", ""), "circuit.forward_voltage: .*series"),
        (edit(PANEL, "supply", "inductor: 10uH, supply"), "circuit.inductor: .*beside `current`"),
        (edit(FLASH, "series", "flash_forward_voltage: 3, series"), "flash_forward_voltage: "),
        (edit(PANEL, "series", RATED) + ", ovp: 41.5V", "ovp: .*43V, above circuit.voltage_rating"),
        (edit(SMALL, "3.6", "{min: 3V}"), "circuit.supply: max is missing"),
        (edit(SMALL, "3.6", "{min: 5V, max: 3V}"), "circuit.supply.min: .*swap"),
        (edit(SMALL, "3.6", "[3V, 4V]"), "circuit.supply: .*like {min"),
    ],
)
def test_half_a_description_is_refused(keys, words):
    with pytest.raises(UsageError, match=words):
        entry(keys)


def test_status_falls_after_c_timer():
    clock = VirtualClock()
    driver, bus = (
        entry("chip: oz9906, pwm: 12, status: 25, r_set: 4R7, c_timer: 1uF").driver(),
        FakeBus(clock),
    )
    bus.add(model := driver.model())
    driver.clock = clock
    driver.claim(bus.connect())
    driver.apply(driver.scale.steps)
    model.inject("open")
    clock.sleep_ns(900_000_000)
    assert not driver.read_faults()
    clock.sleep_ns(200_000_000)
    assert driver.read_faults()


def test_set_imports_nothing_of_bring_up():
    code = (
        "import sys; from backlight.cli.main import run; "
        "assert run('--fake -b several set 40'.split()) == 0; "
        "print([name for name in sys.modules if name.endswith(('.guide', '.rules', '.bringup'))])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


def test_too_much_power_at_250khz_is_a_warning_that_its_remedy_cures():
    keys = PANEL + ", switching_frequency: auto, auto_frequency: {low: 15mA, high: 18mA}"
    found = findings(keys)["automatic frequency"]
    assert (found.verdict, "1.0" in found.message) == ("warning", True)  # 3 × 15 mA × 22.7 V
    assert (
        findings(edit(keys, "low: 15mA", found.remedy.split("`")[1]))["automatic frequency"].verdict == "pass"
    )


@pytest.mark.parametrize(("scpt", "words"), [("0", "even the shortest pulse"), ("1.1", "warm LEDs")])
def test_a_short_circuit_threshold_near_either_end_is_a_warning(scpt, words):
    finding = findings(edit(TV, "scpt: 0.8", f"scpt: {scpt}"))["short-circuit threshold"]
    assert (finding.verdict, words in finding.message) == ("warning", True)


def test_no_remedy_raises_ovp_in_vain_or_the_supply_above_the_string():
    flash = "chip: aw99703, current: 20mA, ovp: 38V, flash: {current: 40mA, timeout: 300ms}, "
    assert (
        "ovp" not in findings(flash + "circuit: {series: 10, forward_voltage: 3.2}")["flash voltage"].remedy
    )
    hot = "chip: aw9962e, pwm: 18, r_set: 0.5, strings: 16, circuit: {series: 2, forward_voltage: 2.7, "
    assert (
        "4.3V at most" in findings(hot + "supply: {min: 2.7, max: 4.2}, ambient: 85}")["dissipation"].remedy
    )
