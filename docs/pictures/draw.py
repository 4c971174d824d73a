"""Draws each example board's wiring, and the output of `backlight demo`. Run it with `make pictures`."""

import os
import re
import subprocess
import sys
from collections.abc import Iterator
from html import escape
from pathlib import Path

from backlight import board
from backlight.board import registry
from backlight.bringup.instructions import Connection, connections

FOLDER = Path(__file__).parent

# The sizes are in pixels.
WIDTH, HEIGHT = 760, 550
PITCH, FIRST_PIN_X, OUTER_ROW_Y = 32, 76, 66
PI_BOTTOM_Y, FANNED_OUT_Y, CHIP_TOP_Y = 170, 240, 300
CHIP_BOTTOM_Y, SUPPLY_TOP_Y = 400, 430
CHIP_LEFT_X, CHIP_WIDTH = 60, 640

# The picture brings its own paper, so that it reads the same on light and dark pages.
PAPER, INK, FAINT, BOARD, FIVE_VOLTS = "#fafafa", "#1b1b1b", "#595959", "#dcefdc", "#b00020"
WIRE_COLOURS = ("#0060a8", "#a34a00", "#7b3294", "#00705a")

TERMINAL_COLUMNS, LINE_HEIGHT = 100, 16
SCREEN, LETTERS, LIT, FAULT = "#1b1b1b", "#d8d8d8", "#ffc83d", "#ff8a80"
DEMO_SCENES = "Fade to level 80", "Idle", "A touch", "Night", "Ask for faults"
DEMO_CHIPS = "AW9962E", "AW99703", "kernel"


def text(x: float, y: float, words: object, colour: str = INK, size: int = 13, anchor: str = "middle") -> str:
    style = f'fill="{colour}" font-size="{size}" text-anchor="{anchor}"'
    return f'<text x="{x:g}" y="{y:g}" {style}>{escape(str(words), quote=False)}</text>'


def box(
    x: float, y: float, width: float, height: float, fill: str, outline: str = FAINT, radius: int = 8
) -> str:
    style = f'rx="{radius}" fill="{fill}" stroke="{outline}"'
    return f'<rect x="{x:g}" y="{y:g}" width="{width:g}" height="{height:g}" {style}/>'


def position(pin: int) -> tuple[int, int]:
    return FIRST_PIN_X + PITCH * ((pin - 1) // 2), OUTER_ROW_Y + PITCH * (pin % 2)


def raspberry_pi() -> Iterator[str]:
    yield text(WIDTH / 2, 27, "The Raspberry Pi from above, with its header along the top edge", size=15)
    yield box(30, 42, WIDTH - 60, PI_BOTTOM_Y - 42, BOARD)
    yield box(12, 128, 66, 28, PAPER, radius=3)
    yield text(45, 147, "SD card")


def header(colours: dict[int, str]) -> Iterator[str]:
    """Draw the 40 pins, and fill those that take a wire. Pin 1 is square, as its pad is."""
    for pin in range(1, 41):
        x, y = position(pin)
        ink = FIVE_VOLTS if pin in (2, 4) else FAINT
        yield box(
            x - 11, y - 11, 22, 22, colours.get(pin, PAPER), colours.get(pin, ink), 0 if pin == 1 else 11
        )
        yield text(x, y + 4, pin, PAPER if pin in colours else ink, 12)


def wire(connection: Connection, pin: int, end_x: float, colour: str) -> Iterator[str]:
    x, y = position(pin)
    # A wire from the outer row passes between two pins of the inner row.
    lane_x = x if pin % 2 else x + PITCH / 2
    points = f"{x},{y} {lane_x:g},{y + PITCH / 2:g} {lane_x:g},{PI_BOTTOM_Y + 8} {end_x:g},{FANNED_OUT_Y}"
    style = f'fill="none" stroke="{colour}" stroke-width="3"'
    yield f'<polyline points="{points} {end_x:g},{CHIP_TOP_Y}" {style}/>'
    yield text(end_x + 8, CHIP_TOP_Y - 9, f"{connection.source}, pin {pin}", colour, anchor="start")
    name, _, resistor = connection.chip_pin.partition(", through ")
    yield text(end_x, CHIP_TOP_Y + 22, name, colour, 15)
    if resistor:
        yield box(end_x - 6, FANNED_OUT_Y + 4, 12, 26, PAPER, colour, 0)
        yield text(end_x + 12, FANNED_OUT_Y + 22, f"{resistor} pull-up", colour, anchor="start")


def supply(connection: Connection, x: float) -> Iterator[str]:
    """Draw a supply below the chip, with its own wire to the chip's ground."""
    for end_x, colour, name in ((x - 50, FIVE_VOLTS, connection.chip_pin), (x + 50, INK, "GND")):
        ends = f'x1="{end_x:g}" y1="{CHIP_BOTTOM_Y}" x2="{end_x:g}" y2="{SUPPLY_TOP_Y}"'
        yield f'<line {ends} stroke="{colour}" stroke-width="3"/>'
        yield text(end_x, CHIP_BOTTOM_Y - 10, name, colour, 15)
    yield box(x - 130, SUPPLY_TOP_Y, 260, 50, "#fdeaea")
    yield text(x - 50, SUPPLY_TOP_Y + 17, "+", FIVE_VOLTS, 15)
    yield text(x + 50, SUPPLY_TOP_Y + 17, "−", size=15)
    yield text(x, SUPPLY_TOP_Y + 38, f"Supply: {connection.voltage}", size=15)


def elements(entry: board.Entry) -> Iterator[str]:
    wired = {each.header_pin: each for each in connections(entry) if each.header_pin}
    supplies = [each for each in connections(entry) if each.voltage]
    pins = sorted(wired)  # the chip's pins take the header's order, so that no wires cross
    colours = {
        pin: WIRE_COLOURS[n % len(WIRE_COLOURS)] if wired[pin].source != "ground" else INK
        for n, pin in enumerate(pins)
    }
    summary = [f"{wired[pin].chip_pin} to header pin {pin}" for pin in pins]
    summary += [f"{each.chip_pin} to a supply ({each.voltage})" for each in supplies]
    yield f"<title>{escape(entry.chip.NAME)}: {escape('; '.join(summary))}</title>"
    yield box(0.5, 0.5, WIDTH - 1, HEIGHT - 1, PAPER)
    yield from raspberry_pi()
    yield box(CHIP_LEFT_X, CHIP_TOP_Y, CHIP_WIDTH, CHIP_BOTTOM_Y - CHIP_TOP_Y, "#ececec")
    yield text(WIDTH / 2, CHIP_TOP_Y + 56, entry.chip.NAME, size=18)
    for number, pin in enumerate(pins):
        yield from wire(wired[pin], pin, along_chip(number, len(pins)), colours[pin])
    for number, each in enumerate(supplies):
        yield from supply(each, along_chip(number, len(supplies)))
    yield from header(colours)
    caution = "Wire it with the power off. Pins 2 and 4 carry 5 V, which damages any GPIO."
    yield text(WIDTH / 2, HEIGHT - 40, caution)
    note = "The chip's datasheet has its LEDs, its other parts, and the real order of its pins."
    yield text(WIDTH / 2, HEIGHT - 19, note, FAINT)


def along_chip(number: int, count: int) -> int:
    return CHIP_LEFT_X + round(CHIP_WIDTH * (number + 0.5) / count)


def diagram(entry: board.Entry) -> str:
    size = f'width="{WIDTH}" height="{HEIGHT}" viewBox="0 0 {WIDTH} {HEIGHT}"'
    start = f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="DejaVu Sans, Verdana, sans-serif">'
    return "\n".join([start, *elements(entry), "</svg>\n"])


def diagrams() -> dict[str, str]:
    """Return each wiring diagram by the name of its file."""
    chips = sorted(set(registry.names()) & set(board.examples()))
    entries = {chip: board.load(f"{board.EXAMPLES_DIR}/{chip}.yaml").entry() for chip in chips}
    return {f"{chip}.svg": diagram(entry) for chip, entry in entries.items() if any(connections(entry))}


def demo_lines() -> Iterator[str]:
    """Run the demo, and yield the last frame of each chosen scene, for the chosen chips."""
    command, environment = [sys.executable, "-m", "backlight", "demo"], {"COLUMNS": str(TERMINAL_COLUMNS)}
    output = subprocess.check_output(command, env=os.environ | environment, text=True)
    yield "$ backlight demo"
    for title in DEMO_SCENES:
        (scene,) = re.findall(rf"(?m)^{title}.*\n(?:  .*\n)+", output)
        heading, *bars = scene.splitlines()
        yield from (heading, *(bar for bar in bars if bar.split()[0] in DEMO_CHIPS))


def terminal(lines: list[str]) -> str:
    height = LINE_HEIGHT * len(lines) + 20
    size = f'width="{WIDTH}" height="{height}" viewBox="0 0 {WIDTH} {height}"'
    font = 'font-family="DejaVu Sans Mono, Menlo, Consolas, monospace" font-size="12"'
    parts = [f'<svg xmlns="http://www.w3.org/2000/svg" {size} {font} fill="{LETTERS}">']
    parts.append(box(0.5, 0.5, WIDTH - 1, height - 1, SCREEN))
    for number, line in enumerate(lines):
        words = escape(line, quote=False).replace(" ", "\N{NO-BREAK SPACE}")  # SVG merges ordinary spaces
        words = re.sub("#+", rf'<tspan fill="{LIT}">\g<0></tspan>', words)
        words = re.sub(r"reports\s.*", rf'<tspan fill="{FAULT}">\g<0></tspan>', words)
        parts.append(f'<text x="14" y="{22 + LINE_HEIGHT * number}">{words}</text>')
    return "\n".join([*parts, "</svg>\n"])


def pictures() -> dict[str, str]:
    return diagrams() | {"demo.svg": terminal(list(demo_lines()))}


if __name__ == "__main__":
    for name, picture in pictures().items():
        (FOLDER / name).write_text(picture, encoding="utf-8")
