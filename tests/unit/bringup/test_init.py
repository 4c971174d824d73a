import io
import os
import re
import shlex
import sys
from pathlib import Path

import pytest

from backlight import board, paths
from backlight.board import registry
from backlight.bus import Line, PwmOutput, pi
from backlight.bus.linux import sysfs
from backlight.cli.main import main
from backlight.driver import Driver
from backlight.errors import BacklightError, UsageError
from backlight.wiring import wires

CHIPS = ("anx6923", "aw9656", "aw9962e", "aw99703", "oz9906")


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(paths, "SYSTEM_BOARD", f"{tmp_path}/etc/backlight/board.yaml")
    monkeypatch.setattr(pi, "CONFIG_TXT", f"{tmp_path}/config.txt")
    monkeypatch.setattr(sysfs, "SYS", f"{tmp_path}/sys")
    monkeypatch.setattr(sysfs, "DEV", f"{tmp_path}/dev")

    def run(line, typed=None):
        monkeypatch.setattr(sys, "stdin", io.StringIO() if typed is None else Terminal(typed))
        assert not main.main(shlex.split(line), standalone_mode=False)
        return capsys.readouterr()

    return run


def written():
    return board.load().entry()


def next_commands(out):
    return [line.strip() for line in out.split("Then:\n")[1].splitlines()]


@pytest.mark.parametrize("where", ["", "-o 'my board.yaml'", "-b other.yaml"])
@pytest.mark.parametrize("chip", CHIPS)
def test_the_printed_commands_work(run, chip, where):
    out = run(f"--fake init {chip} --current 20mA {where}").out
    check, selftest, set_ = (line.removeprefix("backlight ") for line in next_commands(out))
    assert "0 failures" in run(check).out
    assert " 0 failed" in run(selftest).out
    run(set_)
    assert run(set_.replace("set 40", "get")).out == "40\n"


def test_the_service_comes_after_new_wiring_is_proved_and_first_for_a_working_display(run, monkeypatch):
    trials, install = ["backlight check", "backlight selftest", "backlight set 40"], "sudo backlight install"
    assert next_commands(run("init pwm").out) == [*trials, install]
    assert next_commands(run("init kernel --force").out) == [install, *trials]
    monkeypatch.setenv("BACKLIGHT_BOARD", "mine.yaml")  # which the service would not read
    assert next_commands(run("init pwm").out) == trials


@pytest.mark.parametrize(
    ("arguments", "ohms", "finer"),
    [
        ("aw9656 --current 20mA", 8200, "8.06kΩ"),  # 7,936; the datasheet's 7.5k would give 21.2 mA
        ("aw9656 --current 25mA", 6800, "6.49kΩ"),
        ("aw9962e --current 20mA", 10, None),
        ("aw9962e --current 20mA --strings 3", 3.6, "3.4Ω"),
        ("aw9962e --current 21mA", 10, "9.53Ω"),
        ("anx6923 --current '20 mA'", 62_000, "61.9kΩ"),
        ("OZ9906GN --current 0,12A", 4.3, "4.22Ω"),
    ],
)
def test_the_resistor(run, arguments, ohms, finer):
    out = run(f"init {arguments}").out
    assert written().settings.r_set_ohm == ohms
    assert re.findall(r"E96 value (\S+)", out) == [finer] * bool(finer)


@pytest.mark.parametrize("chip", CHIPS)
def test_the_current_is_never_above_that_wanted(run, chip):
    for tenths in range(60, 250, 13):
        text = run(f"init {chip} --current {tenths / 10}mA -o -").out
        assert 0.85 < board.parse(text.encode()).entry().driver().full_scale_ma / (tenths / 10) <= 1 + 1e-9
    assert not os.path.exists(paths.SYSTEM_BOARD)


def test_spellings_and_other_keys(run):
    run(
        "init anx6923 --r-set '61,9 kΩ' --enable 'gpio 5' --pwm BCM13 "
        "--set pwm.frequency=2khz --set Min-Level=5% --name lid"
    )
    entry = written()
    assert (entry.name, entry.settings.r_set_ohm, entry.options.min_level) == ("lid", 61_900, 5)
    assert wires(entry.settings) == {"enable": Line(5), "pwm": PwmOutput(13)}
    assert entry.settings.pwm.frequency_hz == 2000
    run(
        "init aw99703 --force --current 20mA --enable none --strings [1,3] "
        "--set 'flash={current: 40mA, timeout: 0.3s}'"
    )
    settings = written().settings
    assert (settings.enable, settings.strings, settings.flash.timeout_ms) == (None, (1, 3), 300)
    run("init aw9962e --force --r-set 10 --set pwm.chip=extra.pwm --set pwm.channel=1")
    assert written().settings.pwm.wire == PwmOutput(None, "extra.pwm", 1)


def test_wiring_and_cautions(run):
    out = run("init oz9906 --r-set 4R7 --enable 4").out
    rows = re.findall(r"GPIO(\d+) +header pin (\d+) +(\w+)", out)
    assert rows == [("4", "7", "ENA"), ("25", "22", "STATUS"), ("12", "32", "PWM")]
    assert re.search(r"3\.3V +header pin 17 +STATUS, through 10kΩ\n", out)
    assert re.search(r"supply +7V to 16V +VCC\n", out)
    assert "5 V VREF" in out
    assert "GPIO4 is pulled up at boot" in out
    assert "  [all]\n  dtoverlay=pwm,pin=12,func=4\n" in out
    assert "# R_ISEN, as fitted: 106mA per string" in Path(paths.SYSTEM_BOARD).read_text()


def test_the_header_marks_each_wired_pin(run):
    out = run("init aw99703 --current 20mA --enable 21").out
    picture = out[out.index("Seen from above") : out.index("  * ")]
    assert picture.isascii()
    assert max(map(len, picture.splitlines())) <= 80
    above, _, outer, inner, _, below = picture.splitlines()[3:9]
    marked = []
    for first, pins, numbers in ((1, inner, below), (2, outer, above)):
        for place, pin in enumerate(re.finditer(r" \. |\[#]", pins)):
            if pin[0] == "[#]":
                marked.append(first + 2 * place)
                assert int(numbers[pin.start() : pin.end()]) == marked[-1]
    assert marked == [3, 5, 6, 40]


def test_config_lines_suit_what_is_there(run):
    Path("config.txt").write_text("dtparam=audio=on\ndtparam=i2c_arm=on\ndtoverlay=pwm\n")
    err = run("init anx6923 --r-set 62k -o -").err
    assert re.search(r"change line 3 of \S+ to `dtoverlay=pwm-2chan,pin=18,func=2,pin2=19,func2=2`", err)
    assert "audio=off on line 1" in err
    Path("config.txt").write_text("dtparam=i2c_arm=on\ndtoverlay=pwm\n")
    for chip in ("aw9962e", "aw99703"):
        err = run(f"init {chip} --current 20mA -o -").err
        assert "is already on line" in err
        assert "reboot" not in err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        *((chip, "no default; give it like --current") for chip in CHIPS),
        ("", "use one of: anx6923"),
        ("aw9565 --current 20mA", "did you mean aw9656"),
        ("aw9364 --current 20mA", "`aw9656` counts pulses the same way, but first compare"),
        ("AW9364DNR --current 20mA", "`aw9656`"),
        ("aw9656 --current 20", "needs a unit"),
        ("aw9656 --current 200mA", "out of reach"),
        ("aw99703 --current 40mA", "^current: 40mA is outside"),
        ("aw99703 --r-set 10", "has no r_set"),
        ("aw9656 --r-set 7.5", r"^r_set: .*did you mean 7\.5kΩ"),
        ("aw9656 --r-set 7k5 --current 20mA", "above the 20mA wanted"),
        ("aw9656 --r-set 7k5 --enable none", "enable is missing"),
        ("aw9656 --r-set '7k5 # or so'", "^r_set: "),
        ("aw9656 --r-set '7k5\n    curve: linear'", "^r_set: "),
        ("aw9656 --r-set 7k5 --set r_set=8k2", "twice"),
        ("aw9656 --r-set 7k5 --set curv=linear", "did you mean curve"),
        ("aw9656 --r-set 7k5 --set curve", "KEY=VALUE"),
        ("aw9656 --r-set 7k5 --name 'a b'", "no name"),
        ("aw9656 --r-set 7k5 -o .", "is a directory"),
        ("aw9962e --current 20mA --strings 0", "^strings: "),
        ("aw9962e --r-set 10 --pwm 17", "no hardware PWM"),
        ("oz9906 --r-set 4R7 --set pdim=18", "--set pwm=GPIO or pwm=none"),
    ],
)
def test_refusals_write_nothing(run, arguments, words):
    with pytest.raises(UsageError, match=words):
        run(f"init {arguments}")
    assert os.listdir() == []


def test_it_overwrites_only_when_told_and_never_with_a_mistake(run):
    run("init aw9656 --r-set 7k5")
    for arguments, words in (("--r-set 10k", "--force"), ("--r-set 10 --force", "outside")):
        with pytest.raises(UsageError, match=words):
            run(f"init aw9656 {arguments}")
        assert written().settings.r_set_ohm == 7500
    run("init aw9656 --r-set 10k --force")
    assert written().settings.r_set_ohm == 10_000


def test_force_keeps_every_old_file_as_private_as_it_was(run):
    Path("b.yaml").write_text("# idle and schedule")
    Path("b.yaml").chmod(0o600)
    assert "b.yaml.old;" in run("init aw9656 --r-set 7k5 -o b.yaml --force").out
    assert "b.yaml.old.2;" in run("init aw9656 --r-set 10k -o b.yaml --force").out
    assert Path("b.yaml.old").read_text() == "# idle and schedule"
    assert Path("b.yaml.old").stat().st_mode & 0o777 == 0o600
    assert board.load("b.yaml.old.2").entry().settings.r_set_ohm == 7500
    assert "Kept" not in run("init pwm -o new.yaml --force").out


@pytest.mark.parametrize("arguments", [*(f"{chip} --current 20mA" for chip in CHIPS), "pwm", "kernel"])
def test_the_commented_keys_are_ready_to_use(run, arguments):
    run(f"init {arguments}")
    assert (written().options.idle, written().options.schedule) == (None, None)
    before = run("--fake check").out
    (path := Path(paths.SYSTEM_BOARD)).write_text(path.read_text().replace("\n    # ", "\n    "))
    options = written().options
    assert (options.idle.dim_after_s, options.idle.off_after_s) == (120, 600)
    assert [change.level for _, (change,) in options.schedule] == [None, 0]
    assert run("--fake check").out == before


@pytest.mark.parametrize(
    ("arguments", "frequency_hz"),
    [
        ("", 2000),
        ("--set pwm.chip=extra --set pwm.channel=1", 2000),
        ("--set pwm.frequency=5kHz", 5000),
        ("--pwm '{pin: 13, frequency: 5kHz}'", 5000),
    ],
)
def test_a_new_anx6923_runs_at_2khz_unless_told(run, arguments, frequency_hz):
    run(f"init anx6923 --r-set 62k {arguments}")
    assert written().settings.pwm.frequency_hz == frequency_hz


def test_a_line_that_may_be_skipped_does_not_count_as_there(run):
    Path("config.txt").write_text("[gpio4=1]\ndtparam=i2c_arm=on\ndtoverlay=pwm\n")
    for chip in ("aw9962e", "aw99703"):
        err = run(f"init {chip} --current 20mA -o -").err
        assert ("cannot tell" in err, "already" in err.partition("Wire it")[2]) == (True, False)


def test_an_unwritable_place_offers_another(run):
    Path("etc").write_text("")
    with pytest.raises(BacklightError, match=r"cannot write .* `-o board\.yaml`"):
        run("init aw9656 --r-set 7k5")


def test_prompts_ask_again_and_have_no_default_current(run):
    run("init anx6923", typed="none\n17\n13\n4\n\n\n20\n200mA\n20mA\n")
    settings = written().settings
    assert (settings.enable, settings.pwm.pin, settings.strings, settings.r_set_ohm) == (None, 13, 4, 62_000)
    run("init aw99703 --force", typed="\n2\n15mA\n")
    assert (written().settings.enable.pin, written().driver().full_scale_ma) == (22, 14.4)
    run("init aw9656 --force", typed="\n\n7k5\n")
    assert written().settings.r_set_ohm == 7500


def test_a_driver_needs_no_guide(run, monkeypatch):
    class Bare(registry.find("aw9962e")):
        guide = staticmethod(Driver.guide)

    monkeypatch.setattr(registry, "find", lambda text: Bare)
    with pytest.raises(UsageError, match="give --r-set"):
        run("init bare --current 20mA --pwm 18")
    assert "header pin 12" in run("init bare", typed="18\n\n10\n").out
    assert "20mA per string" in run("--fake check").out


def kernel_has(*names):
    for name in names:
        Path(sysfs.SYS, "class/backlight", name).mkdir(parents=True)


def test_with_no_chip_it_offers_the_kernels_backlights(run):
    with pytest.raises(UsageError, match=r"the kernel has no backlight here.*CHIP`; use one of: anx6923"):
        run("init", typed="")
    kernel_has("10-0045", "11-0045")
    with pytest.raises(UsageError, match=r"`backlight init kernel --set device=11-0045`; or use one of"):
        run("init")
    with pytest.raises(UsageError, match=r"CHIP`; use one of"):
        run("init", typed="none\n")
    assert "Wire it" not in run("init", typed="11-0045\n").out
    assert (written().chip.NAME, written().settings.device.name) == ("kernel", "11-0045")


def test_the_only_display_is_not_named_since_its_name_may_change(run):
    kernel_has("10-0045")
    with pytest.raises(UsageError, match="run `backlight init kernel`; or"):
        run("init")
    assert "Failure" not in run("init", typed="\n").out
    assert "10-0045" not in Path(paths.SYSTEM_BOARD).read_text()
    kernel_has("11-0045")
    assert "several backlights; set `device` to 10-0045 or 11-0045" in run("init kernel --force").out


@pytest.mark.parametrize("typed", [None, "\n"])
def test_a_plain_pwm_input_needs_no_current(run, typed):
    out = run("init pwm", typed).out
    assert "Note (current): it is not known" in out
    assert "dtoverlay=pwm,pin=18,func=2" in out
    assert written().driver().full_scale_ma is None


def test_a_switched_backlight_is_offered_no_dimming(run):
    text = run("init gpio -o -").out
    assert ("off_after" in text, "dim_after" in text, "min_level" in text) == (True, False, False)
