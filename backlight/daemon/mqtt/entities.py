"""What Home Assistant is told about each backlight. The IDs, names and topics are public, and stay."""

import json
from collections.abc import Sequence

from backlight import __version__
from backlight.board import Entry
from backlight.daemon.mqtt import identity
from backlight.daemon.mqtt.messages import SCALE
from backlight.daemon.mqtt.sensors import has_sensors
from backlight.daemon.mqtt.topics import Topics
from backlight.errors import UsageError
from backlight.state import SOURCES

Config = dict[str, object]

# Each entity's role, which ends its ID, and its kind in Home Assistant.
_KINDS = {
    "": "light",
    "problem": "binary_sensor",
    "level": "number",
    "auto": "switch",
    "awake": "switch",
    "lux": "sensor",
    "activity": "binary_sensor",
    "presence": "binary_sensor",
    "wake": "button",
    "source": "sensor",
    "reset": "button",
}
_REASONS = "{{ {'faults': value_json.faults, 'error': value_json.error} | tojson }}"
# Whole percent, where 0 is only for a level of 0. There is no brightness while the backlight is not open.
_LEVEL = (
    "{% set b = value_json.get('brightness') %}"
    "{{ b and [1, (b * 100 / " + str(SCALE) + ") | round | int] | max }}"
)


def config_topics(topics: Topics, name: str) -> dict[str, str]:
    """Return the discovery topic of every entity that a backlight could have, by role."""
    return {
        role: topics.config(kind, name, "" if role == "problem" else role) for role, kind in _KINDS.items()
    }


def discovery(topics: Topics, entries: Sequence[Entry], machine: str) -> dict[str, str]:
    """Return the payload of each discovery topic. It is empty, which withdraws, for a missing feature."""
    chips = ", ".join(dict.fromkeys(entry.chip.NAME for entry in entries))
    model = f"{chips} on {computer}" if (computer := identity.model()) else chips
    shared = {
        "device": {"identifiers": [topics.node], "name": machine, "model": model, "sw_version": __version__},
        "origin": {"name": "backlight-stack", "sw_version": __version__},
    }
    payloads = {}
    for entry in entries:
        configs = _controls(topics, entry) | _sensors(topics, entry)
        for role, topic in config_topics(topics, entry.name).items():
            unique = {"unique_id": f"{topics.node}/{entry.name.lower()}/{role}".removesuffix("/")}
            payloads[topic] = json.dumps(configs[role] | unique | shared) if role in configs else ""
    return payloads


def _controls(topics: Topics, entry: Entry) -> dict[str, Config]:
    name, options = entry.name, entry.options
    state, running = topics.state(name), {"topic": topics.availability}
    working = {"topic": state, "value_template": "{{ 'offline' if value_json.error else 'online' }}"}
    control: Config = {
        "state_topic": state,
        "command_topic": topics.command(name),
        "availability": [running, working],
        "availability_mode": "all",
    }
    setting = control | {"entity_category": "config"}  # so that switching off a room passes it over

    def switch(title: str, key: str, icon: str) -> Config:
        return setting | {
            "name": f"{name} {title}",
            "icon": icon,
            "value_template": _field(key),
            "state_on": "True",
            "state_off": "False",
            "payload_on": json.dumps({key: True}),
            "payload_off": json.dumps({key: False}),
        }

    configs: dict[str, Config] = {}
    configs[""] = control | {
        "name": name,
        "schema": "json",
        "supported_color_modes": ["brightness"],
        "brightness_scale": SCALE,
        "transition": True,
        "flash": False,  # to Home Assistant, a flash is a blink
    }
    configs["level"] = setting | {
        "name": f"{name} level",
        "icon": "mdi:brightness-6",
        "min": 0,
        "max": 100,
        "unit_of_measurement": "%",
        "value_template": _LEVEL,
        "command_template": '{"brightness": {{ value * ' + str(SCALE) + ' / 100 }}, "wake": false}',
    }
    if options.ambient or options.schedule:
        configs["auto"] = switch("automatic brightness", "auto", "mdi:brightness-auto")
    if options.idle:
        configs["awake"] = switch("keep awake", "keep_awake", "mdi:sleep-off")
    if options.idle or (options.ambient and options.ambient.off_below_lux):
        configs["wake"] = {
            "name": f"{name} wake",
            "icon": "mdi:gesture-tap",
            "command_topic": topics.command(name),
            "payload_press": json.dumps({"wake": True}),
            "availability": [running, working],
            "availability_mode": "all",
        }
    if _can_reset(entry):
        configs["reset"] = {
            "name": f"{name} reset faults",
            "device_class": "restart",
            "entity_category": "config",
            "command_topic": topics.command(name),
            "payload_press": json.dumps({"reset": True}),
            "availability": [running],  # a light that has failed needs it the most
        }
    return configs


def _sensors(topics: Topics, entry: Entry) -> dict[str, Config]:
    name, options = entry.name, entry.options
    state, running = topics.state(name), {"topic": topics.availability}
    sensor: Config = {"state_topic": topics.sensors(name), "availability": [running]}
    configs: dict[str, Config] = {}
    configs["problem"] = sensor | {
        "name": f"{name} problem",
        "device_class": "problem",
        "entity_category": "diagnostic",
        "state_topic": state,
        "value_template": "{{ 'ON' if value_json.faults or value_json.error else 'OFF' }}",
        "json_attributes_topic": state,
        "json_attributes_template": _REASONS,
    }
    if options.ambient:
        configs["lux"] = sensor | {
            "name": f"{name} illuminance",
            "device_class": "illuminance",
            "state_class": "measurement",
            "unit_of_measurement": "lx",
            "value_template": _field("lux"),
        }
    occupancy = sensor | {"device_class": "occupancy", "payload_on": "True", "payload_off": "False"}
    if options.idle:
        configs["activity"] = occupancy | {"name": f"{name} activity", "value_template": _field("active")}
    if options.idle and options.idle.presence:
        configs["presence"] = occupancy | {"name": f"{name} presence", "value_template": _field("present")}
    if has_sensors(entry):
        configs["source"] = sensor | {
            "name": f"{name} level set by",
            "device_class": "enum",
            "options": list(SOURCES),
            "entity_category": "diagnostic",
            "value_template": _field("source"),
        }
    return configs


def _field(key: str) -> str:
    """A null or missing key gives None, which Home Assistant shows as unknown."""
    return "{{ value_json.get('" + key + "') }}"


def _can_reset(entry: Entry) -> bool:
    try:
        entry.driver().require_reset()
    except UsageError:
        return False
    except AttributeError:  # a plug-in may look at pins that it has only once it is open
        pass
    return True
