"""The entities beside the light, through mosquitto. tests/home_assistant also runs their templates."""

import json
import re

import pytest

from backlight.daemon.mqtt import identity
from backlight.drivers.aw99703.driver import AW99703
from tests.support import automated, brokers
from tests.support.brokers import AVAILABILITY, SET, STATE
from tests.support.daemons import until

broker, panel_fixture = brokers.broker, automated.panel_fixture

SENSORS = "backlight/pi/panel/sensors"
IDLE = "idle: {dim_after: 20s, dim_to: 5%, off_after: 40s}"
SLEEPY = IDLE.replace("}", ", wake_from_off: true}")
AMBIENT = "ambient: {sensor: bh1750, curve: {0lx: 10%, 99lx: 50%, 999lx: 90%}, smoothing: 0s}"
SCHEDULE = "schedule: {07:00: 80%, 23:00: off}"
ALWAYS = {"panel", "panel problem", "panel level", "panel reset faults"}
OF_IDLE = {"panel keep awake", "panel wake", "panel activity", "panel level set by"}
OF_SCHEDULE = {"panel automatic brightness", "panel level set by"}
OF_AMBIENT = OF_SCHEDULE | {"panel illuminance"}


class Wall:
    """A panel and a broker. Virtual time moves only when a test says so."""

    def __init__(self, panel, broker):
        self.panel, self.broker, self.home = panel, broker, broker.start()
        self.touch = panel.plug()
        panel.light(99)

    def board(self, *keys, **chip):
        return brokers.board(self.broker.port, "id: pi, group: hall", automated.board(*keys, **chip))

    def boot(self, *keys, **chip):
        self.panel.close()
        self.panel.virtual = None
        self.home.heard.clear()
        self.panel.boot(self.board(*keys, **chip))
        until(lambda: self.panel.run(0.02) or self.home.last(AVAILABILITY) == "online")

    def settle(self, seconds=0.1):
        """Let time pass, and then wait until all that the daemon has sent is heard."""
        self.panel.run(seconds)
        self.send({"reset": False})

    def send(self, payload, topic=SET):
        """Return once the daemon has dealt with this, and its answer has been heard."""
        session = self.panel.virtual.daemon.features["backlight.daemon.mqtt"]._link.session
        self.home.send(topic, payload)
        self.home.sync()
        self.home.heard.append(("echo", b""))
        for _ in range(10):
            self.panel.run()
        session.publish("echo", "here")
        until(lambda: self.panel.run() or self.home.last("echo") == "here")

    def configs(self):
        found = [json.loads(data) for topic, data in self.broker.retained().items() if "/config" in topic]
        return {config["name"]: config for config in found}

    def operate(self, name, payload):
        config = self.configs()[f"panel {name}"]
        self.send(config[payload], config["command_topic"])

    def shows(self, name):
        """Read an entity whose template picks one key, as Home Assistant would."""
        config = self.configs()[f"panel {name}"]
        (key,) = re.fullmatch(r"{{ value_json.get\('(\w+)'\) }}", config["value_template"]).groups()
        text = str(self.home.json(config["state_topic"])[key])
        words = {config.get(f"state_{word}", config.get(f"payload_{word}")): word for word in ("on", "off")}
        return words.get(text, text)


@pytest.fixture
def wall(panel, broker, caplog):
    yield Wall(panel, broker)
    assert not [record.exc_info for record in caplog.get_records("call") if record.exc_info]


@pytest.mark.parametrize("how", ["reload", "while stopped"])
def test_entities_come_and_go_with_the_features(wall, how):
    wall.boot(IDLE, AMBIENT, SCHEDULE)
    for keys, names in [([IDLE], OF_IDLE), ([AMBIENT], OF_AMBIENT), ([SCHEDULE], OF_SCHEDULE), ([], set())]:
        wall.panel.virtual.reload(wall.board(*keys)) if how == "reload" else wall.boot(*keys)
        wall.settle()
        assert wall.configs().keys() == ALWAYS | names
        assert (SENSORS in wall.broker.retained()) == bool(keys)


def test_the_ids_and_topics_stay(wall):
    wall.boot(IDLE, AMBIENT)
    found = {
        topic.removeprefix("homeassistant/").replace("/backlight-pi", ""): json.loads(data)["unique_id"]
        for topic, data in wall.broker.retained().items()
        if topic.startswith("homeassistant/")
    }
    assert found == {
        "light/panel/config": "backlight-pi/panel",
        "binary_sensor/panel/config": "backlight-pi/panel/problem",
        "number/panel-LEVEL/config": "backlight-pi/panel/level",
        "switch/panel-AUTO/config": "backlight-pi/panel/auto",
        "switch/panel-AWAKE/config": "backlight-pi/panel/awake",
        "sensor/panel-LUX/config": "backlight-pi/panel/lux",
        "binary_sensor/panel-ACTIVITY/config": "backlight-pi/panel/activity",
        "sensor/panel-SOURCE/config": "backlight-pi/panel/source",
        "button/panel-WAKE/config": "backlight-pi/panel/wake",
        "button/panel-RESET/config": "backlight-pi/panel/reset",
    }


def test_the_model_names_the_chip_and_the_pi(wall, tmp_path, monkeypatch):
    monkeypatch.setattr(identity, "MODEL", str(tmp_path / "model"))
    wall.boot()
    assert {config["device"]["model"] for config in wall.configs().values()} == {"AW99703"}
    (tmp_path / "model").write_text("Raspberry Pi 4 Model B\0")
    wall.boot()
    assert wall.configs()["panel"]["device"]["model"] == "AW99703 on Raspberry Pi 4 Model B"


def test_the_button_resets_faults(wall, panel):
    wall.boot()
    panel.model.inject("open", 2)
    wall.settle(4)
    assert "string-2-open" in wall.home.json(STATE)["faults"]
    panel.model.repair()
    panel.run(60)
    wall.operate("reset faults", "payload_press")
    assert wall.home.json(STATE)["faults"] == []


def test_no_button_where_the_wiring_cannot_reset(wall):
    wall.boot(chip="chip: anx6923, pwm: GPIO18, r_set: 61.9k, enable: GPIO23")
    assert wall.configs().keys() == ALWAYS
    wall.boot(chip="chip: anx6923, pwm: GPIO18, r_set: 61.9k")
    assert wall.configs().keys() == ALWAYS - {"panel reset faults"}


def test_a_plug_in_may_judge_a_reset_by_the_pins_it_has_claimed(wall, monkeypatch):
    monkeypatch.setattr(AW99703, "require_reset", lambda driver: driver._hwen)
    wall.boot()
    assert wall.configs().keys() == ALWAYS


def test_the_switch_for_automatic_brightness(wall, panel):
    wall.boot(AMBIENT)
    assert (wall.shows("automatic brightness"), panel.percent) == ("on", 50)
    wall.operate("automatic brightness", "payload_off")
    assert wall.shows("automatic brightness") == "off"
    panel.light(999)
    wall.settle(5)
    assert (wall.shows("level set by"), panel.percent) == ("user", 50)
    wall.operate("automatic brightness", "payload_on")
    wall.settle(2)
    assert (wall.shows("automatic brightness"), wall.shows("level set by")) == ("on", "ambient")
    assert panel.percent == 90
    panel.ask("set 90")  # changes nothing but the hold
    wall.settle()
    assert wall.shows("automatic brightness") == "off"


def test_the_switch_that_keeps_the_panel_awake(wall, panel):
    wall.boot(IDLE)
    wall.settle(42)
    assert (wall.shows("keep awake"), wall.shows("level set by"), panel.percent) == ("off", "idle", 0)
    wall.operate("keep awake", "payload_on")
    panel.run(60)
    assert (wall.shows("keep awake"), panel.percent) == ("on", 50)
    wall.operate("keep awake", "payload_off")
    panel.run(42)
    assert (wall.shows("keep awake"), panel.percent) == ("off", 0)


def test_a_switch_does_not_undo_the_light_in_the_same_message(wall, panel):
    wall.boot(IDLE, AMBIENT)
    wall.send({"brightness": 51, "auto": True}, "backlight/group/hall/set")
    panel.run(2)
    assert panel.percent == 20
    wall.send({"state": "OFF", "keep_awake": True})
    panel.run(2)
    assert panel.percent == 0


def test_a_switch_that_the_board_lacks_does_nothing(wall, panel):
    wall.boot()
    wall.send({"state": "OFF"})
    wall.send({"auto": True, "keep_awake": True}, "backlight/group/hall/set")
    panel.run(2)
    assert panel.percent == 0
    assert wall.home.json(STATE).keys() == {"state", "brightness", "source", "faults", "error"}


def test_retained_commands_are_ignored(wall, panel, caplog):
    caplog.set_level("INFO", "backlight")
    wall.home.send(SET, {"auto": False, "keep_awake": True, "reset": True}, retain=True)
    wall.home.sync()
    wall.boot(IDLE, AMBIENT)
    wall.settle()
    assert "an old command" in caplog.text
    assert (wall.shows("automatic brightness"), wall.shows("keep awake")) == ("on", "off")


def test_the_number_sets_the_level_and_the_panel_still_idles(wall, panel):
    wall.boot(IDLE)
    number = wall.configs()["panel level"]
    for _ in range(9):
        panel.run(5)
        wall.send(number["command_template"].replace("{{ value * 255 / 100 }}", "76.5"))
    wall.send({"state": "ON", "wake": False})
    assert panel.percent == 0
    wall.touch.tap()
    panel.run(1)
    assert panel.percent == 30


def test_a_level_that_wakes_nothing_leaves_an_off_panel_off(wall, panel):
    wall.boot()
    wall.send({"state": "OFF", "wake": False})
    wall.send({"state": "ON", "brightness": 255, "wake": False})
    panel.run(1)
    state = wall.home.json(STATE)
    assert (state["state"], state["brightness"], panel.percent) == ("OFF", 255, 0)


@pytest.mark.parametrize(("idle", "when_idle"), [(IDLE, "ON"), (SLEEPY, "OFF")])
def test_with_wake_from_off_a_panel_that_idle_made_dark_is_off(wall, panel, idle, when_idle):
    wall.boot(idle)
    for seconds, state, percent in [(21, "ON", 5), (20, when_idle, 0)]:
        wall.settle(seconds)
        assert (wall.home.json(STATE)["state"], panel.percent) == (state, percent)
    wall.send({"state": "ON"})
    panel.run(1)
    assert (wall.home.json(STATE)["state"], panel.percent) == ("ON", 50)


@pytest.mark.parametrize("command", [{"state": "OFF"}, {"brightness": 0}, {"state": "OFF", "transition": 1}])
def test_a_tap_ends_all_lights_off(wall, panel, command):
    wall.boot(SLEEPY)
    wall.send(command)
    panel.run(2)
    assert (wall.home.json(STATE)["state"], panel.percent) == ("OFF", 0)
    wall.touch.tap()
    wall.settle()
    assert (wall.home.json(STATE)["state"], panel.percent, wall.touch.seen) == ("ON", 50, [])


def test_activity_follows_input_and_not_commands(wall):
    wall.boot(IDLE)
    wall.send({"brightness": 255})
    wall.settle(2)
    assert wall.shows("activity") == "off"
    wall.touch.tap()
    wall.settle(0)
    assert wall.shows("activity") == "on"
    wall.settle(21)
    assert wall.shows("activity") == "off"


def test_lux_is_reported_every_ten_seconds_at_most_and_ends_right(wall, panel):
    wall.boot(AMBIENT)
    assert wall.shows("illuminance") == "99.0"
    for second in range(1, 36):
        panel.light(100 * second)
        panel.run(1)
    wall.settle(10)
    assert len(wall.home.all(SENSORS)) == 5
    assert wall.shows("illuminance") == "3500.0"
    panel.remove_sensors()
    wall.settle(11)
    assert wall.shows("illuminance") == "None"


def test_the_other_sensors_are_reported_every_second_at_most(wall, panel):
    wall.boot(SCHEDULE)
    for _ in range(20):
        panel.ask("auto")
        panel.ask("set 10")
    wall.settle(1)
    assert 2 <= len(wall.home.all(SENSORS)) <= 6
    assert wall.shows("level set by") == "user"


def test_a_noisy_sensor_sends_nothing_and_wakes_the_daemon_no_more_than_a_steady_one(wall, panel):
    def count_wake_ups(noise_lux):
        count, loop, clock = 0, panel.virtual.loop, panel.virtual.rig.clock
        end_ns = clock.now_ns() + 30 * 10**9
        while loop.next_ns() < end_ns:
            panel.light(99 + noise_lux * (clock.now_ns() // 10**9 % 3))
            clock.sleep_ns(loop.next_ns() - clock.now_ns())
            loop.run_once(wait=False)
            count += 1
        clock.sleep_ns(end_ns - clock.now_ns())
        return count

    wall.boot(AMBIENT, chip="chip: aw9656, enable: GPIO17, r_set: 7.5k")
    wall.settle(5)
    wall.home.heard.clear()
    assert count_wake_ups(0) == count_wake_ups(2) == 30 + 3  # the readings, and the link's own check
    wall.settle()
    assert wall.home.all(SENSORS) == wall.home.all(STATE) == []


def test_the_occupancy_sensor_and_the_wake_button(wall, panel):
    wall.boot(IDLE.replace("}", ", presence: GPIO27}"))
    assert wall.configs()["panel presence"]["device_class"] == "occupancy"
    for active, word in ((True, "on"), (False, "off")):
        panel.motion.set(active)
        wall.settle(2)
        assert wall.shows("presence") == word
    wall.settle(60)
    assert panel.percent == 0
    wall.operate("wake", "payload_press")
    panel.run(0.1)
    assert panel.percent == 50
