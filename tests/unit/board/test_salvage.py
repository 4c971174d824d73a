"""For the daemon, a mistake in the automation costs its section, and any other costs the file."""

import pytest

from backlight import board

PARTS = {
    "chip": "backlights:\n  a.idle:\n    chip: pwm\n    max_level: 60\n    pwm:\n      pin: GPIO18\n",
    "idle": "    idle:\n      dim_after: 1min\n",
    "ambient": "    ambient:\n      sensor: bh1750\n",
    "schedule": "    schedule:\n      sunset: 20%\n",
    "other": "  mqtt: {chip: aw99703, current: 10mA, idle: {dim_after: 5s}, schedule: {07:00: on}}\n",
    "location": "location:\n  latitude: 52\n  longitude: 13\n",
    "mqtt": "mqtt:\n  host: broker.lan\n",
}


def text(*without, **more):
    """`more` has a line to add at the end of a part."""
    return "".join(part + more.get(name, "") for name, part in PARTS.items() if name not in without).encode()


def refusal(data, **options):
    with pytest.raises(board.BoardError) as caught:
        board.parse(data, **options)
    return tuple(str(caught.value).splitlines())


def test_a_sound_file_loses_nothing():
    assert board.parse(text(), drop_faulty=True) == board.parse(text())


@pytest.mark.parametrize(
    ("section", "line"),
    [
        ("idle", "      off_after: 60"),
        ("idle", "      off_after: 5s"),
        ("idle", "      of_after: 5min"),
        ("idle", "      dim_level: 5"),
        ("idle", "      dim_brightness: 5"),
        ("idle", "      timeout: 5min"),
        ("idle", "      enabled: true"),
        ("idle", "    idle: {off_after: 5min}"),
        ("ambient", "      curve: {0lx: 5}"),
        ("schedule", "      07:00: {brightness: 80}"),
        ("schedule", "      off: 22:00"),
        ("mqtt", "  password: hunter2"),
        ("mqtt", "  password_file: etc/backlight/password"),
    ],
)
def test_a_faulty_section_is_dropped_and_the_rest_is_whole(section, line):
    data = text(**{section: f"{line}\n"})
    loaded = board.parse(data, drop_faulty=True)
    assert loaded._replace(dropped=()) == board.parse(text(section))
    assert loaded.dropped == ((None if section == "mqtt" else "a.idle", section, refusal(data)),)


def test_a_schedule_that_follows_the_sun_goes_with_its_location(tmp_path):
    (path := tmp_path / "b.yaml").write_bytes(text().replace(b"52", b"520"))
    loaded = board.load(path, drop_faulty=True)
    assert loaded.entries == board.parse(text("schedule", "location")).entries
    assert [each[:2] for each in loaded.dropped] == [(None, "location"), ("a.idle", "schedule")]
    assert loaded.dropped[1].mistakes[0].startswith(f"{path}:11: a.idle.schedule: ")
    assert loaded.dropped[1].mistakes[0].endswith("correct `location`")

    data = text("location")
    assert board.parse(data, drop_faulty=True).dropped == (("a.idle", "schedule", refusal(data)),)


def test_a_shared_section_is_dropped_from_each_and_from_the_self_tests_report():
    data = b"backlights:\n  a: &a {chip: pwm, pwm: 18, idle: {password: hunter2}}\n  b: {<<: *a, pwm: 19}\n"
    loaded = board.parse(data, drop_faulty=True)
    assert [each[:2] for each in loaded.dropped] == [("a", "idle"), ("b", "idle")]
    assert "hunter2" not in f"{loaded.entries[0].source}{loaded.entries[1].source}{loaded.dropped}"


@pytest.mark.parametrize(
    ("part", "line"),
    [
        ("chip", "    shortest_pulse: 5"),
        ("chip", "    curent: 5mA"),
        ("chip", "    enable: GPIO18"),
        ("idle", "    off_after: 5min"),
        ("idle", "      off_after: [5min"),
        ("idle", "\toff_after: 5min"),
        ("mqtt", "daemon: {writers: 'a b'}"),
        ("mqtt", "idle: {dim_after: 1min}"),
        # The rest were meant for the backlight, or for one of its pins.
        ("idle", "      current: 5mA"),
        ("idle", "      currnet: 5"),
        ("idle", "      max_current: 5mA"),
        ("idle", "      Max-Level: 50"),
        ("idle", "      max level: 50"),
        ("idle", "      max_brightness: 255"),
        ("idle", "      inverted: true"),
        ("idle", "      enable: GPIO22"),
        ("idle", "        max_level:50"),
        ("ambient", "      curve: linear"),
        ("schedule", "      max_level: 50"),
        ("schedule", "      07:00:\n        level: 5\n        max_level: 50"),
        ("schedule", "      07:00: [{level: 5, current 5mA}]"),
        ("location", "  strings: 2"),
        ("mqtt", "  third: {chip: kernel}"),
    ],
)
@pytest.mark.parametrize("beside", [{}, {"location": "  height: 40\n"}])
def test_a_mistake_that_could_concern_the_leds_refuses_the_file(part, line, beside):
    data = text(**beside | {part: f"{line}\n"})
    assert refusal(data, drop_faulty=True) == refusal(data)


@pytest.mark.parametrize(
    "slip",
    [
        "presence: GPIO27, dim_after: 60",
        "presence: {pin: GPIO27, active_low: true}, dim_after: 60",
        "presence: {chip: expander, line: 3}, dim_after: 60",
        "presence: {pin: GPIO27, activ_low: true}, dim_after: 1min",
        "presence: GPIO27, active_low: true, dim_after: 1min",
        "presense: {pin: GPIO27}, dim_after: 1min",
        "presence: GPIO99, dim_after: 1min",
    ],
)
def test_a_presence_sensor_is_dropped_with_its_idle(slip):
    wiring = "backlights:\n  a:\n    chip: pwm\n    pwm: {pin: GPIO18}\n    enable: {pin: GPIO22}\n"
    loaded = board.parse(f"{wiring}    idle: {{{slip}}}".encode(), drop_faulty=True)
    assert loaded.entries == board.parse(wiring.encode()).entries


@pytest.mark.parametrize("slip", ["active_low: true", "presence: {pin: GPIO27, max_level: 50}"])
def test_a_presence_sensors_keys_hide_none_of_the_chips(slip):
    data = (
        f"backlights: {{a: {{chip: pwm, pwm: 18, enable: 22, idle: {{dim_after: 1min, {slip}}}}}}}".encode()
    )
    assert refusal(data, drop_faulty=True) == refusal(data)
