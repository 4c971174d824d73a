"""Doubts about a backlight's automation, for `backlight check` and for the daemon's warnings."""

import ctypes
import glob
import os
import time
from collections.abc import Iterator
from contextlib import suppress

from backlight.board import Board, Entry
from backlight.board.automation import Change
from backlight.board.location import Location
from backlight.board.options import Options
from backlight.guide import Finding, failure, passed, warning
from backlight.schema import Place
from backlight.units import plain

RTC = "/sys/class/rtc/rtc*/since_epoch"
_RTC_AGREES_S = 300
_TIME_ERROR = 5  # what adjtimex() returns until something has synchronised the clock
_DAY_S = 86_400
_EARLIEST_NOON_H, _LATEST_NOON_H = 10, 16  # no time zone puts noon outside these hours


def of_board(options: Options) -> Iterator[Finding]:
    """The checks that need only the board file."""
    if options.schedule and all(change.level == 0 for change in _changes(options)):
        but = ", except input for a while" if options.idle else ""
        message = f"every entry is `off`, so nothing lights the panel again{but}"
        yield warning("schedule", message, "add an entry such as `07:00: on`")
    for topic, level in dict.fromkeys(_lit_levels(options)):
        limit = min(max(level, options.min_level), options.max_level)
        if limit != level:
            key = "min_level" if limit > level else "max_level"
            message = f"{key} turns its level {plain(level)} into {plain(limit)}"
            yield warning(topic, message, f"write `{plain(limit)}%` there")


def advice(board: Board, entry: Entry) -> Iterator[Finding]:
    """What `check` says beyond the daemon's warnings."""
    options = entry.options
    decided = Place(entry.source, "", 0, []).find("idle.wake_from_off").node.text
    if options.idle and board.options.mqtt and not decided:
        message = (
            "after Home Assistant switches the panel off, a tap leaves it dark and presses an unseen button"
        )
        yield warning("idle", message, "add `wake_from_off: true` to `idle`, or `false` if you want that")
    if board.options.location and any(moment.follows_sun for moment, _ in options.schedule or ()):
        yield _sun(board.options.location)


def _sun(location: Location) -> Finding:
    from backlight.daemon.automation.sun import daylight

    sunrise_s, sunset_s, sets = daylight(location, time.time())
    noon_s = (sunrise_s + sunset_s) // 2
    rise, noon, fall = (
        time.strftime("%H:%M %Z", time.localtime(at_s)) for at_s in (sunrise_s, noon_s, sunset_s)
    )
    if not _EARLIEST_NOON_H <= time.localtime(noon_s).tm_hour < _LATEST_NOON_H:
        remedy = "check the time zone, and that a longitude west of Greenwich is negative"
        return warning("location", f"the sun is highest there at {noon}", remedy)
    if not sets:
        return passed("location", f"the sun does not set today, so sunset is skipped and sunrise is {rise}")
    if sunrise_s == sunset_s:
        return passed("location", f"the sun does not rise today, so sunrise and sunset are {noon}")
    return passed("location", f"today the sun rises at {rise} and sets at {fall}")


def _changes(options: Options) -> Iterator[Change]:
    return (change for _, changes in options.schedule or () for change in changes)


def _lit_levels(options: Options) -> Iterator[tuple[str, float]]:
    yield from (("schedule", change.level) for change in _changes(options) if change.level)
    if options.idle and options.idle.dim_after_s and options.idle.dim_to:  # the defaults suit any limits
        yield "idle.dim_to", options.idle.dim_to
    if options.ambient and options.ambient.curve:
        yield from (("ambient.curve", level) for _, level in options.ambient.curve)


def of_machine(options: Options) -> Iterator[Finding]:
    """Look at the sensor and the inputs, as the daemon would. This blocks, so the daemon must not call it."""
    if options.ambient:
        from backlight.daemon.automation import sensor

        yield sensor.examine(sensor.Source.of(options.ambient))
    if options.idle:
        from backlight.daemon.automation import inputs

        yield inputs.examine(sensed=options.idle.presence is not None)
    if options.follow_display:
        from backlight.daemon.automation import connector

        yield connector.examine(options.display_name)


def of_clock() -> Iterator[Finding]:
    now, remedy = time.strftime("%Y-%m-%d %H:%M"), "join a network, and run `sudo timedatectl set-ntp true`"
    remedy += "; with no network, it needs an RTC with a battery"
    if time.time() < os.stat(__file__).st_mtime - _DAY_S:
        yield failure("clock", f"it reads {now}, which is before this program was installed", remedy)
    elif not (_synchronised() or _kept_by_rtc()):
        yield warning("clock", f"it reads {now}, but nothing has set it since the boot", remedy)
    else:
        yield passed("clock", f"it reads {now}")
    if (zone := time.strftime("%Z")) == "UTC":
        remedy = "unless you mean that, run `sudo timedatectl set-timezone Europe/Paris`, with your own zone"
        yield warning("time zone", "the schedule follows UTC", remedy)
    else:
        yield passed("time zone", f"the schedule follows {zone}")


def _kept_by_rtc() -> bool:
    """Having an RTC proves nothing: every Pi 5 has one, which starts from 1970 if it has no battery."""
    for path in glob.glob(RTC):
        with suppress(OSError, ValueError), open(path) as file:
            if abs(int(file.read()) - time.time()) < _RTC_AGREES_S:
                return True
    return False


def _synchronised() -> bool:
    from backlight.bus import libc

    with suppress(OSError):  # a struct timex of zeros only asks
        return libc.call("adjtimex", ctypes.create_string_buffer(512)) != _TIME_ERROR
    return False
