"""Dark rooms, dim panels, other light sensors, and the display's own blanking."""

import pytest

from tests.support.automated import board, panel_fixture  # noqa: F401

IDLE = "idle: {dim_after: 1min, dim_to: 5%, off_after: 2min}"
DARK = "ambient: {sensor: bh1750, curve: {0lx: 10%, 99lx: 50%, 999lx: 90%}, off_below: 2lx, smoothing: 0s}"
FOLLOW = "follow_display: true"


def in_light(panel, *luxes):
    return [panel.light(lux) or panel.run(3) or panel.model.current_ma > 0 for lux in luxes]


def test_a_dark_room_switches_it_off_with_hysteresis(panel):
    panel.light(0)
    panel.boot(board(DARK))
    assert (panel.model.peak_ma, panel.source, panel.virtual.status()["power"]) == (0, "ambient", False)
    assert in_light(panel, 2.5, 4, 5, 2.5, 1.5) == [False, False, True, True, False]
    panel.light(4)
    panel.kill()
    assert in_light(panel, 4) == [False]


@pytest.mark.parametrize("command", ["on", "set 40", "wake"])
def test_a_command_ends_it_until_there_has_been_light(panel, command):
    panel.light(0)
    panel.boot(board(DARK))
    panel.ask(command)
    panel.run(600)
    assert in_light(panel, 0, 99, 0) == [True, True, False]


def test_a_tap_ends_it_for_the_idle_time_and_a_quiet_level_does_not(panel):
    touch = panel.plug()
    panel.light(0)
    panel.boot(board(DARK, IDLE))
    panel.ask("set 40 wake=false")
    assert panel.percent == 0
    touch.tap()
    panel.run(1)
    assert (panel.percent, touch.seen) == (40, [])
    panel.run(121)
    assert (panel.percent, panel.source) == (0, "ambient")


@pytest.mark.parametrize("restart", [False, True])
def test_a_sensor_that_fails_does_not_keep_it_dark(panel, restart):
    panel.light(0)
    panel.boot(board(DARK))
    panel.remove_sensors()
    if restart:
        panel.kill()
    panel.run(3)
    assert panel.percent == 10


@pytest.mark.parametrize("boot_at", ["20:59", "22:40"])
def test_a_wake_at_night_is_no_brighter_than_the_last_scheduled_level(panel, boot_at):
    touch = panel.plug()
    panel.light(999)
    schedule = "schedule: {07:00: on, 21:00: 35%, 22:00: off, 22:30: off}"
    panel.boot(board(DARK, IDLE, schedule), at=f"2025-01-15 {boot_at}")
    panel.until("2025-01-15 22:50")
    touch.tap()
    panel.run(2)
    assert panel.percent == 35


@pytest.mark.parametrize(
    ("keys", "brightness"),
    [
        ("idle: {dim_after: 1s}", 8),
        ("ambient: {sensor: bh1750}", 8),
        ("idle: {dim_after: 1s, dim_to: 10%}", 3),
        ("ambient: {sensor: bh1750, curve: {0lx: 10%, 10lx: 25%, 100lx: 50%, 1000lx: 100%}}", 3),
        ("idle: {dim_after: 1s}, curve: linear", 26),
    ],
)
def test_only_the_user_can_dim_a_kernel_backlight_to_where_panels_show_nothing(panel, keys, brightness):
    panel.plug()
    panel.light(0)
    panel.boot(f"backlights: {{panel: {{chip: kernel, {keys}}}}}")
    panel.run(5)
    assert panel.model.brightness == brightness


@pytest.mark.parametrize(
    ("keys", "files"),
    [
        ("channel: in_voltage1_raw, scale: 0.25", {"in_voltage1_raw": 198, "in_voltage_scale": 2}),
        ("channel: voltage1", {"in_voltage1_raw": 33, "in_voltage1_scale": 3, "in_voltage_scale": 9}),
        (
            "channel: in_intensity_clear, scale: 3lx",
            {"in_intensity_clear_raw": 33, "in_intensity_red_raw": 1},
        ),
    ],
)
def test_any_channel_can_be_the_light_sensor(panel, keys, files):
    panel.sensor(name="bh1750", in_voltage0_raw=0, **files)
    panel.boot(board(DARK.replace("off_below", f"{keys}, off_below")))
    assert panel.percent == 50


def test_a_sensor_with_no_illuminance_has_its_channels_listed(panel):
    panel.sensor(in_intensity_clear_raw=5, in_intensity_scale=1)
    panel.boot(board(DARK))
    assert (
        "set `channel` to one of in_intensity_clear_raw, and `scale`"
        in panel.virtual.status()["warnings"][-1]
    )


@pytest.mark.parametrize(
    "blank", [{"dpms": "Off"}, {"dpms": "Off", "enabled": "disabled"}, {"enabled": "disabled"}]
)
def test_the_light_follows_the_output_within_a_quarter_of_a_second(panel, blank):
    panel.output()
    panel.output("HDMI-A-1", enabled="disabled", status="disconnected")
    panel.boot(board(FOLLOW))
    panel.ask("set 40")
    for state, level in ((blank, 0), ({}, 40)):
        panel.output(**state)
        panel.run(0.25)
        status = panel.virtual.status()
        assert (panel.percent, status["level"], status["power"], status["hold"]) == (level, 40, True, None)


def test_blanking_cuts_through_a_fade_and_no_command_lights_it(panel):
    panel.output()
    panel.boot(board(FOLLOW))
    panel.ask("set 100 fade=1h")
    panel.output(dpms="Off")
    panel.run(0.25)
    panel.model.peak_ma = 0
    for command in ("on", "set -10%", "toggle", "toggle"):
        panel.ask(command)
    panel.kill()
    panel.run(5)
    assert panel.model.peak_ma == 0
    panel.output()
    panel.run(0.25)
    assert panel.percent == 90


def test_an_off_is_still_off_afterwards_and_the_compositor_gets_its_input(panel):
    touch = panel.plug()
    panel.output()
    panel.boot(board(FOLLOW, IDLE))
    panel.run(200)
    panel.output(dpms="Off")
    panel.run(1)
    touch.tap()
    panel.ask("off")
    panel.output()
    panel.run(1)
    assert (panel.percent, touch.seen) == (0, ["down", "up"])


@pytest.mark.parametrize("trouble", ["none", "another name", "unplugged", "several"])
def test_it_stays_lit_where_the_connector_is_missing(panel, trouble):
    if trouble != "none":
        panel.output(dpms="Off")
    if trouble == "several":
        panel.output("HDMI-A-1", dpms="Off")
    panel.boot(board(FOLLOW, *["display_name: DSI-2"] * (trouble == "another name")))
    if trouble == "unplugged":
        panel.output(enabled="disabled", status="disconnected")
    panel.run(1)
    assert (panel.percent, panel.virtual.status()["warnings"][-1][:14]) == (50, "follow_display")


def test_with_no_daemon_an_output_that_was_blanked_keeps_nothing_dark(panel):
    panel.output(dpms="Off")
    panel.boot(board(FOLLOW))
    panel.virtual.daemon.close()
    with panel.one_shot() as light:
        light.on()
    panel.run(1)
    assert panel.percent == 50
