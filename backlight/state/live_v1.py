"""Reads the live record of releases 0.1 and 0.2, so that an upgrade moves no pin.

That record holds the output and who set it, with the holds beside them. This takes it apart into a wish and
conditions that give the same output.
"""

import json
import struct
from typing import Any

from backlight.state import (
    AMBIENT,
    SCHEDULE,
    UNCAPPED,
    USER,
    Conditions,
    Health,
    Holds,
    Idle,
    Light,
    Period,
    Seen,
    State,
    Wish,
)
from backlight.state.live import band, count, each, flag, level, light, lit_level, names, optional, signed

_PACKED = struct.Struct("<dddi??12s")  # level, last lit level, idle's cap, step, power, moving, source


def decode(data: bytes) -> State:
    shown, last_lit, cap, step, power, moving, source = _PACKED.unpack_from(data)
    output = level(shown), power, level(cap)
    if (source := source.rstrip(b"\0").decode()) not in (USER, AMBIENT, SCHEDULE):
        raise ValueError
    note = json.loads(data[_PACKED.size :].partition(b"\n")[0]).get
    chosen = None if note("automatic") == lit_level(last_lit) else last_lit
    state = State(Wish(shown or last_lit, chosen, power, not shown, signed(note("bl_power", 0)), asked=True))
    if (automation := note("automation")) is not None:
        _add_automation(state, automation.get, output, source)
    state.step, state.moving, state.stamp = (
        None if step < 0 else step,
        moving,
        optional(signed)(note("stamp")),
    )

    trips, tripped_ns = each(count, count)(note("trips", (0, 0)))
    counts = (count(note(key, 0)) for key in ("cool_ns", "resets", "i2c_failures"))
    state.health = Health(names(note("faults", [])), trips, tripped_ns, flag(note("flashed", False)), *counts)
    parked = count(note("parked_step", 0))
    state.seen = Seen(step > 0 or (power and not parked), parked, count(note("outside_step", 0)))
    return state


def _add_automation(state: State, note: Any, output: tuple[float, bool, float], source: str) -> None:
    (shown, power, cap), wish = output, state.wish
    switched, chosen = flag(note("switched", False)), flag(note("chosen", False))
    held_light, settled = optional(band)(note("band")), optional(light)(note("light"))
    entry = optional(each(signed, optional(level)))(note("entry"))
    idle_since_ns = optional(count)(note("idle_since_ns"))
    last_output = optional(each(level, flag, level))(note("seen")) or output
    if last_output != output and source == USER:  # a command ran while there was no daemon
        if cap == UNCAPPED:
            switched, idle_since_ns = True, None
        if shown != last_output[0]:
            chosen, held_light = True, ()

    holds = Holds(
        level=chosen and bool(shown),
        light=held_light if shown else None,
        on=switched and power,
        woken=flag(note("visit", False)),
        fixed=flag(note("fixed", False)),
        kept_awake=flag(note("kept_awake", False)),
        level_before=level(note("found_level", 0)) or None,
        lit_before=flag(note("found_lit", False)),
    )
    off_by_schedule = entry is not None and source == SCHEDULE and not switched
    state.wish = wish.but(power=power or off_by_schedule, holds=holds)
    state.conditions = Conditions(
        None if idle_since_ns is None else Idle(idle_since_ns, cap),
        None if settled is None else Light(wish.level if source == AMBIENT else None, settled),
        entry and Period(entry[0], entry[1], signed(note("entry_start_s", 0))),
    )
