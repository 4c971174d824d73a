"""The picture of who wins is a real run of the daemon. With REDRAW=1, this test draws it again."""

import os
from itertools import groupby
from pathlib import Path

from tests.support.automated import board, panel_fixture  # noqa: F401

PICTURE = Path(__file__).parents[4] / "docs/reference/who-wins.svg"
BOARD = board(
    "idle: {dim_after: 4min, off_after: 7min, wake_from_off: true}",
    "ambient: {sensor: bh1750, curve: {20lx: 55%, 200lx: 80%}, smoothing: 0s}",
    "schedule: {07:00: 100%, 22:30: 35%, 22:45: off}",
    chip="chip: aw9962e, pwm: GPIO18, r_set: 10",
)
TAPS = (1, 4, 7, 10, 13, 16, 19, 25, 28, 31, 42, 50)  # in minutes after 22:00
COMMANDS = {11: "set 90", 17: "auto", 22: "off"}
LAMP_OFF = 5
NOTES = {
    LAMP_OFF: "a lamp goes off",
    25: "a tap wakes it",
    30: "22:30: 35%",
    35: "idle dims",
    38: "darkens",
}
NOTES |= {45: "22:45: off", 50: "awake for a while"}
COLOURS = {"user": "#e69f00", "ambient": "#56b4e9", "schedule": "#009e73", "idle": "#999999"}
LEFT, TOP, BOTTOM, PER_MINUTE = 60, 70, 250, 11.5  # in pixels


def run(panel):
    """Return the source and the percentage of full current, in each minute."""
    touch, minutes = panel.plug(), []
    panel.light(200)
    panel.boot(BOARD, at="2025-01-15 22:00")
    for minute in range(60):
        if minute == LAMP_OFF:
            panel.light(20)
        if minute in COMMANDS:
            panel.ask(COMMANDS[minute])
        if minute in TAPS:
            touch.tap()
        panel.until(f"2025-01-15 22:{minute:02}:59")
        status = panel.virtual.status()
        minutes.append((status["source"], round(100 * panel.model.current_ma / status["full_scale_ma"])))
        panel.run(1)
    return minutes


def x(minute):
    return LEFT + minute * PER_MINUTE


def y(level):
    return BOTTOM - (BOTTOM - TOP) * level / 100


def text(at_x, at_y, words, anchor="middle"):
    return f'<text x="{at_x:g}" y="{at_y:g}" text-anchor="{anchor}">{words}</text>'


def box(at_x, at_y, width, height, fill):
    return f'<rect x="{at_x:g}" y="{at_y:g}" width="{width:g}" height="{height:g}" fill="{fill}"/>'


def elements(minutes):
    yield "<title>The level through one hour, coloured by what set it</title>"
    yield box(0, 0, 780, 345, "#fafafa")
    for level in (0, 50, 100):
        yield box(LEFT, y(level), 60 * PER_MINUTE, 1, "#dddddd") + text(
            LEFT - 8, y(level) + 4, f"{level}%", "end"
        )
    start = 0
    for (source, level), group in groupby(minutes):
        length = len(list(group))
        yield box(x(start), y(level), length * PER_MINUTE, BOTTOM - y(level) + 5, COLOURS[source])
        start += length
    notes = NOTES | {minute: f"$ {command}" for minute, command in COMMANDS.items()}
    for number, (minute, words) in enumerate(sorted(notes.items())):
        row_y = 20 + number % 2 * 20
        yield box(x(minute), row_y + 4, 1, BOTTOM - row_y - 4, "#777777")
        yield text(x(minute), row_y, words)
    yield text(LEFT - 8, BOTTOM + 23, "taps", "end")
    yield from (f'<circle cx="{x(minute):g}" cy="{BOTTOM + 19}" r="3.5"/>' for minute in TAPS)
    yield from (text(x(at), BOTTOM + 45, f"{22 + at // 60}:{at % 60:02}") for at in range(0, 61, 10))
    yield text(LEFT + 130, 327, "status says: set by", "end")
    for number, (source, colour) in enumerate(COLOURS.items()):
        yield box(at_x := LEFT + 145 + number * 110, 316, 14, 14, colour) + text(
            at_x + 20, 327, source, "start"
        )


def test_the_picture_is_current(panel):
    style = 'font-family="DejaVu Sans, Verdana, sans-serif" font-size="12" fill="#1b1b1b"'
    start = f'<svg xmlns="http://www.w3.org/2000/svg" width="780" height="345" viewBox="0 0 780 345" {style}>'
    picture = "\n".join([start, *elements(run(panel)), "</svg>\n"])
    if os.environ.get("REDRAW"):
        PICTURE.write_text(picture)
    assert PICTURE.read_text() == picture, "run this test with REDRAW=1, and look at the result"
