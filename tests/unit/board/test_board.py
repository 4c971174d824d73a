"""Board files: as people type them, and as they get them wrong."""

import codecs
import random
import re
from pathlib import Path

import pytest

from backlight import board
from backlight.board import registry
from backlight.bus import I2cAddress, Line, PwmOutput
from backlight.bus.linux import sysfs
from backlight.errors import UsageError
from backlight.fake.model import NOMINAL_MA
from backlight.testing import Rig
from backlight.wiring import wires

CLEAN = """\
# Réglages: 20 °C, ±1 %
backlights:
  panel:
    chip: aw99703
    i2c: {bus: 1, address: 0x36}
    enable: GPIO22
    current: 20mA
    strings: [1, 3]
  keys:
    chip: aw9656
    enable: GPIO17
    r_set: 7.5k
    curve: linear
  small:
    chip: aw9962e
    pwm: {pin: GPIO18, frequency: 25kHz}
    r_set: 4.7
daemon:
  sys_class: true
"""


@pytest.fixture(autouse=True)
def machine(monkeypatch, tmp_path):
    """A /sys with no PWM block, until a test adds one."""
    monkeypatch.setattr(sysfs, "SYS", str(tmp_path))
    return tmp_path


def edited(*replacements):
    text = CLEAN
    for old, new in zip(replacements[::2], replacements[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


def parse(source):
    return board.parse(source if isinstance(source, bytes) else source.encode(), "b.yaml")


def mistakes(source):
    with pytest.raises(UsageError) as caught:
        parse(source)
    return str(caught.value).splitlines()


def test_the_clean_file_means_what_it_says():
    loaded = parse(CLEAN)
    panel, keys, small = loaded.entries
    assert wires(panel.settings) == {"i2c": I2cAddress(1, 0x36), "enable": Line(22)}
    assert (panel.settings.current_ma, panel.settings.strings) == (20, (1, 3))
    assert (keys.settings.r_set_ohm, keys.options.curve) == (7500, "linear")
    assert (wires(small.settings), small.settings.pwm.frequency_hz) == ({"pwm": PwmOutput(18)}, 25e3)
    assert loaded.options.daemon.sys_class is True
    assert (loaded.entry(), loaded.entry("KEYS")) == (panel, keys)


SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16-be": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16-le-unmarked": CLEAN.encode("utf-16-le"),
    "utf-16-be-unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": edited("±", "… €").encode("cp1252"),
    "cp437": CLEAN.encode("cp437"),
    "shift-jis": edited("Réglages", "表示ソフト").encode("shift-jis"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "crlf-twice": CLEAN.replace("\n", "\r\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "notepad": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "dos-end": CLEAN.encode() + b"\x1a",
    "no-last-newline": CLEAN.rstrip().encode(),
    "from-a-web-page": CLEAN.replace(" ", "\xa0").encode(),
    "tabs-that-indent-nothing": CLEAN.replace(": ", ":\t").replace("\n", "\t\n\t# note\n").encode(),
    "document-marks": f"---\n{CLEAN}...\n".encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_however_it_is_saved(form):
    assert parse(SAVED[form]) == parse(CLEAN)


@pytest.mark.parametrize("form", ["bom", "notepad", "crlf-twice", "cr", "cp1252"])
def test_line_numbers_survive_the_encoding(form):
    encoding = "utf-16-le" if form == "notepad" else "ascii"
    (line,) = mistakes(SAVED[form].replace("linear".encode(encoding), "linaer".encode(encoding)))
    assert line == "b.yaml:13: keys.curve: 'linaer' is not known; did you mean linear?"


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("aw99703", "AW99703|AW99703CSR|aw99703csr|'aw99703'"),
        ("aw9656", "AW9656QNR"),
        ("aw9962e", "AW9962EDNR"),
        ("7.5k", "7k5|7.5 kΩ|7.5kOhm|7500|7,5k|7.5K|7.5e3"),
        ("4.7", "4R7|4,7|4.7 Ω"),
        ("20mA", "20 mA|20MA|0.02A"),
        ("25kHz", "25khz|25 KHZ|25000|25e3"),
        ("GPIO18", "gpio 18|BCM18|18|Gpio_18|bcm  18"),
        ("GPIO17", "17|{pin: GPIO17}|{PIN: 17, Active-Low: no}"),
        ("0x36", "54|0X36"),
        ("[1, 3]", "[3,1]|\n      - 1\n      - 3"),
        ("true", "on|Yes|TRUE"),
        ("r_set", "R_SET|r-set"),
        ("backlights", "Backlights"),
        ("linear", "LINEAR"),
    ],
)
def test_however_it_is_typed(clean, typed):
    for spelling in typed.split("|"):
        assert parse(edited(clean, spelling)) == parse(CLEAN), spelling


@pytest.mark.parametrize("name", ["on", "no", "null", "010", "1e3", "1.10"])
def test_a_name_is_never_read_as_anything_else(name):
    assert parse(edited("keys:", f"{name}:")).entries[1].name == name


@pytest.mark.parametrize("name", ["kernel:keys", "Kernel:keys", "a/b", "a+b", "a#b", "a" * 101])
def test_a_name_that_would_mean_something_else_in_a_path_or_topic_is_refused(name):
    with pytest.raises(board.BoardError, match="a name is up to"):
        parse(edited("keys:", f"{name}:"))


def test_on_and_off_are_keys():
    ramp = parse(edited("strings: [1, 3]", "ramp: {on: 8ms, off: 1e3ms}")).entry().settings.ramp
    assert (ramp.on_ms, ramp.off_ms) == (8, 1000)


def test_anchors_and_merges():
    first, second = parse(
        "backlights:\n  a: &a {chip: aw9656, enable: 17, r_set: 7k5}\n  b: {<<: *a, enable: 27}\n"
    ).entries
    assert (first.settings.enable.pin, second.settings.enable.pin) == (17, 27)
    assert second.settings.r_set_ohm == 7500


@pytest.mark.parametrize(
    ("old", "new", "place", "advice"),
    [
        ("7.5k", "7,500", "12: keys.r_set", "write 7500 or 7.5"),
        ("7.5k", "7.5", "12: keys.r_set", "did you mean 7.5kΩ?"),
        ("4.7", "4k7", "17: small.r_set", "4k7 is 4.7kΩ, which is outside"),
        ("4.7", "010", "17: small.r_set", "leave out the leading zero"),
        ("4.7", "22:30", "17: small.r_set", "write a number, then Ω"),
        ("4.7", "on", "17: small.r_set", "write a number, then Ω"),
        ("4.7", "", "17: small.r_set", "give one"),
        ("4.7", "[4.7]", "17: small.r_set", "takes one value"),
        ("20mA", "20", "7: panel.current", "as in 20mA"),
        ("20mA", "20V", "7: panel.current", "not a value in A"),
        ("20mA", "30mA", "7: panel.current", "4.8mA to 29.6mA"),
        ("25kHz", "1kHz", "16: small.pwm.frequency", "1kHz is outside the AW9962E's 10kHz to 100kHz"),
        ("25kHz", "25000, 5", "16: small.pwm", "a comma ends the value"),
        ("GPIO17", "017", "11: keys.enable", "like GPIO18"),
        ("GPIO17", "GPIO40", "11: keys.enable", "BCM number"),
        ("GPIO17", "{chip: x}", "11: keys.enable", "both chip and line"),
        ("GPIO18", "GPIO4", "16: small.pwm.pin", "GPIO12, 13, 18 or 19"),
        ("0x36", "36", "5: panel.i2c.address", "write 0x36"),
        ("[1, 3]", "[1, 1]", "8: panel.strings", "once"),
        ("[1, 3]", "4", "8: panel.strings", "1 to 3"),
        ("aw9656", "aw9565", "10: keys.chip", "did you mean aw9656?"),
        ("curve", "curev", "13: keys.curev", "did you mean curve?"),
        ("daemon", "deamon", "18: deamon", "did you mean daemon?"),
        ("curve: linear", "R_SET: 10k", "13: keys.r_set", "given twice, first on line 12"),
        ("curve: linear", "max_level: 0", "13: keys.max_level", "above 0"),
        ("small:", "keys:", "14: backlights.keys", "given twice, first on line 9"),
        ("small:", "KEYS:", "14: KEYS", "given twice, first on line 9"),
        ("small:", "../x:", "14: ../x", "letters, digits"),
        ("    current: 20mA\n", "", "3: panel", "written like `current: 20mA`"),
        ("    chip: aw9656\n", "", "9: keys", "add `chip:`"),
        ("    curve", "\tcurve", "13: curve", "use spaces"),
        ("GPIO17", "GPIO22", "11: keys.enable", "GPIO22 is already used by panel.enable"),
        ("GPIO17", "{chip: pinctrl-rp1, line: 22}", "11: keys.enable", "already used by panel.enable"),
        ("GPIO17", "GPIO18", "16: small.pwm", "GPIO18 is already used by keys.enable"),
        ("GPIO17", "GPIO2", "11: keys.enable", "used by I2C bus 1"),
        ("daemon:", "  b: {chip: aw99703, current: 5mA}\ndaemon:", "18: b.i2c", "another bus"),
    ],
)
def test_a_mistake_gives_file_line_key_and_advice(old, new, place, advice):
    (line,) = mistakes(edited(old, new))
    assert line.startswith(f"b.yaml:{place}: ")
    assert advice in line


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("", "1: no backlights"),
        ("backlights:\n", "1: backlights: no backlights"),
        ("backlights:\n  - chip: aw9656\n", "1: backlights: needs keys"),
        (edited("r_set: 7.5k", "r_set:7.5k"), "13: not valid YAML .* a space follows each colon"),
        (edited("7.5k", "!!float 7500"), "12: YAML tags"),
        (edited("7.5k", "*nothing"), "12: this alias"),
        (f"```yaml\n{CLEAN}```\n", "1: .* remove the ``` lines"),
        ("a: &a [*a]", "1: this alias"),
        (f"{CLEAN}---\n{CLEAN}", "22: a second document"),
        (edited("20mA", "20000µA").encode("cp1252"), "7: panel.current: .* save as UTF-8"),
    ],
    ids=range(10),
)
def test_files_that_are_not_boards(source, expected):
    (line,) = mistakes(source)
    assert re.match(f"b.yaml:{expected}", line)


@pytest.mark.parametrize("tab", [False, True])
def test_all_mistakes_come_at_once_in_order(tab):
    text = edited("20mA", "2A", "7.5k", "1,000", "curve", "curev", "25kHz", "25mA", "true", "maybe")
    lines = mistakes(text.replace("    r_set: 4.7", "\tr_set: 4.7") if tab else text)
    assert [int(line.split(":")[1]) for line in lines] == [7, 12, 13, 16, *([17] if tab else []), 19]


@pytest.mark.parametrize(("block", "clash"), [("fe20c000.pwm", True), ("1f00098000.pwm", False)])
def test_gpio12_and_gpio18_share_a_channel_on_a_pi_4_alone(machine, block, clash):
    (machine / "class/pwm/pwmchip0").mkdir(parents=True)
    (machine / block).mkdir()
    (machine / "class/pwm/pwmchip0/device").symlink_to(machine / block)
    text = edited("daemon:", "  tv: {chip: oz9906, pwm: GPIO12, r_set: 4.7}\ndaemon:")
    if clash:
        (line,) = mistakes(text)
        assert line.startswith("b.yaml:18: tv.pwm: GPIO12 shares its PWM channel with small.pwm")
    else:
        assert len(parse(text).entries) == 4


LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))
OVERSIZED = {
    "larger than 128 KiB": CLEAN + "#" * 131_072,
    "nested more than 16 deep": "[" * 17 + "]" * 17,
    "deep|depth": "[" * 100_000,
    "16 deep": "a0: &a0 []\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(20)),
    "more than 20000 values, with aliases expanded": LAUGHS,
    "more than 20000 values": "a: [" + "1," * 60_000 + "]",
    "more than 4096 characters": edited("7.5k", "1" + " " * 100_000 + "1"),
    "needs keys": "\r" * 130_000 + "x",
}


@pytest.mark.parametrize("limit", OVERSIZED)
def test_limits(limit):
    (line,) = mistakes(OVERSIZED[limit])
    assert re.search(limit, line)


@pytest.mark.parametrize("line", ["a: 1\n", "\ta: 1\n"])
def test_the_list_of_mistakes_has_an_end(line):
    lines = mistakes(line * 5000)
    assert len(lines) == 101
    assert "more mistakes" in lines[-1]


def test_damaged_files_give_a_board_or_located_mistakes():
    chance, refused = random.Random(4), 0
    pieces = [b"", *(bytes([byte]) for byte in b"\t\n\0\xff :,-[]{}&*!|>?#'\"%0k"), b"<<: ", b"\\n", b"? "]
    for _ in range(600):
        data = bytearray(CLEAN.encode())
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(data))
            data[at : at + chance.randint(0, 4)] = chance.choice(pieces)
        try:
            lines = [f"b.yaml:1: {entry.driver().full_scale_ma}" for entry in parse(bytes(data)).entries]
        except UsageError as error:
            lines, refused = str(error).splitlines(), refused + 1
        assert all(re.match(r"b\.yaml:\d+: \S", line) for line in lines), data
    assert 300 < refused < 600


@pytest.mark.parametrize("chip", registry.names())
def test_each_chip_has_an_example_that_lights(chip):
    rig = Rig(chip)
    with rig.open() as light:
        light.set(100)
        rig.clock.sleep_ns(10**9)
        assert light.status().chip == chip
        full_ma = light.status().full_scale_ma or NOMINAL_MA
        assert max(rig.model().string_currents_ma) == pytest.approx(full_ma, rel=0.02)


def test_which_board_is_taken(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    assert board.locate() == "/etc/backlight/board.yaml"
    monkeypatch.setenv("BACKLIGHT_BOARD", "OZ9906")
    assert board.load().entry().name == "tv"
    assert board.load("AW9656QNR").entry().name == "keys"
    Path("aw9656").write_text(CLEAN, "utf-8")
    assert board.load("aw9656").entry().name == "panel"


@pytest.mark.parametrize(
    ("path", "advice"),
    [("nothing.yaml", "backlight init.*aw9656"), (".", "Is a directory"), ("/dev/zero", "larger than")],
)
def test_unreadable_boards(path, advice):
    with pytest.raises(UsageError, match=advice):
        board.load(path)
