"""`init` and `check` agree: whatever `init` suggests passes `check`, on the datasheets' own applications."""

import json
import re

import pytest
import yaml

from backlight import board
from tests.support.host import run_here

pytestmark = pytest.mark.usefixtures("rpi")

CELL, USB = {"min": "3V", "max": "4.2V"}, {"min": "4.75V", "max": "5.25V"}
# The chip, its strings, their current in mA, the LEDs in series, the supply and the inductor.
APPLICATIONS = [
    *(
        ("aw99703", 3, current_ma, series, supply, inductor)
        for current_ma, series in ((20, 7), (5, 7), (25, 4), (25, 6), (25, 8))  # its typical one, and Table 5
        for supply in (CELL, "5V")
        for inductor in ("4.7uH", "10uH")
    ),
    *(
        ("aw9962e", strings, 20, series, supply, "10uH")
        for strings, series in ((1, 4), (1, 10), (2, 8), (3, 6))  # Figures 7 to 9
        for supply in (CELL, USB)
    ),
    *(("anx6923", 6, current_ma, 9, supply, "10uH") for current_ma in (20, 30) for supply in ("12V", USB)),
    *(
        ("aw9656", 6, current_ma, None, supply, None)
        for current_ma in (5, 20, 25)
        for supply in ("3.6V", USB)
    ),
    ("oz9906", 6, 120, 10, {"min": "36V", "max": "40V"}, None),
]


def init(arguments):
    status, text, advice = run_here(f"init {arguments} -o -")
    assert status == 0, advice
    return text, advice


def check(tmp_path, keys):
    (path := tmp_path / "new.yaml").write_text(json.dumps({"backlights": {"panel": keys}}))
    status, out, error = run_here(f"--fake -b {path} check --json")
    assert status != 2, error
    return [row for row in json.loads(out) if row["verdict"] != "pass"]


def failures(tmp_path, keys):
    return [row["message"] for row in check(tmp_path, keys) if row["verdict"] == "failure"]


def keys_of(text):
    return yaml.load(text, yaml.BaseLoader)["backlights"]["panel"]


def suggested(advice):
    pairs = re.findall(r"`(\w+): ([\d.]+\w*)`", advice)
    return [*pairs, *(("r_set", ohms) for ohms in re.findall(r"E96 value (\S+)", advice))]


@pytest.mark.parametrize(("chip", "strings", "current_ma", "series", "supply", "inductor"), APPLICATIONS)
def test_every_suggestion_passes(tmp_path, chip, strings, current_ma, series, supply, inductor):
    circuit = {"series": series, "forward_voltage": "3.2V", "supply": supply, "led_rating": f"{current_ma}mA"}
    parts = {"circuit": {key: value for key, value in circuit.items() if value}}
    if inductor:
        (parts if chip == "aw99703" else parts["circuit"])["inductor"] = inductor
    settings = [f"--set '{key}={json.dumps(value).strip(chr(34))}'" for key, value in parts.items()]
    for told in ("", *settings, " ".join(settings)):  # what init knows of the circuit
        text, advice = init(f"{chip} --current {current_ma}mA --strings {strings} {told}")
        keys = keys_of(text.replace("\n    # ", "\n    ")) | parts
        assert failures(tmp_path, keys) == []
        for key, value in suggested(advice):
            assert failures(tmp_path, keys | {key: value}) == [], (told, key, value)


@pytest.mark.parametrize(
    ("arguments", "ocp"),
    [
        ("--current 20mA", ["1.8A"]),
        ("--current 10mA --strings 1 --set inductor=10uH", ["0.9A"]),
        ("--current 29.6mA", []),  # the longest string would need the default
        ("--current 20mA --set 'flash={current: 60mA, timeout: 300ms}'", []),
    ],
)
def test_the_current_limit_that_is_suggested_suits_the_load(arguments, ocp):
    assert [value for key, value in suggested(init(f"aw99703 {arguments}")[1]) if key == "ocp"] == ocp


@pytest.mark.parametrize(("chip", "ends_ma"), [("anx6923", (3.1, 30, 31)), ("aw9656", (0.8, 25, 25.7))])
def test_the_resistors_at_the_ends_of_the_range_are_allowed(tmp_path, chip, ends_ma):
    for current_ma in ends_ma:
        text, advice = init(f"{chip} --current {current_ma}mA")
        keys = keys_of(text) | {"circuit": {"led_rating": f"{max(current_ma, 1)}mA"}}
        for key, value in [("r_set", keys["r_set"]), *suggested(advice)]:
            assert failures(tmp_path, keys | {key: value}) == []


@pytest.mark.parametrize("chip", ["anx6923", "aw9656", "aw9962e", "aw99703"])
def test_the_supply_in_the_wiring_list_passes(tmp_path, chip):
    text, advice = init(f"{chip} --current 20mA")
    low, high = re.search(r"supply +(\S+) to (\S+) +VIN", advice).groups()
    assert failures(tmp_path, keys_of(text) | {"circuit": {"supply": {"min": low, "max": high}}}) == []


@pytest.mark.parametrize("example", board.examples())
def test_the_examples_commented_keys_pass_together(tmp_path, example):
    with open(board.locate(example), encoding="utf-8") as file:
        text = re.sub(r"(?m)^    # (?= *[a-z_]+:)", "    ", file.read())
    for keys in yaml.load(text, yaml.BaseLoader)["backlights"].values():
        assert failures(tmp_path, keys) == []


@pytest.mark.parametrize(
    "arguments",
    [
        "aw99703 --current 20mA --enable 4",
        "oz9906 --r-set 27 --set adim=18",
        "pwm --set pwm.frequency=25",
        "pwm --set 'schedule={22:00: off}'",
    ],
)
def test_init_has_each_doubt_that_check_has_about_the_board(tmp_path, arguments):
    text, advice = init(arguments)
    doubts = [row["message"] for row in check(tmp_path, keys_of(text))]
    assert doubts
    assert [doubt for doubt in doubts if doubt not in advice] == []
