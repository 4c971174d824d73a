"""The pictures are current, and the wiring diagrams agree with `init`."""

import re
import runpy
from pathlib import Path
from xml.etree import ElementTree

import pytest

from backlight.bus.linux import sysfs
from tests.support.host import run_here

DOCS = Path(__file__).parents[2] / "docs"
DRAW = runpy.run_path(str(DOCS / "pictures/draw.py"))
DIAGRAMS = DRAW["diagrams"]()


def test_the_files_are_current():
    files = {path.name: path.read_text(encoding="utf-8") for path in DOCS.glob("pictures/*.svg")}
    assert files == DRAW["pictures"](), "run `make pictures`, and look at the result"


@pytest.mark.parametrize("name", DIAGRAMS)
def test_each_wire_joins_the_pins_that_init_names(name, monkeypatch, tmp_path):
    monkeypatch.setattr(sysfs, "SYS", str(tmp_path))
    monkeypatch.setattr(sysfs, "DEV", str(tmp_path))
    current = "" if name == "gpio.svg" else "--current 20mA"
    printed = run_here(f"init {Path(name).stem} {current} -o -")[2]
    picture = ElementTree.fromstring(DIAGRAMS[name])

    def label_at(point):
        x, y = map(float, point.split(","))
        labels = picture.iterfind("{*}text")
        return next(t.text for t in labels if float(t.get("x")) == x and 0 < float(t.get("y")) - y < 30)

    wires = [line.get("points").split() for line in picture.iterfind("{*}polyline")]
    drawn = {(label_at(points[0]), label_at(points[-1])) for points in wires}
    assert drawn == set(re.findall(r"(?m)^  \S+ +header pin (\d+) +(\w+)", printed))
    words = {label.text for label in picture.iterfind("{*}text")}
    supplies = re.findall(r"(?m)^  supply +(.+?)  +(.+)$", printed)
    assert supplies
    assert all({f"Supply: {voltage}", pin} <= words for voltage, pin in supplies)
    assert ("10kΩ pull-up" in words) == ("STATUS" in words)
    assert f"](../pictures/{name})" in (DOCS / "reference/chips.md").read_text()
