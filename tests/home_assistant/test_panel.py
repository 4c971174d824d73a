"""A wall panel as Home Assistant's own core sees it."""

import pytest

from tests.support import automated, brokers
from tests.support.daemons import Running

SLEEPY = "idle: {dim_after: 20s, dim_to: 5%, off_after: 40s, wake_from_off: true, presence: GPIO27}"
AMBIENT = "ambient: {sensor: bh1750, curve: {0lx: 10%, 99lx: 50%, 999lx: 90%}, smoothing: 0s}"

LIGHT, PROBLEM = "light.hall_panel", "binary_sensor.hall_panel_problem"
LEVEL, RESET = "number.hall_panel_level", "button.hall_panel_reset_faults"
AUTO, AWAKE = "switch.hall_panel_automatic_brightness", "switch.hall_panel_keep_awake"
LUX, SOURCE = "sensor.hall_panel_illuminance", "sensor.hall_panel_level_set_by"
ACTIVITY, PRESENCE = "binary_sensor.hall_panel_activity", "binary_sensor.hall_panel_presence"
WAKE = "button.hall_panel_wake"
PLAIN = {LIGHT: "on", PROBLEM: "off", LEVEL: "50", RESET: "unknown"}
WHOLE = PLAIN | {
    AUTO: "on",
    AWAKE: "off",
    LUX: "99.0",
    SOURCE: "ambient",
    ACTIVITY: "off",
    PRESENCE: "off",
    WAKE: "unknown",
}


@pytest.fixture
def board(broker):
    return lambda *keys, more="": brokers.board(broker.port, f"id: hall, {more}", automated.board(*keys))


@pytest.fixture
def touch(home, panel, board):
    """Starts a panel that has every feature, and gives its touchscreen."""
    touch = panel.plug()
    panel.light(99)
    panel.boot(board(SLEEPY, AMBIENT))
    home.until(lambda: home.states() == WHOLE)
    touch.tap()
    return touch


def test_one_device_has_every_entity(home, touch):
    (device,) = home.devices()
    assert (device.name, device.model.split()[0]) == ("hall", "AW99703")
    assert {entity.device_id for entity in home.entities().values()} == {device.id}


def test_all_lights_off_and_a_tap(home, panel, touch):
    touch.seen.clear()
    home.call("light.turn_off", "all")
    home.expect(LIGHT, "off")
    panel.run(2)
    assert panel.percent == 0
    touch.tap()
    home.expect(LIGHT, "on")
    home.expect(ACTIVITY, "on")
    assert (panel.percent, touch.seen) == (50, [])


def test_switching_off_the_device_leaves_the_switches_alone(home, panel, touch):
    home.call("homeassistant.turn_off", device_id=home.devices()[0].id)
    home.expect(LIGHT, "off")
    assert home.states()[AUTO] == "on"


def test_idle_and_keeping_awake(home, panel, touch):
    panel.run(42)
    home.until(lambda: home.states() == WHOLE | {LIGHT: "off", SOURCE: "idle"})
    home.call("switch.turn_on", AWAKE)
    home.expect(AWAKE, "on")
    panel.run(60)
    assert (home.states()[LIGHT], panel.percent) == ("on", 50)
    home.call("switch.turn_off", AWAKE)
    home.expect(AWAKE, "off")
    panel.run(42)
    assert panel.percent == 0


def test_presence_and_the_wake_button(home, panel, touch):
    panel.run(42)
    for active, state in ((True, "on"), (False, "off")):
        panel.motion.set(active)
        panel.run(2)
        home.expect(PRESENCE, state)
        assert panel.percent == 50
    panel.run(42)
    home.expect(LIGHT, "off")
    home.call("button.press", WAKE)
    home.expect(LIGHT, "on")


def test_every_level_reads_back_and_wakes_nothing(home, panel, touch):
    panel.run(42)
    for level in range(101):
        home.call("number.set_value", LEVEL, value=level)
        home.expect(LEVEL, str(level))
        assert (panel.virtual.status()["level"], panel.percent, home.states()[LIGHT]) == (level, 0, "off")
    panel.ask("set 0.1")
    home.expect(LEVEL, "1")


def test_automatic_brightness_and_lux(home, panel, touch):
    home.call("switch.turn_off", AUTO)
    home.expect(AUTO, "off")
    panel.light(999)
    panel.run(11)
    home.expect(LUX, "999.0")
    assert (home.states()[SOURCE], panel.percent) == ("user", 50)
    home.call("switch.turn_on", AUTO)
    home.expect(LEVEL, "90")
    home.call("light.turn_on", LIGHT, brightness_pct=30)
    home.expect(AUTO, "off")
    panel.remove_sensors()
    panel.run(11)
    home.expect(LUX, "unknown")


def test_the_switches_last_through_a_crash(home, panel, touch):
    home.call("switch.turn_off", AUTO)
    home.call("switch.turn_on", AWAKE)
    home.expect(AWAKE, "on")
    panel.virtual.daemon.features["backlight.daemon.mqtt"]._link.session._release()  # no goodbye
    home.until(lambda: set(home.states().values()) == {"unavailable"})
    panel.kill()
    home.until(lambda: home.states() == WHOLE | {AUTO: "off", AWAKE: "on", SOURCE: "user"})


def test_a_fault_and_the_button(home, panel, touch):
    panel.model.inject("open", 2)
    panel.run(4)
    home.expect(PROBLEM, "on")
    assert "string-2-open" in home.attributes(PROBLEM)["faults"]
    panel.model.repair()
    panel.run(10)
    home.call("button.press", RESET)
    home.expect(PROBLEM, "off")


def test_a_backlight_that_cannot_be_opened_keeps_its_button(home, panel, board, touch):
    panel.virtual.rig.bus.refuse(10**6)
    panel.virtual.reload(board(SLEEPY, AMBIENT, "max_brightness: 255"))
    lost = dict.fromkeys([LIGHT, LEVEL, AUTO, AWAKE, WAKE], "unavailable") | {PROBLEM: "on"}
    home.until(lambda: home.states() == dict.fromkeys(WHOLE, "unknown") | lost)
    panel.virtual.rig.bus.refuse(0)


def test_entities_go_with_their_features_and_the_rest_keep_their_ids(home, panel, board, touch):
    before = {name: entity.id for name, entity in home.entities().items()}
    panel.virtual.reload(board(SLEEPY))
    home.until(lambda: home.entities().keys() == WHOLE.keys() - {AUTO, LUX})
    panel.boot(board())
    home.until(lambda: home.states() == PLAIN)
    assert {name: entity.id for name, entity in home.entities().items()} == {n: before[n] for n in PLAIN}
    panel.virtual.reload(automated.board())
    home.until(lambda: not home.entities() and not home.devices())


def test_a_custom_prefix_hears_the_birth_message(home, panel, board, observer):
    panel.boot(board(more="discovery_prefix: site/ha"))
    home.until(lambda: observer.last("backlight/hall/availability"))
    for topic in dict(observer.heard):  # as a broker that has lost what it retained
        observer.send(topic, "", retain=True)
    observer.sync()
    birth = {"topic": "homeassistant/status", "payload": "online", "qos": 0, "retain": False}
    home.reconnect(discovery_prefix="site/ha", birth_message=birth)
    home.until(lambda: home.states() == PLAIN)


def test_ten_quick_steps(home, board, tmp_path):
    """This daemon is a process on the real clock."""
    folders = {"BACKLIGHT_RUNTIME_DIR": str(tmp_path / "run"), "BACKLIGHT_STATE_DIR": str(tmp_path / "state")}
    with Running(board(), tmp_path, folders) as daemon:
        daemon.ask("set 20")
        home.expect("number.hall_fake_panel_level", "20")
        for _ in range(10):
            home.call("light.turn_on", "light.hall_fake_panel", brightness_step_pct=5)
            home.wait(0.03)
        home.wait(0.5)
        assert daemon.ask("get") == "ok 71"  # Home Assistant rounds each step up, to 13 of 255
