import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from backlight.units import Integer, Quantity, Setting, boolean, plain, show

seeded = settings(derandomize=True, database=None, deadline=None)


def anything(unit):
    return Quantity(unit, -1e12, 1e12)


@pytest.mark.parametrize(
    ("unit", "value", "spellings"),
    [
        ("Ω", 7500, "7k5|7K5|7.5 kΩ|7.5k\u2126|7.5kOhm|7500|7,5k|7.5 K ohms|7.5\xa0kΩ|7.5e3|7500R|7k5Ω"),
        ("Ω", 4.7, "4R7|4r7|4.7|4,7|4.7R|4.7 Ω|4R7 ohm|4r7Ohm|4R7Ω|4700mΩ"),
        ("Ω", 0.47, "R47|0R47|.47|0,470"),
        ("Ω", 1.5e6, "1M5|1.5MΩ"),
        ("mA", 20, "20mA|20 mA|20ma|20MA|0.02A|20000µA|20000μA|20000uA|20\u2009mA"),
        ("Hz", 25e3, "25khz|25 kHz|25KHZ|25k|25000|25000Hz|0.025MHz|0.025mhz"),
        ("V", 3.3, "3V3|3.3V|3,3 v|3300mV|3.3"),
        ("uH", 4.7, "4u7|4.7µH|4.7uh|4.7u|4µ7H"),
        ("s", 120, "2min|2 minutes|120s|120 sec|120000ms|120000MS"),
        ("%", -11, "-11%|−11 %|–11%|-11"),
    ],
)
def test_spellings(unit, value, spellings):
    texts = spellings.split("|")
    assert {text: anything(unit)(text) for text in texts} == dict.fromkeys(texts, value)


@pytest.mark.parametrize(
    ("unit", "text", "advice"),
    [
        ("Ω", "1,000", "write 1000 or 1$"),
        ("Ω", "7,500k", "ambiguous"),
        ("Ω", "010", "leading zero"),
        ("Ω", "20mA", "not a value in Ω"),
        ("Ω", "7 500", "not a value"),
        ("Ω", "1_000", "not a value"),
        ("Ω", "7k5k", "not a value"),
        ("Ω", "7.5k5", "not a value"),
        ("Ω", ".inf", "not a value"),
        ("Ω", "nan", "not a value"),
        ("Ω", "1e999", "outside"),
        ("mA", "20", "needs a unit, as in 20mA"),
        ("mA", "20m", "write 20mA"),
        ("mA", "4R7", "'4R7' is not a value in A"),
        ("s", "5m", "5min for minutes, or 5ms for"),
        ("s", "2m30s", "300ms, 2s or 5min"),
        ("s", "22:30", "not a value"),
        ("%", "5k%", "not a value"),
    ],
)
def test_refusals(unit, text, advice):
    with pytest.raises(ValueError, match=advice):
        anything(unit)(text)


def test_a_slip_of_a_thousand_is_pointed_out():
    with pytest.raises(ValueError, match=r"^7.5 is outside the X's 6.2kΩ to 200kΩ; did you mean 7.5kΩ\?$"):
        Quantity("Ω", 6200, 200e3, whose="X")("7.5")


def test_limits_are_inclusive_in_any_prefix():
    current = Quantity("mA", 4.8, 29.6)
    assert [current(text) for text in ("0.0048A", "29600uA")] == [4.8, 29.6]
    for text in ("4.799mA", "29.601mA"):
        with pytest.raises(ValueError, match="outside"):
            current(text)


def test_a_setting_is_not_rounded_to_a_neighbour():
    ovp = Setting("V", (17.5, 24))
    assert ovp("17V5") == 17.5
    with pytest.raises(ValueError, match=r"use one of: 17\.5V, 24V"):
        ovp("23V")


def test_integers():
    assert [Integer(0, 2000)(text) for text in ("54", "0x36", "0X36", "1e3", "3.0")] == [54, 54, 54, 1000, 3]
    for text in ("010", "1,000", "1.5", "0b1", "22:30", "on", "2001", "1e999"):
        with pytest.raises(ValueError, match=r"octal|ambiguous|whole number|outside"):
            Integer(0, 2000)(text)


def test_booleans():
    assert [boolean(text) for text in ("On", "YES", "true", "off", "No")] == [True] * 3 + [False] * 2
    with pytest.raises(ValueError, match="did you mean true"):
        boolean("ture")


@seeded
@given(st.floats(1e-6, 1e5), st.sampled_from(["Ω", "mA", "V", "ms", "uH", "%"]))
def test_what_is_shown_can_be_typed(value, unit):
    assert anything(unit)(show(value, unit)) == pytest.approx(value, rel=5.1e-4)


@seeded
@given(st.floats(0, 100))
def test_plain_numbers_read_back_exactly(value):
    assert "e" not in plain(value)
    assert anything("%")(plain(value)) == value


@seeded
@given(st.text("0123456789.,+-eEkKmMRrΩµAsHz% \n", max_size=8), st.sampled_from(["Ω", "mA", "Hz", "s", "%"]))
def test_any_text_gives_a_value_in_range_or_one_line(text, unit):
    try:
        outcome = Quantity(unit, 1, 100)(text)
    except ValueError as error:
        outcome = str(error)
    if isinstance(outcome, str):
        assert "\n" not in outcome
        assert any(cause in outcome for cause in ("outside", "not a value", "a unit", "octal", "ambiguous"))
    else:
        assert 1 <= outcome <= 100
