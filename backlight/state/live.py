"""The live record: a file that hands a backlight's State to whoever owns the chip next.

It is rewritten at every change with one small write in place, so a kill cannot tear it. It is valid for one
boot, because it holds monotonic times and describes chips that lose power with the machine.

After a header come the fields that change often, packed, and then a line of JSON. An upgraded daemon reads
its predecessor's record, so keys may be added but never renamed. live_v1.py reads the format before this one.
"""

import json
import os
import struct
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from backlight import lazy_log
from backlight.state import Conditions, Health, Holds, Idle, Light, Period, Seen, State, Wish

log = lazy_log.Logger(__name__)

VERSION = 2
_PACKED = struct.Struct("<ddi????")  # level, chosen level, step, power, zeroed, asked, moving
_MAX_BYTES = 4096

Check = Callable[[Any], Any]  # returns the value, or raises ValueError or TypeError


def _number(low: float, high: float, *types: type) -> Check:
    def check(value: Any) -> Any:
        if type(value) not in types or not low <= value <= high:
            raise ValueError
        return value

    return check


def each(*checks: Check) -> Check:
    return lambda values: tuple(check(value) for check, value in zip(checks, values, strict=True))


def optional(check: Check) -> Check:
    return lambda value: None if value is None else check(value)


def _part(kind: Callable[..., Any], **checks: Check) -> Check:
    """Check a named tuple that was written as an object. A key that it lacks takes its default."""
    return lambda given: kind(**{key: checks[key](value) for key, value in given.items() if key in checks})


def names(values: Any) -> tuple[str, ...]:
    if not isinstance(values, list) or not "".join(values).isprintable():
        raise ValueError
    return tuple(values)


def band(values: Any) -> Any:
    return () if values == [] else each(_number(0, 25, float), _number(0, 25, float))(values)


flag, count, signed = _number(0, 1, bool), _number(0, 2**63, int), _number(-(2**63), 2**63, int)
level, lit_level = _number(0, 100, int, float), _number(5e-324, 100, int, float)
light = _number(2.3, 25, float)  # a logarithm; see ambient.py

_PARTS = {
    "holds": _part(
        Holds,
        **dict.fromkeys(("level", "on", "in_dark", "woken", "fixed", "kept_awake"), flag),
        light=optional(band),
        stirred_ns=count,
        level_before=optional(lit_level),
        lit_before=optional(flag),
    ),
    "idle": _part(Idle, since_ns=count, cap=level, over=flag),
    "light": _part(Light, level=optional(lit_level), settled=optional(light), too_dark=flag),
    "period": _part(
        Period,
        moment=signed,
        level=optional(level),
        start_s=signed,
        progress=_number(0, 1, float),
        last_lit_level=optional(lit_level),
        lit_before=flag,
    ),
    "health": _part(
        Health,
        **dict.fromkeys(("trips", "tripped_ns", "cooled_ns", "resets", "i2c_failures"), count),
        faults=names,
        flashed=flag,
    ),
    "seen": _part(
        Seen, on=flag, parked_step=optional(count), outside_step=count, marks=optional(each(signed, signed))
    ),
}


def header(version: int = VERSION) -> bytes:
    magic = b"backlight live %d\n" % version
    with suppress(OSError), open("/proc/sys/kernel/random/boot_id", "rb") as file:
        return magic + file.read()
    return magic


def read(fd: int) -> State | None:
    """A record that is from another boot, or of the wrong shape in any part, counts as absent."""
    data = os.pread(fd, _MAX_BYTES, 0)
    with suppress(struct.error, ValueError, TypeError, AttributeError, RecursionError):
        if data.startswith(expected := header()):
            return _decode(data[len(expected) :])
        if data and data.startswith(expected := header(1)):
            from backlight.state import live_v1

            return live_v1.decode(data[len(expected) :])
    return None


def _decode(data: bytes) -> State:
    wished, chosen, step, power, zeroed, asked, moving = _PACKED.unpack_from(data)
    notes = json.loads(data[_PACKED.size :].partition(b"\n")[0])
    part = {key: _PARTS[key](value) for key, value in notes.items() if key in _PARTS}.get
    bl_power, holds = signed(notes.get("bl_power", 0)), part("holds", Holds())
    state = State(Wish(lit_level(wished), level(chosen) or None, power, zeroed, bl_power, holds, asked))
    present, claimed = (flag(notes.get(key, False)) for key in ("present", "claimed"))
    state.conditions = Conditions(part("idle"), part("light"), part("period"), present, claimed)
    state.step, state.moving = None if step < 0 else step, moving
    state.health, state.seen = part("health", Health()), part("seen")
    state.stamp = optional(signed)(notes.get("stamp"))
    return state


def _encode_notes(state: State) -> bytes:
    now = state.conditions
    parts = state.wish.holds, now.idle, now.light, now.period, state.health, state.seen
    notes: dict[str, object] = {key: part._asdict() for key, part in zip(_PARTS, parts, strict=True) if part}
    notes.update(present=now.present, claimed=now.claimed, bl_power=state.wish.bl_power, stamp=state.stamp)
    return json.dumps(notes).encode() + b"\n"


class LiveRecord:
    """An open record. It takes over the descriptor; with none, writing does nothing."""

    def __init__(self, fd: int | None = None, found: State | None = None, *, private: bool = False) -> None:
        self.found = found  # what the previous owner left
        self.private = private  # other users cannot see this record
        self.fd, self._header = fd, header()
        self._data, self._notes_of = bytearray(), None  # the whole file, and what its JSON was made from

    def write(self, state: State) -> None:
        if self.fd is None:
            return
        wish = state.wish
        seldom_changed: Any = (
            wish.bl_power,
            wish.holds,
            state.conditions,
            state.health,
            state.seen,
            state.stamp,
        )
        if seldom_changed != self._notes_of:
            self._data = bytearray(self._header + bytes(_PACKED.size) + _encode_notes(state))
            self._notes_of = seldom_changed
        step = -1 if state.step is None else state.step
        _PACKED.pack_into(
            self._data,
            len(self._header),
            wish.level,
            wish.chosen_level or 0.0,
            step,
            wish.power,
            wish.zeroed,
            wish.asked,
            state.moving,
        )
        try:
            os.pwrite(self.fd, self._data, 0)
        except OSError as error:
            log.warning("cannot keep the live record (%s); free some space there", error.strerror)
            with suppress(OSError):
                os.ftruncate(self.fd, 0)  # having no record is better than having an old one

    def close(self) -> None:
        if self.fd is not None:
            fd, self.fd = self.fd, None
            os.close(fd)
