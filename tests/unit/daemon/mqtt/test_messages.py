"""The board's mqtt keys, and commands and states, with no broker."""

import json
import re
from contextlib import suppress
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from backlight.core.commands import Change, Set
from backlight.daemon.hooks import Readings
from backlight.daemon.mqtt import entities, messages
from backlight.daemon.mqtt.topics import Topics
from backlight.errors import UsageError
from tests.support.brokers import PANEL
from tests.support.daemons import parse

ENTRY = parse(PANEL).entry()


def state(level, power=True):
    event = {"level": level, "power": power, "source": "user", "faults": (), "error": None}
    device = SimpleNamespace(entry=ENTRY, event=lambda: event, readings=Readings)
    return json.loads(messages.state(device))


def level(brightness):
    (command,) = messages.parse(json.dumps({"brightness": brightness}).encode())
    return command.value[1]


def test_every_brightness_reads_back_exactly():
    assert [state(level(brightness))["brightness"] for brightness in range(256)] == list(range(256))


def test_home_assistants_percent_is_our_level():
    assert [level(round(255 * percent / 100)) for percent in range(101)] == list(range(101))


def test_lit_is_never_zero_and_dark_is_off():
    assert (state(1e-9)["state"], state(1e-9)["brightness"]) == ("ON", 1)
    assert level(1e-9) > 0
    assert state(0)["state"] == state(40, power=False)["state"] == "OFF"
    assert state(None, None)["state"] is None


@pytest.mark.parametrize(
    "payload",
    [
        b"{}",
        b"null",
        b'["state"]',
        b'{"state": "on"}',
        b'{"state": ["ON"]}',
        b'{"state": null}',
        b'{"transition": 1}',
        b'{"wake": false}',
        b'{"brightness": 9, "wake": "false"}',
        b'{"auto": "ON"}',
        b'{"keep_awake": null}',
        b'{"reset": 1}',
        *(
            b'{"brightness": %s}' % bad
            for bad in (b"-1", b"256", b"NaN", b"true", b'"9"', b"null", b"9" * 999)
        ),
        *(b'{"state": "ON", "transition": %s}' % bad for bad in (b"-1", b"Infinity", b"86401", b"[]")),
        '{"state": "ON"}'.encode("utf-16"),
        b"[" * 1024,
    ],
    ids=lambda payload: repr(payload[:40]),
)
def test_malformed_commands_are_refused(payload):
    with pytest.raises(UsageError):
        messages.parse(payload)


VALUES = st.none() | st.booleans() | st.floats() | st.integers() | st.sampled_from(["ON", "OFF", [], {}])
KEYS = ["state", "brightness", "transition", "wake", "auto", "keep_awake", "reset", "effect"]
FIELDS = st.dictionaries(st.sampled_from(KEYS), VALUES)


@settings(derandomize=True, deadline=None, database=None, max_examples=300)
@given(st.binary() | FIELDS.map(lambda fields: json.dumps(fields).encode()))
def test_any_payload_is_refused_or_in_range(payload):
    with suppress(UsageError):
        for command in messages.parse(payload):
            assert not isinstance(command, Set) or 0 <= command.value[1] <= 100
            assert not isinstance(command, Change) or 0 <= command.fade_ns <= 86_400 * 10**9


def test_similar_names_have_their_own_discovery_topics():
    names = ["a.b", "a_b", "a-b", "aDOTb", "ab", "ab-activity", "ab-lux", "a@b", "a:b", "a,b"]
    topics = [topic for name in names for topic in entities.config_topics(Topics("pi", "ha"), name).values()]
    assert len(set(topics)) == len(topics)
    assert all(re.fullmatch(r"[\w/-]+", topic) for topic in topics)  # all that Home Assistant accepts


@pytest.mark.parametrize(
    ("keys", "port", "tls"),
    [
        ("", 1883, False),
        ("tls: true", 8883, True),
        ("port: 8883", 8883, True),
        ("ca_file: /ca.pem, port: 99", 99, True),
        ("port: 8883, tls: false", 8883, False),
    ],
)
def test_port_and_tls_imply_each_other(keys, port, tls):
    mqtt = parse(f"{PANEL}mqtt: {{host: '::1', {keys}}}").options.mqtt
    assert (mqtt.port, mqtt.tls) == (port, tls)


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ("host: a, username: me, password: hunter2", "password_file"),
        ("host: a, username: me, password: {hunter2: 1}", "password_file"),
        ("host: a, username: me, password_file: hunter2", "full path"),
        ("host: 'mqtt://me:hunter2@broker'", "just a name"),
        ("host: a, password_file: /secret", "add username"),
        ("host: a, cert_file: /pi.pem", "add key_file"),
        ("host: a, key_file: /pi.key", "add cert_file"),
        ("host: a, ca_file: /ca.pem, tls: off", "unused"),
        ("host: a, id: group", "choose another"),
        ("host: a, group: '#'", "cannot go in a topic"),
        ("host: a, discovery_prefix: a/+", "cannot start a topic"),
        ("port: 1883", "host is missing"),
    ],
)
def test_board_mistakes_get_advice_and_show_no_password(keys, advice):
    with pytest.raises(UsageError, match=advice) as caught:
        parse(f"{PANEL}mqtt: {{{keys}}}")
    assert "hunter2" not in str(caught.value)
