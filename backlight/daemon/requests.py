"""The socket's language: one request to a line, one answer to each. See docs/reference/protocol.md."""

import json
import shlex
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass

from backlight.board import no_such_backlight
from backlight.core import commands, selftest_plan
from backlight.core.values import parse_fade_ns, parse_value
from backlight.daemon.device import Device
from backlight.errors import BacklightError, UsageError
from backlight.units import Integer, boolean, plain, quote, suggest

Reply = Callable[[str], object]

_OPTIONS = {
    "list": (),
    "get": ("device",),
    "show": ("device",),
    "set": ("device", "fade", "wake"),
    "on": ("device", "fade"),
    "off": ("device", "fade"),
    "toggle": ("device", "fade"),
    "auto": ("device",),
    "wake": ("device",),
    "keep-awake": ("device", "program"),
    "flash": ("device",),
    "status": ("device",),
    "reset": ("device",),
    "registers": ("device", "faults"),
    "watch": ("device",),
    "check": (),  # internal: it serves `backlight check`, and may change
    "selftest": (
        "device",
        "step",
        "string",
        "dark",
    ),  # internal: it serves `backlight selftest`, and may change
}
# Our Python API's own options, which may change. `progress` asks for a line "ok running" before the answer
# to a fade, and `status` for events that hold a whole Status.
_INTERNAL_OPTIONS = ("progress", "status")


@dataclass(frozen=True)
class Request:
    verb: str
    value: str
    options: dict[str, str]


def parse(line: bytes) -> Request:
    try:
        text = line.decode()
        verb, *words = (shlex.split(text) if "'" in text or '"' in text else text.split()) or [""]
    except ValueError:
        raise UsageError("a request is UTF-8 text with its quotes closed, such as `set 40`") from None
    if verb not in _OPTIONS:
        raise UsageError(f"{quote(verb)} is not a request", suggest(verb, _OPTIONS))
    if verb == "set" and not words:
        raise UsageError("set needs a value, as in `set 40`")
    value = words.pop(0) if verb == "set" else ""
    options = {}
    for word in words:
        name, equals, setting = word.partition("=")
        if not equals or name not in _OPTIONS[verb] + _INTERNAL_OPTIONS or name in options:
            takes = " and ".join(f"{name}=..." for name in _OPTIONS[verb]) or "nothing"
            raise UsageError(f"{quote(word)} is out of place", f"{verb} takes {takes}")
        options[name] = setting
    return Request(verb, value, options)


def outcome(error: BacklightError | None) -> str:
    return "ok" if error is None else f"error {error.kind} {' '.join(str(error).splitlines())}"


def find(devices: Mapping[str, Device], name: str | None) -> Device:
    """Return the named device, or the board's first. The keys of `devices` are lower-case names."""
    if name is None:
        return next(iter(devices.values()))
    if name.lower() not in devices:
        raise no_such_backlight(name, [device.name for device in devices.values()])
    return devices[name.lower()]


def answer(request: Request, devices: Mapping[str, Device], reply: Reply) -> None:
    """Call `reply` once, now or later, or raise. The server has `watch` and `keep-awake`."""
    verb, device = request.verb, find(devices, request.options.get("device"))
    if verb in ("get", "show", "status") and device.defers(lambda: _answer_late(request, device, reply)):
        return
    if verb == "get":
        reply(f"ok {plain(device.require().decision.level)}")
    elif verb in ("list", "show", "status", "registers", "check"):
        reply(f"ok {json.dumps(_report(request, device, devices))}")
    elif verb == "selftest":
        _selftest(request.options, device, reply)
    else:
        device.command(_command(request), lambda error: reply(outcome(error)))


def _answer_late(request: Request, device: Device, reply: Reply) -> None:
    try:
        answer(request, {device.key: device}, reply)
    except BacklightError as error:
        reply(outcome(error))


def _selftest(options: Mapping[str, str], device: Device, reply: Reply) -> None:
    """With no step, answer with the plan. Step 0 ends the test, unless it comes with `dark`."""
    if "step" not in options:
        reply(f"ok {json.dumps(selftest_plan.make(device.require())._asdict())}")
        return
    try:
        step, string = (Integer(0, 2**31)(options.get(name, "0")) for name in ("step", "string"))
    except ValueError as error:
        raise UsageError(f"selftest: {error}") from None
    command = commands.ShowStep(step, string or None) if step or "dark" in options else commands.EndTest()
    device.command(command, lambda error: reply(outcome(error)))


def _flag(request: Request, name: str) -> bool:
    try:
        return boolean(request.options.get(name, "false"))
    except ValueError as error:
        raise UsageError(f"{name}: {error}") from None


def _command(request: Request) -> commands.Command:
    fade_ns = parse_fade_ns(request.options.get("fade"))
    if request.verb != "set":
        return commands.named(request.verb, fade_ns)
    value = parse_value(request.value)
    return commands.Set(value, fade_ns, "wake" not in request.options or _flag(request, "wake"))


def _report(request: Request, device: Device, devices: Mapping[str, Device]) -> object:
    if request.verb == "list":
        return [_summary(each) for each in devices.values()]
    if request.verb == "check":
        hooks = device.hooks
        own = {name: [asdict(found) for found in hooks.ask(each)] for name, each in devices.items()}
        return hooks.origin | {"daemon": [asdict(found) for found in hooks.ask(None)], "backlights": own}
    if request.verb == "status":
        return asdict(device.status())
    if request.verb == "show":
        decision = device.require().decision
        return {"name": device.name, "level": decision.level, "power": decision.power}
    return device.require().registers(faults=_flag(request, "faults"))


def _summary(device: Device) -> dict[str, object]:
    event = device.event()
    chip = device.entry.chip.NAME.lower()
    state = {key: event[key] for key in ("level", "power", "error", "faults")}
    return {"name": device.name, "chip": chip} | state | {"warnings": device.troubles()}
