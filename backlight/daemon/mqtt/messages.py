"""Commands and states, in the JSON of Home Assistant's MQTT light. See docs/reference/mqtt.md."""

import json

from backlight.core import commands
from backlight.daemon.device import Device
from backlight.errors import UsageError
from backlight.units import duration_s

SCALE = 255  # Home Assistant's own brightness scale, so that it rounds nothing
MAX_BYTES = 1024
_LIGHT_KEYS, _OTHER_KEYS = {"state", "brightness"}, {"auto", "keep_awake", "reset"}


def to_brightness(level: float) -> int:
    return max(round(SCALE * level / 100), 1) if level else 0


def to_level(brightness: float) -> float:
    """The roundest level that reads back the same, so that a slider at 50 % gives 50 and not 50.2."""
    exact = brightness * 100 / SCALE
    if to_brightness(round(exact)) == brightness:
        return float(round(exact))
    return max(round(exact, 1), 0.1)


def _number(fields: dict[str, object], name: str, high: float) -> float | None:
    if name not in fields:
        return None
    value = fields[name]
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value <= high:
        raise UsageError(f"{name} must be a number from 0 to {high}")
    return value


def _flag(fields: dict[str, object], name: str) -> bool | None:
    if name not in fields:
        return None
    if not isinstance(value := fields[name], bool):
        raise UsageError(f"{name} must be true or false, with no quotes")
    return value


def parse(payload: bytes) -> list[commands.Command]:
    """Parse a message, and ignore unknown keys. The only error is UsageError, which quotes no payload."""
    if len(payload) > MAX_BYTES:
        raise UsageError(f"{len(payload)} bytes is too long", f"a command has up to {MAX_BYTES}")
    try:
        fields = json.loads(payload.decode())
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict) or not fields.keys() & (_LIGHT_KEYS | _OTHER_KEYS):
        if isinstance(fields, dict) and fields.get("wake") is True:
            return [commands.Wake()]
        raise UsageError('a command is JSON, such as {"state": "ON", "brightness": 128}')
    power = fields.get("state", "ON")
    if power not in ("ON", "OFF"):
        raise UsageError('state must be "ON" or "OFF"')
    brightness = _number(fields, "brightness", SCALE)
    fade_ns = round((_number(fields, "transition", duration_s.high) or 0) * 1e9)
    wake = _flag(fields, "wake") is not False

    found: list[commands.Command] = [commands.Reset()] if _flag(fields, "reset") else []
    if (auto := _flag(fields, "auto")) is not None:
        found.append(commands.Auto(auto))
    if (keep_awake := _flag(fields, "keep_awake")) is not None:
        found.append(commands.KeepAwake(keep_awake))
    # The light comes last, so that a switch in the same message does not undo it.
    if power == "OFF":
        found.append(commands.Off(fade_ns))
    elif brightness is not None:
        found.append(commands.Set(("level", to_level(brightness)), fade_ns, wake))
    elif "state" in fields and wake:
        found.append(commands.On(fade_ns))
    return found


def state(device: Device) -> str:
    """Home Assistant ignores a brightness of 0, so level 0 is sent as OFF."""
    event, readings, options = device.event(), device.readings(), device.entry.options
    fields: dict[str, object] = {"state": None}
    if (level := event["level"]) is not None:
        asleep = options.idle and options.idle.wake_from_off and readings.dark
        lit = event["power"] and level and not asleep
        fields = {"state": "ON" if lit else "OFF", "brightness": to_brightness(level)}
    fields |= {key: event[key] for key in ("source", "faults", "error")}
    if options.ambient or options.schedule:
        fields["auto"] = readings.automatic
    if options.idle:
        fields["keep_awake"] = readings.kept_awake
    return json.dumps(fields)
