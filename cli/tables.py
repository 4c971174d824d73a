"""The tables that commands print. The launcher prints `status` with these, so they need no click."""

from collections.abc import Mapping, Sequence
from typing import Any

from backlight.units import plain, show


def table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def status_table(now: Mapping[str, Any]) -> str:
    """`now` has the keys of a Status. A daemon of release 0.1 sends no reason."""
    current = "unknown" if now["current_ma"] is None else show(now["current_ma"], "mA")
    if now["full_scale_ma"] is not None:
        current += f" per string, of {show(now['full_scale_ma'], 'mA')}"
    reason, faults = now.get("reason"), ", ".join(now["faults"])
    rows = [
        ("name", now["name"]),
        ("chip", now["chip"]),
        ("level", plain(now["level"])),
        ("power", "on" if now["power"] else "off"),
        ("set by", f"{now['source']}: {reason}" if reason else now["source"]),
        ("hold", reason and (now["hold"] or "none")),
        ("next", now.get("next_entry")),
        (
            "step",
            "unknown until the next change" if now["step"] is None else f"{now['step']} of {now['steps']}",
        ),
        ("current", current),
        ("faults", f"{faults}; repair, then `backlight reset`" if faults else "none"),
        *(("warning", warning) for warning in now["warnings"]),
    ]
    return table([(name, text) for name, text in rows if text])
