"""The docs' examples run, their links lead somewhere, and no board key is left out."""

import re
from pathlib import Path

import pytest

from backlight import board
from backlight.board import registry
from backlight.board.options import BoardOptions, Options
from backlight.schema import Group, Shape
from backlight.testing import Rig
from backlight.wiring import I2cKeys, LineKeys, PwmKeys

ROOT = Path(__file__).parents[2]
PIN_KINDS = LineKeys, PwmKeys, I2cKeys
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def keys(kind):
    while isinstance(kind, Shape) and hasattr(kind, "kind"):
        kind = kind.kind
    if isinstance(kind, type) and issubclass(kind, Group):
        for name, field in kind.declared().items():
            yield name
            yield from keys(field.kind)


def words_in_code(text):
    return set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", text))))


def section(page, title):
    return re.search(rf"(?ms)^## {title}\b.*?(?=^## |\Z)", (ROOT / "docs/reference" / page).read_text())[0]


@pytest.mark.parametrize("chip", registry.names())
def test_a_chips_own_section_names_each_of_its_keys(chip):
    """The keys inside a pin, and inside `circuit`, are the same for every chip, and have their own places."""
    driver = registry.find(chip)
    for name, field in driver.SETTINGS.declared().items():
        inner = set(keys(field.kind))
        if name == "circuit":
            assert inner - words_in_code((ROOT / "docs/reference/circuit.md").read_text()) == set()
        else:
            own = {name, *inner} - {key for kind in PIN_KINDS for key in keys(kind)}
            assert (own | {name}) - words_in_code(section("chips.md", driver.NAME)) == set()


@pytest.mark.parametrize("kind", [Options, BoardOptions, *PIN_KINDS])
def test_the_other_keys_are_on_the_page_of_their_feature(kind):
    pages = dict.fromkeys(["idle", "ambient", "schedule"], "automation.md") | {"mqtt": "mqtt.md"}
    for name, field in kind.declared().items():
        assert name in words_in_code((ROOT / "docs/reference/boards.md").read_text())
        text = (ROOT / "docs/reference" / pages.get(name, "boards.md")).read_text()
        assert set(keys(field.kind)) - words_in_code(text) == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_board_files(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []
    for text in blocks(page, "yaml"):
        if re.search(r"^backlights:", text, re.MULTILINE):
            assert board.parse(text.encode()).entries


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_to_sections(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#([^)]+)", page.read_text()):
        headings = re.findall(r"(?m)^#+ (.*)", (page.parent / (file or page.name)).read_text())
        assert anchor in [
            re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
        ], file


def test_python_examples(monkeypatch, capsys):
    first, second = blocks(ROOT / "docs/reference/python.md", "python")
    monkeypatch.setattr("backlight.open", Rig("aw99703").open, raising=False)
    exec(first, {})
    assert capsys.readouterr().out.startswith("45.0 True\n")
    exec(second, {})
