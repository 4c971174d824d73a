"""The worked example of docs/contributing/adding-a-chip.md, installed as a plug-in and used as it says."""

import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from backlight.errors import UsageError
from tests.support.rigs import Bench, near

DOCS = Path(__file__).parents[2] / "docs"


def block(language):
    return re.search(
        rf"(?ms)^```{language}\n(.*?)^```", (DOCS / "contributing/adding-a-chip.md").read_text()
    )[1]


@pytest.fixture(autouse=True)
def plug_in(tmp_path, monkeypatch):
    """It is a package, with a module `trace` that has nothing to do with us."""
    (package := tmp_path / "ex200").mkdir()
    shutil.copy(DOCS / "examples/ex200.py", package / "__init__.py")
    (package / "trace.py").write_text("")
    ((group, points),) = tomllib.loads(block("toml"))["project"]["entry-points"].items()
    (info := tmp_path / "ex200-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: ex200\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[{group}]\nex200 = {points['ex200']}\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    yield package / "__init__.py"
    sys.modules.pop("ex200", None)


def conformance(*options):
    Path("test_ex200.py").write_text(block("python"))
    command = [sys.executable, "-m", "pytest", "-q", "-p", "pytest_timeout", *options]
    return subprocess.run(command, capture_output=True, text=True)


def test_it_passes_the_conformance_suite(monkeypatch):
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    done = conformance()
    assert done.returncode == 0, done.stdout


def test_the_suite_catches_a_driver_that_enables_before_it_sets_the_level(plug_in, monkeypatch):
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    level_first = (
        "        if step and image[LEVEL] != step:\n            self._registers.write(LEVEL, [step])\n"
    )
    before, after = plug_in.read_text().split(level_first)
    plug_in.write_text(before + after.replace("\n    def reset", f"{level_first}\n    def reset"))
    assert re.search(r"FAILED .*test_switching_on_never_overshoots", conformance("-x").stdout)


def test_a_failure_says_where_the_driver_was_interrupted(plug_in, monkeypatch):
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    write = "            self._registers.write(LEVEL, [step])\n"
    careless = f"            try:\n    {write}            except KeyboardInterrupt:\n                pass\n"
    plug_in.write_text(text := plug_in.read_text().replace(write, careless))
    line = text[: text.index(write)].count("\n") + 1
    where = rf"struck `on` at chance \d+,\n.* after (read|write) .*\n.* in apply\(\) at \S*ex200\S*:{line}\n"
    assert re.search(where, conformance("-x", "-k", "test_ctrl_c").stdout)


def test_the_self_test_claims_no_id_and_no_faults_that_it_did_not_read(plug_in, cli):
    Path("board.yaml").write_text("backlights: {a: {chip: ex200, current: 10mA}}")
    assert "its ID reads as EX200" in cli("-b board.yaml --fake selftest").stdout
    plug_in.write_text(
        plug_in.read_text().replace('"ID"', '"SPARE"').replace("def read_faults", "def unused")
    )
    report = cli("-b board.yaml --fake selftest").stdout
    assert re.search(r"pass +chip +it answers, and its 3 registers read back\n", report)
    assert re.search(r"unverified +faults", report)


def test_the_pages_commands(cli):
    init, check, trace, selftest = (cli(line.removeprefix("backlight ")) for line in block("sh").splitlines())
    assert re.search(r"GPIO2 +header pin 3 +SDA.*Pull SDA and SCL up", init.stdout, re.DOTALL)
    assert "its 3 registers read back" in selftest.stdout
    assert "20mA per string" in check.stdout
    assert "ON: on; FULL_SCALE: 20mA" in trace.stderr
    assert re.search(r"LEVEL +29 +\* 29 of 255", cli("-b board.yaml --fake registers").stdout)


def test_its_faults_are_latched_and_a_lost_level_is_put_back():
    with Bench("chip: ex200, current: 11mA", level=100) as bench:
        bench.chip.inject("open", 2)
        assert bench.light.status().faults == ("string-2-open",)
        bench.chip.inject("power-cycle")
        bench.controller.check(repair=True)
        assert bench.chip.string_currents_ma == (near(10), 0)


@pytest.mark.parametrize(
    ("default", "address", "accepted"),
    [
        ("default=0x38", "38", None),
        ("default=0x38", "56", 0x38),
        ("hint='0x38'", "39", None),
        ("hint=''", "0x39", 0x39),
    ],
)
def test_an_address_without_its_0x_is_refused(plug_in, default, address, accepted):
    plug_in.write_text(plug_in.read_text().replace("default=0x2C", default).replace(", default=I2c()", ""))
    keys = f"chip: ex200, current: 4mA, i2c: {{address: {address}}}"
    if accepted:
        with Bench(keys) as bench:
            assert bench.chip.wires[0].address == accepted
    else:
        with pytest.raises(UsageError, match=f"i2c.address: {address} is decimal here; write 0x{address} "):
            Bench(keys)
