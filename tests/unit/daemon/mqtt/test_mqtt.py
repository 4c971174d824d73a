"""The daemon as Home Assistant sees it, through mosquitto."""

import json
import os
import re
import signal
from contextlib import ExitStack, closing

import pytest

from backlight.daemon.mqtt import identity
from tests.support import brokers
from tests.support.brokers import AVAILABILITY, LIGHT, PANEL, SENSOR, SET, STATE, TWO, board
from tests.support.daemons import Running, until

broker, start = brokers.broker, brokers.start

NUMBER = "homeassistant/number/backlight-pi/panel-LEVEL/config"
BUTTON = "homeassistant/button/backlight-pi/panel-RESET/config"
PLAIN = {LIGHT, SENSOR, NUMBER, BUTTON, STATE, AVAILABILITY}  # all that is retained for a board like PANEL


@pytest.fixture
def home(broker):
    return broker.start()


@pytest.fixture
def join(start, broker, home):
    def join(more="id: pi", lights=PANEL):
        home.sync()
        home.heard.clear()
        daemon = start(board(broker.port, more, lights))
        daemon.until(lambda: home.last(AVAILABILITY) == "online")
        return daemon

    return join


def test_discovery_leads_to_a_light_that_works(join, home, broker):
    daemon = join(lights=TWO)
    retained = broker.retained()
    configs = {topic: json.loads(payload) for topic, payload in retained.items() if topic.endswith("/config")}
    assert len(retained) == 11
    assert len({config["unique_id"] for config in configs.values()}) == 8
    for topic, config in configs.items():
        assert re.fullmatch(r"homeassistant/(light|binary_sensor|number|button)/[\w-]+/[\w-]+/config", topic)
        assert config["device"]["identifiers"] == ["backlight-pi"]
        assert "/button/" in topic or config["state_topic"] in retained
        assert retained[config["availability"][0]["topic"]] == b"online"
    assert configs[SENSOR]["device_class"] == "problem"
    (keys,) = (config for config in configs.values() if config["name"] == "Keys.1")
    assert (keys["schema"], keys["supported_color_modes"]) == ("json", ["brightness"])
    assert (keys["transition"], keys["flash"]) == (True, False)
    home.send(keys["command_topic"], {"state": "ON", "brightness": keys["brightness_scale"]})
    daemon.until(lambda: home.json(keys["state_topic"])["brightness"] == 255)
    assert (daemon.level("keys.1"), daemon.level("panel")) == (100, 50)


def test_commands_move_the_leds_and_count_as_manual(join, home):
    daemon = join()
    for command, state, current_ma in [
        ({"state": "ON", "brightness": 255}, "ON", 20),
        ({"state": "OFF"}, "OFF", 0),
        ({"state": "ON"}, "ON", 20),
        ({"brightness": 0}, "OFF", 0),
        ({"state": "ON"}, "ON", 20),
    ]:
        home.heard.clear()
        home.send(SET, command)
        assert daemon.until(lambda: home.json(STATE))["state"] == state
        daemon.run(1)
        assert daemon.rig.model().current_ma == pytest.approx(current_ma)
    daemon.run(5)
    assert daemon.saved()["panel"] == 100  # as only a level set by hand is


def test_a_transition_is_a_fade_and_one_update(join, home):
    daemon = join()
    home.send(SET, {"state": "ON", "brightness": 255, "transition": 8.5})
    daemon.until(lambda: daemon.level() == 100)
    currents_ma = []
    for _ in range(9):
        currents_ma.append(daemon.rig.model().current_ma)
        daemon.run(1)
    assert currents_ma == sorted(set(currents_ma))
    assert currents_ma[-1] < daemon.rig.model().current_ma == pytest.approx(20)
    daemon.until(lambda: len(home.all(STATE)) > 1)
    assert [json.loads(state)["brightness"] for state in home.all(STATE)] == [128, 255]


def test_local_changes_are_reported_and_gathered(join, home):
    daemon = join()
    for level in [*range(100), 0.01]:
        daemon.ask(f"set {level}")
    daemon.until(lambda: home.json(STATE)["brightness"] != 128)
    assert home.json(STATE) == {"state": "ON", "brightness": 1, "source": "user", "faults": [], "error": None}
    assert (len(home.all(STATE)), len(home.all(LIGHT))) == (2, 1)


def test_a_fault_is_reported_until_reset(join, home):
    daemon = join()
    daemon.rig.model().inject("open", 2)
    daemon.run(4)
    assert "string-2-open" in daemon.until(lambda: home.json(STATE)["faults"])
    assert home.json(STATE)["error"] is None  # the light still works
    daemon.rig.model().repair()
    daemon.ask("reset")
    daemon.until(lambda: home.json(STATE)["faults"] == [])


def test_a_chip_that_does_not_answer_has_an_error_until_it_does(join, home, caplog):
    daemon = join()
    daemon.rig.bus.refuse(10**6)
    home.send(SET, {"brightness": 255})
    assert "no answer" in daemon.until(lambda: home.json(STATE)["error"])
    assert "a command failed" in caplog.text
    daemon.rig.bus.refuse(0)
    daemon.run(4)
    daemon.until(lambda: home.json(STATE)["error"] is None)
    assert home.json(STATE)["brightness"] == 128


@pytest.mark.parametrize(
    ("prefix", "birth"),
    [("homeassistant", "homeassistant/status"), ("a/b", "homeassistant/status"), ("a/b", "a/b/status")],
)
def test_discovery_is_sent_again_when_home_assistant_restarts(prefix, birth, join, home):
    daemon = join(f"id: pi, discovery_prefix: {prefix}")
    before = dict(home.heard)
    home.heard.clear()
    home.send(birth, "online")
    daemon.until(lambda: home.last(AVAILABILITY))
    assert dict(home.heard) == before | {birth: b"online"}


def test_a_broker_may_come_late_and_restart(start, broker, caplog):
    daemon = start(board(broker.port))
    for level in (20, 40):
        daemon.ask(f"set {level}")
        daemon.run(3600)
        home = broker.start()  # it remembers nothing
        daemon.until(lambda home=home: daemon.run(0.2) or home.last(AVAILABILITY) == "online")
        assert {LIGHT, SENSOR} < broker.retained().keys()
        assert home.json(STATE)["brightness"] == level * 255 / 100
        home.send(SET, {"brightness": 255})
        daemon.until(lambda: daemon.level() == 100)
        broker.stop()
    assert caplog.text.count("Connection refused") == 2


def test_a_retained_command_is_never_replayed(join, home, broker, caplog):
    for topic in (SET, "backlight/group/hall/set"):
        home.send(topic, {"state": "OFF"}, retain=True)
    daemon = join("id: pi, group: hall")
    daemon.until(lambda: caplog.text.count("an old command") == 2)
    assert daemon.status()["power"]

    home.send(SET, {"brightness": 255}, retain=True)  # this one is news
    daemon.until(lambda: daemon.level() == 100)
    daemon.ask("set 10")
    brokers.Observer(broker.port, "backlight-pi").client.disconnect()  # evicts the daemon
    daemon.until(lambda: caplog.text.count("an old command") == 4)
    assert (daemon.level(), daemon.status()["power"]) == (10, True)


def test_bad_messages_are_logged_and_cost_nothing_else(join, home, caplog):
    daemon = join(lights=TWO)
    padded = [{"state": "OFF", "pad": "x" * size} for size in (2000, 5000, 3_000_000)]
    bad = [(SET, payload) for payload in [b"\xff", "OFF", "[" * 1000, {"brightness": 256}, *padded]]
    bad += [(f"backlight/pi/{name}/set", {"state": "OFF"}) for name in ("nobody", "", "é")]
    for topic, payload in [*bad, (SET, ""), ("backlight/pi/keys.1/set", {"brightness": 255})]:
        home.send(topic, payload)
    daemon.until(lambda: home.poll() or daemon.level("keys.1") == 100)
    assert (daemon.level(), daemon.status()["power"]) == (50, True)
    assert caplog.text.count("ignored a message") == len(bad)
    assert home.all(AVAILABILITY) == ["online"]


def test_a_reload_withdraws_what_went_and_keeps_the_connection(join, home, broker):
    daemon = join(lights=TWO)
    before = broker.retained()
    daemon.reload(board(broker.port))
    daemon.until(lambda: home.last("backlight/pi/keys.1/state") == "")
    assert broker.retained().keys() == PLAIN
    daemon.reload(board(broker.port, lights=TWO))
    daemon.until(lambda: home.last("backlight/pi/keys.1/state"))
    assert broker.retained() == before
    assert broker.log().count("as backlight-pi") == 1
    assert "" not in home.all(LIGHT)


def test_what_went_while_the_daemon_was_stopped_is_withdrawn(join, home, broker):
    join(lights=TWO.replace("7.5k", "7.5k, schedule: {07:00: 50%}")).close()
    until(lambda: home.last(AVAILABILITY) == "offline")
    assert len(broker.retained()) == 14
    join().until(lambda: home.last("backlight/pi/keys.1/state") == "")
    assert broker.retained().keys() == PLAIN


def test_changed_settings_withdraw_only_what_will_not_be_back(join, home, broker):
    daemon = join()
    daemon.reload(board(broker.port, "id: pi, group: hall"))
    daemon.until(lambda: home.all(AVAILABILITY) == ["online", "offline", "online"])
    assert "" not in home.all(LIGHT)
    home.send("backlight/group/hall/set", {"brightness": 255})
    daemon.until(lambda: daemon.level() == 100)

    daemon.reload(board(broker.port, "id: door, discovery_prefix: site/ha"))
    daemon.until(lambda: home.last("backlight/door/availability") and home.last(AVAILABILITY) == "")
    assert "site/ha/light/backlight-door/panel/config" in broker.retained()
    assert all("door" in topic for topic in broker.retained())

    daemon.reload(PANEL)
    until(lambda: not broker.retained())
    assert daemon.daemon.hooks.changed == daemon.daemon.hooks.readings_changed == []


def test_ids_differ_between_machines_and_clones_and_reveal_nothing(tmp_path, monkeypatch):
    def derive(machine_id, serial=None):
        for name, text in (("MACHINE_ID", machine_id), ("SERIAL_NUMBER", serial)):
            monkeypatch.setattr(identity, name, str(tmp_path / (name if text is not None else "missing")))
            (tmp_path / name).write_text(text or "")
        return identity.derive()

    one, other = "0123456789abcdef" * 2 + "\n", "f" * 32 + "\n"
    machines = [(one,), (other,), (one, "10000000a\0"), (one, "10000000b\0"), (None, "10000000a\0"), ("",)]
    assert len({derive(*machine) for machine in machines}) == len(machines)
    assert derive("uninitialized\n") == derive(None)
    assert derive(one, "10000000a\0") == "bb4cb0448069"  # from `openssl dgst -hmac`; it may never change


def test_a_fake_daemon_has_its_own_id_and_no_thread(join, home, broker, tmp_path):
    real = join()
    with Running(board(broker.port, host="localhost"), tmp_path) as fake:
        until(lambda: home.last("backlight/pi-fake/availability") == "online")
        assert len(os.listdir(f"/proc/{fake.process.pid}/task")) == 1
    home.send(SET, {"brightness": 255})
    real.until(lambda: real.level() == 100)
    assert home.all(AVAILABILITY) == ["online"]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_daemon_that_ends_is_offline(number, home, broker, tmp_path):
    availability = f"backlight/{identity.derive()}-fake/availability"
    with Running(board(broker.port, ""), tmp_path) as daemon:
        until(lambda: home.last(availability) == "online")
        daemon.stop(number)
    until(lambda: home.last(availability) == "offline")
    assert broker.retained()[availability] == b"offline"
    assert len(broker.retained()) == 6


def test_twenty_daemons_follow_one_group_command(home, broker, tmp_path):
    groups = ["hall"] * 20 + ["yard"]
    with ExitStack() as stack:
        daemons = []
        for number, group in enumerate(groups):
            (folder := tmp_path / str(number)).mkdir()
            source = board(broker.port, f"id: pi{number}, group: {group}", TWO)
            daemons.append(stack.enter_context(closing(brokers.Networked(source, folder))))

        def run_all_until(condition):
            until(lambda: [daemon.run(0.02) for daemon in daemons] and condition())

        run_all_until(lambda: all(home.last(f"backlight/pi{n}/availability") for n in range(len(groups))))
        home.send("backlight/group/hall/set", {"state": "ON", "brightness": 51, "transition": 0.2})
        run_all_until(
            lambda: all(home.json(f"backlight/pi{n}/panel/state").get("brightness") == 51 for n in range(20))
        )
        levels = [(*daemon.ask("get"), *daemon.ask("get device=keys.1")) for daemon in daemons]
    assert levels == [("ok 20", "ok 20")] * 20 + [("ok 50", "ok 50")]


def test_a_command_is_answered_before_any_time_passes(join, home):
    daemon = join()
    for steps in range(1, 11):
        home.send(SET, {"state": "ON", "brightness": home.json(STATE)["brightness"] + 10})
        until(lambda steps=steps: daemon.run() or home.json(STATE)["brightness"] == 128 + 10 * steps)
