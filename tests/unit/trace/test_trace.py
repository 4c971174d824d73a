"""Traces are read back by other people's parsers, and compared with what the fake bus saw."""

import gc
import io
import re
import shutil
import signal
import subprocess
import tracemalloc
from contextlib import closing, contextmanager
from itertools import pairwise

import pytest
from vcdvcd import VCDVCD

from backlight import board
from backlight.api.direct import Direct
from backlight.core.controller import Controller
from backlight.errors import HardwareError
from backlight.testing import Rig
from backlight.trace import Tracer, waveform
from backlight.trace.taps import TracedBuses
from backlight.trace.text import Text
from tests.support.daemons import Running


@contextmanager
def traced(example, path, log=None):
    rig, entry = Rig(example), board.load(example).entry()
    with closing(Tracer([waveform.Waveform(path.open("w"), [entry]), Text(log or io.StringIO())])) as tracer:
        controller = Controller(entry, TracedBuses(tracer, entry, rig.bus.connect()))
        controller.open()
        with Direct(controller) as light:
            yield rig, light


@pytest.fixture
def vcd(tmp_path):
    return tmp_path / "t.vcd"


def changes(path, name):
    """(ns, value), leaving out the unknown at the start."""
    parsed = VCDVCD(str(path))
    return [
        (round(tick * parsed.timescale["timescale"] * 10**9), value) for tick, value in parsed[name].tv[1:]
    ]


def lows_ns(edges):
    """The pulses since the chip was last woken."""
    lows = []
    for (start, value), (end, _) in pairwise(edges):
        if value == "0":
            lows = [*lows, end - start] if end - start < 2_500_000 else []
    return lows


def sigrok(path, decoder, annotations):
    if not shutil.which("sigrok-cli"):
        pytest.skip("sigrok-cli is not installed")
    command = ["sigrok-cli", "-i", path, "-I", "vcd", "-P", decoder, "-A", annotations]
    lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
    return [line.partition(": ")[2] for line in lines]


def test_the_edges_are_those_at_the_pin_a_stretched_one_included(vcd):
    log = io.StringIO()
    with traced("aw9656", vcd, log) as (rig, light):
        rig.bus.stretch(700_000, after=2)
        light.set("5.3mA")
    _, *edges = changes(vcd, "keys.keys_enable")
    pins = list(rig.bus.log)
    assert [(ns - edges[0][0], value) for ns, value in edges] == [
        (event.time_ns - pins[0].time_ns, str(int(event.value))) for event in pins
    ]
    assert len(lows_ns(edges)) == 12  # 5.3 mA is 4/16 of full scale
    assert "set 1  high, after 705.6µs low" in log.getvalue()


def test_a_slow_terminal_cannot_stretch_a_pulse(vcd):
    plain, log = Rig("aw9656"), io.StringIO()
    with plain.open() as light:
        light.set(30)
    with traced("aw9656", vcd, log) as (rig, light):
        log.write = lambda text: rig.clock.sleep_ns(1_000_000)
        light.set(30)
    gaps = [[b.time_ns - a.time_ns for a, b in pairwise(each.bus.log)] for each in (plain, rig)]
    assert len(gaps[0]) > 20
    assert gaps[0] == gaps[1]


def test_the_collector_cannot_start_in_a_burst_and_is_back_after_an_interrupt(vcd):
    collecting = []

    def hook():
        if 0 < len(rig.bus.log) <= 6:
            collecting.append(gc.isenabled())
        if len(rig.bus.log) == 6:
            rig.bus.hook = None
            raise KeyboardInterrupt

    with traced("aw9656", vcd) as (rig, light):
        rig.bus.hook = hook
        with pytest.raises(KeyboardInterrupt):
            light.set(10)
    assert set(collecting) == {False}
    assert gc.isenabled()
    assert len(changes(vcd, "keys.keys_enable")) == 7


def test_sigrok_decodes_the_transfers_that_the_chip_saw(vcd):
    with traced("aw99703", vcd) as (rig, light):
        rig.bus.refuse(after=1)  # the first transfer, after HWEN
        light.set(80)
        light.status()
    expected = ["Address write: 36", "NACK", "Stop"]
    for event in rig.bus.log:
        if event.kind != "level":
            register, data = event.value
            expected += ["Address write: 36", f"Data write: {register:02X}"]
            expected += ["Address read: 36"] * (event.kind == "read")
            expected += [f"Data {event.kind}: {byte:02X}" for byte in data]
            expected += ["NACK", "Stop"] if event.kind == "read" else ["Stop"]
    wanted = "i2c=address-read:address-write:data-read:data-write:nack:stop"
    decoded = sigrok(vcd, "i2c:scl=panel_i2c_scl:sda=panel_i2c_sda", wanted)
    assert [line for line in decoded if line not in ("Read", "Write")] == expected


def test_sigrok_measures_the_pwm(vcd):
    with traced("aw9962e", vcd) as (_, light):
        light.set("5mA")
    assert set(sigrok(vcd, "pwm:data=small_pwm", "pwm")) == {"25.000000%", "40.0 μs"}


def test_a_long_fade_is_all_there_in_a_small_file(vcd):
    with traced("aw9962e", vcd) as (rig, light):
        light.set(100, fade="5min")
        light.off()
    duties = [100 * event.value[1] / event.value[0] for event in rig.bus.log]
    assert [float(value) for _, value in changes(vcd, "small.small_pwm_percent")] == pytest.approx(duties)
    assert [value for _, value in changes(vcd, "small.small_pwm_active")] == ["0", "1", "0"]
    assert changes(vcd, "small.small_pwm")[-1][1] == "0"
    assert vcd.stat().st_size < 1 << 20


def test_an_input_is_traced(vcd):
    with traced("oz9906", vcd) as (rig, light):
        light.set(50)
        light.status()
        rig.model().inject(rig.model().FAULTS[0])
        rig.clock.sleep_ns(10**9)
        assert light.status().faults
    assert [value for _, value in changes(vcd, "tv.tv_status")] == ["1", "0"]


def test_the_log_is_raw_and_decoded_and_shows_failures(vcd):
    log = io.StringIO()
    with traced("aw99703", vcd, log) as (rig, light):
        light.set(50)
        start = log.tell()
        light.set(100)
        light.status()
        rig.bus.refuse(100)
        with pytest.raises(HardwareError):
            light.set(10)
    lines = [re.sub(r"^.*bus 1\)", "", line).strip() for line in log.getvalue()[start:].splitlines()]
    assert lines[:3] == [
        "write 0x06: 07 ff",
        "LEDLSB  07  LSB: code 2047, 20mA",
        "LEDMSB  ff  MSB: code 2047, 20mA",
    ]
    assert "FLAGS2  " in log.getvalue()
    assert "LEDCUR" not in "".join(lines)  # it was read, and held no news
    assert any(re.fullmatch(r"write 0x06: .. ..  failed: Remote I/O error", line) for line in lines)


def test_a_full_file_ends_the_trace_and_nothing_else(vcd, monkeypatch, caplog):
    monkeypatch.setattr(waveform, "MAX_BYTES", 10_000)
    with traced("aw9962e", vcd) as (rig, light):
        light.set(100, fade=5)
    assert rig.model().string_currents_ma[0] == pytest.approx(20)
    assert caplog.text.count("t.vcd ends here") == 1
    assert vcd.stat().st_size < 11_000
    assert len(changes(vcd, "small.small_pwm_percent")) > 10


def test_memory_does_not_grow(vcd):
    with open("/dev/null", "w") as log, traced("aw9656", vcd, log) as (rig, light):
        tracemalloc.start()
        for level in [10, 90] * 200:
            light.set(level)
            rig.bus.log.clear()
        kept = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
    assert kept < 100_000  # keeping the 6400 edges would take several times that


def test_the_command(cli, vcd):
    done = cli(f"--fake -b several -d keys set 25 -v --trace {vcd}")
    assert done.stdout == ""
    assert VCDVCD(str(vcd)).signals == ["keys.keys_enable"]
    edges = changes(vcd, "keys.keys_enable")
    assert len(lows_ns(edges)) == 12
    assert done.stderr.count("keys.enable (GPIO17)  set 1") == [value for _, value in edges].count("1")


def test_a_signal_leaves_a_whole_file(cli, vcd):
    process = cli.start(f"--fake -b aw9962e -v --trace {vcd} set 100 --fade 1min")
    for _ in range(5):
        process.stderr.readline()
    process.terminate()
    process.stderr.read()
    assert process.wait() == 128 + signal.SIGTERM
    assert changes(vcd, "small.small_pwm")[-1][1] == "x"


@pytest.mark.parametrize("name", ["board.yaml", "missing/t.vcd", "full.vcd"])
def test_a_bad_file_is_refused_before_anything_changes(cli, tmp_path, name):
    (tmp_path / "board.yaml").write_text("precious")
    (tmp_path / "full.vcd").symlink_to("/dev/full")
    assert cli(f"--fake -b aw9656 --trace {tmp_path / name} set 40", status=2).stderr.count("\n") == 1
    assert (tmp_path / "board.yaml").read_text() == "precious"
    assert cli("--fake -b aw9656 get").stdout == "0\n"


def test_a_command_that_uses_no_bus_says_so(cli):
    assert "nothing to trace" in cli("-v completion fish").stderr


def test_a_client_of_the_daemon_says_where_to_trace(cli, tmp_path, vcd):
    with Running("aw9656", tmp_path):
        (warning,) = cli("-v set 30").stderr.splitlines()
        assert "`backlight daemon -v`" in warning
        assert "`backlight daemon --trace FILE.vcd`" in cli(f"set 70 --trace {vcd}", status=2).stderr
        assert cli("get").stdout == "30\n"
    assert not vcd.exists()


def test_a_running_daemons_trace_can_be_read(cli, vcd):
    daemon = cli.start(f"--fake -b several daemon -v --trace {vcd}")
    assert any("serving" in line for line in daemon.stderr)
    cli("-d keys off")
    cli("-d small set 10mA --fade 20ms")
    cli("-d keys set 75")
    assert len(lows_ns(changes(vcd, "keys.keys_enable"))) == 4
    assert changes(vcd, "small.small_pwm_percent")[-1][1] == "50"
    with open(f"/proc/{daemon.pid}/status") as status:
        assert "Threads:\t1\n" in status.read()
    daemon.terminate()
    assert "small.pwm (GPIO18)  set 20000/40000 ns  50% at 25kHz" in daemon.stderr.read()
    assert daemon.wait() == 0


@pytest.mark.parametrize(
    ("example", "name"), [("aw99703", "panel.panel_i2c_sda"), ("pwm", "hat.hat_pwm_active")]
)
def test_no_value_or_time_is_written_twice(vcd, example, name):
    with traced(example, vcd) as (_, light):
        light.set(80, fade=0.1)
        light.off()
    assert set(pairwise(value for _, value in changes(vcd, name))) == {("0", "1"), ("1", "0")}
    ticks = [int(tick) for tick in re.findall(r"^#(\d+)$", vcd.read_text(), re.MULTILINE)]
    assert ticks == sorted(set(ticks))
