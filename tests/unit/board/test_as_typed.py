"""Values as people type them are read as meant, or refused with a fix that works. No secret is shown."""

import re

import pytest

from backlight import board
from backlight.errors import UsageError

PANEL = "backlights:\n  panel:\n    chip: pwm\n    pwm: GPIO18\n"


def parse(keys):
    """The backlight gets these keys, unless they are the board's."""
    indent = "" if keys.startswith(("mqtt", "location")) else "    "
    text = PANEL.replace("    pwm: GPIO18\n", "") if keys.startswith("pwm") else PANEL
    return board.parse(f"{text}{indent}{keys}\n".encode())


def refusal(keys):
    with pytest.raises(UsageError) as caught:
        parse(keys)
    return str(caught.value)


@pytest.mark.parametrize(
    "form",
    ["schedule:\n      07:00:\n        level: 5\n        days: @", "schedule: {07:00: {days: @, level: 5}}"],
)
@pytest.mark.parametrize(
    ("spellings", "days"),
    [
        ("weekends|Weekend|Sat, Sun|sat,sun|Sat & Sun|sat/sun|Saturdays and Sundays|Sat. Sun.", {5, 6}),
        ("weekdays|Mon–Fri|Mon — Fri|mon to fri|Mon.-Fri.|mon..fri|mon-wed, thurs, fri", {0, 1, 2, 3, 4}),
        ("daily|every day|[weekdays, weekends]", set(range(7))),
        ("fri-mon|weekends, Mon, Fri", {4, 5, 6, 0}),
    ],
)
def test_days(form, spellings, days):
    for typed in spellings.split("|"):
        ((_, (change,)),) = parse(form.replace("@", typed)).entry().options.schedule
        assert (change.days, change.level) == (days, 5), typed


@pytest.mark.parametrize(
    "form", ["location: {latitude: @, longitude: @}", "location:\n latitude: @\n longitude: @"]
)
@pytest.mark.parametrize(
    ("typed", "degrees"),
    [
        (("51,5", "-0,125"), (51.5, -0.125)),
        (("51,507", "13,400"), (51.507, 13.4)),
        (("33.9° S", "151.2°E"), (-33.9, 151.2)),
        (("40.7 north", "74 West"), (40.7, -74)),
    ],
)
def test_degrees(form, typed, degrees):
    location = parse(form.replace("@", typed[0], 1).replace("@", typed[1])).options.location
    assert (location.latitude, location.longitude) == degrees


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("mqtt: {host: 192.168.001.010}", "mqtt: {host: 192.168.1.10}"),
        ("mqtt: {host: 10.0.0.08.}", "mqtt: {host: 10.0.0.8}"),
        ("mqtt: {host: a, username: “pi”}", "mqtt: {host: a, username: pi}"),
        ('mqtt: {host: «a», username: „pi"}', "mqtt: {host: a, username: pi}"),
        ("ambient: {sensor: \u2018bh1750\u2019}", "ambient: {sensor: bh1750}"),
        ("schedule: {“07:00”: “on”}", "schedule: {07:00: on}"),
        ("idle: {dim_after: 1,5min, dim_to: 2,5%}", "idle: {dim_after: 90s, dim_to: 2.5}"),
        ("idle: {dim_after: 1min, off_after: never}", "idle: {dim_after: 1min}"),
        # In these, a point before three digits has only one sensible reading.
        ("pwm: {pin: 18, frequency: 1.000kHz}", "pwm: {pin: 18, frequency: 1000}"),
        ("current: 7.500mA", "current: 7.5mA"),
        ("schedule: {7am: {level: 12.500, fade: 1.500s}}", "schedule: {7am: {level: 12.5, fade: 1.5s}}"),
        (
            "ambient: {sensor: s, curve: {0.001lx: 5, 500.000lx: 9}}",
            "ambient: {sensor: s, curve: {1mlx: 5, 500: 9}}",
        ),
        ("min_level: +5", "min_level: 5"),
    ],
)
def test_it_is_read_as_meant(typed, meant):
    assert parse(typed) == parse(meant)


def test_straight_quotes_keep_what_is_in_them():
    assert parse("mqtt: {host: a, username: '“pi”'}").options.mqtt.username == "“pi”"


@pytest.mark.parametrize(
    ("form", "typed", "fixes"),
    [
        ("ambient: {sensor: s, curve: {0lx: 5, @lx: 9}}", "1.000", ("1000", "1")),
        ("ambient: {sensor: s, curve: {0lx: 5, @: 9}}", "1.667", ("1667", "1.6670")),
        ("pwm: {pin: 18, frequency: @Hz}", "25.000", ("25000", "25")),
        ("pwm: {pin: 18, frequency: @}", "2,500", ("2500", "2.5")),
        ("idle: {off_after: @s}", "3.600", ("3600", "3.6")),
        ("max_brightness: @", "1.000", ("1000", "1")),
        ("mqtt: {host: a, port: @}", "8.000", ("8000", "8")),
    ],
)
def test_a_number_that_may_have_thousands_is_refused_with_both_readings(form, typed, fixes):
    assert refusal(form.replace("@", typed)).endswith(f"write {fixes[0]} or {fixes[1]}")
    assert parse(form.replace("@", fixes[0])) != parse(form.replace("@", fixes[1]))


@pytest.mark.parametrize(
    ("keys", "ending"),
    [
        ("schedule: {07:00: +10%}", "write the level to reach"),
        ("schedule: {07:00: {level: 10%-}}", "write the level to reach"),
        ("ambient: {sensor: s, curve: {0lx: 5, 9lx: +10}}", "write the level to reach"),
        ("schedule: {07:00: {level: 5, days: weeknds}}", "did you mean weekends?"),
        ("location: {latitude: -33 S, longitude: 0}", "with - for south"),
        ("mqtt: {host: 192.168.1}", "write them all"),
        ('ambient: {sensor: "a\\e[2J"}', "in single quotes"),
        ("ambient:\n      sensor: |\n        a\n        b", "in single quotes"),
        ('mqtt: {host: a, username: "home\\nick"}', "in single quotes"),
        ("brightness: 80", "run `backlight set LEVEL`"),
        ("default_brigthness: 80", "run `backlight set LEVEL`"),
        ("min_brightness: 8", "`min_level`, in percent"),
        ("max_brightness: 80%", "use `max_level`"),
        ("max_brightnes: 255", "did you mean max_brightness?"),
        ("shortest_pulse: 5", "as in 5us"),
        ("shortest_pulse: 500", "as in 500us or 500ns"),
        ("idle: {dim_after: 60}", "as in 60s or 60min"),
        ("current: 50000", "must be within 100µA to 10A"),
        ("idle: {dim_after: 1min, dim_to:5}", "write `dim_to: VALUE`, with a space after the colon"),
    ],
)
def test_it_is_refused_with_the_fix(keys, ending):
    (line,) = refusal(keys).splitlines()
    assert line.endswith(ending)
    assert line.isprintable()


def test_one_time_twice_gets_a_line_that_can_be_pasted():
    twice = "schedule:\n      07:00: {level: 80%, days: Mon–Fri}\n      7am: {level: off, days: sat, sun}"
    line = re.search("`(.*)`", refusal(twice))[1]
    ((_, changes),) = parse(f"schedule:\n      {line}").entry().options.schedule
    assert [(change.level, change.days) for change in changes] == [(80, {0, 1, 2, 3, 4}), (0, {5, 6})]
    assert "remove one, or list both" in refusal("schedule: {07:00: 80, 7am: 20}")


@pytest.mark.parametrize(
    "keys",
    [
        "mqtt: {host: a, password:hunter2}",
        "mqtt: {host: a, pasword:hunter2, pasword:hunter2}",
        "mqtt: {host: a, password=hunter2}",
        "mqtt: {host: a, pw hunter2}",
        "mqtt: {host: a, password: my,hunter2}",
        "mqtt: {host: a, username: me, hunter2}",
        "mqtt: {host: a, password:hunter2 port: 1883}",
        "mqtt: {host: a, port: 1883 password:hunter2}",
        "mqtt: {mqtt://me:hunter2@broker: 1883}",
        "mqtt:\n  host: a\n  id: hall\n    password:hunter2",
        "mqtt:\n  host: a\n  username: me\n    password:hunter2",
        "mqtt:\n  host: a\n  username: me\n  password_file: /a\n    password:hunter2",
        "mqtt:\n  host: a\n\tpassword hunter2",
        "mqtt:\n  host: a\n  password:\n\thunter2",
        "idle: {dim_after: 1min, password:hunter2}",
        "schedule: {password:hunter2}",
    ],
)
def test_no_slip_prints_the_password(keys):
    assert "hunter2" not in refusal(keys)
