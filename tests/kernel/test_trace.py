"""A trace of real buses, against the kernel's own log of the pins."""

import os
from itertools import pairwise
from statistics import median

import pytest
from vcdvcd import VCDVCD

from tests.vm.pins import Edge, Transfer


def lows_ns(edges):
    return [end - start for (start, high), (end, _) in pairwise(edges) if not high]


def pins(rig):
    return [(edge.time_ns, edge.high) for edge in rig.log(Edge) if edge.line == 17]


def traced(path):
    """EN, from its first rise."""
    edges = [(tick * 100, value == "1") for tick, value in VCDVCD(str(path))["keys.keys_enable"].tv]
    return edges[[high for _, high in edges].index(True) :]


def test_the_trace_has_the_pulses_and_does_not_stretch_them(rig, leds, tmp_path):
    rig.run("backlight -d keys set 1.3mA")
    plain = lows_ns(pins(rig))[-15:]
    rig.run("backlight -d keys off")
    rig.log()

    rig.run(f"backlight -d keys -v --trace {tmp_path}/t.vcd set 1.3mA")
    at_pin, in_file = pins(rig), traced(tmp_path / "t.vcd")
    assert leds["keys"].string_currents_ma[0] == pytest.approx(21.16 / 16, rel=0.01)
    assert [high for _, high in in_file] == [high for _, high in at_pin] == [True] + [False, True] * 15
    errors = [abs(ours - real) for ours, real in zip(lows_ns(in_file), lows_ns(at_pin), strict=True)]
    print(f"lows: {plain} plain, {lows_ns(at_pin)} traced; errors in the file: {errors}")
    # The guest's clock counts instructions, so these do not depend on the host's load.
    assert median(errors) < 1000
    assert median(lows_ns(at_pin)) - median(plain) < 5000  # the price of a timestamp
    assert max(lows_ns(at_pin)) < 100_000


def test_a_pulse_that_the_system_stretched_shows(rig, leds, tmp_path):
    rig.stretch(800, after=3)
    log = rig.run(f"backlight -d keys -v --trace {tmp_path}/t.vcd set 50").stderr
    at_pin = lows_ns(pins(rig))
    assert any(800_000 < low < 900_000 for low in at_pin)
    assert lows_ns(traced(tmp_path / "t.vcd")) == pytest.approx(at_pin, abs=50_000)
    assert "high, after 8" in log
    leds["keys"].violations.clear()  # the stretch was ours


def test_the_log_has_every_transfer(rig, leds):
    rig.refuse_i2c()
    lines = rig.run("backlight -v set 60").stderr.splitlines()
    refused, *transfers = rig.log(Transfer)
    failed, *logged = [line.partition("bus 1)  ")[2] for line in lines if "bus 1)" in line]
    assert failed == f"read 0x{refused.written[0]:02x}  failed: Remote I/O error"
    assert len(transfers) > 2
    for line, each in zip(logged, transfers, strict=True):
        action, data = ("write", each.written[1:]) if each.is_write else ("read", each.read)
        assert line == f"{action} 0x{each.written[0]:02x}: {data.hex(' ')}"


def test_registers_leaves_the_flags_alone(rig, leds):
    rig.run("backlight set 60")
    rig.flags(flags1=0x01)
    assert "20mA" in rig.run("backlight registers").stdout
    assert rig.registers[0x0E] == 0x01
    assert "* over-temperature" in rig.run("backlight registers --faults").stdout


def test_the_daemons_bursts(rig, leds, tmp_path):
    daemon = rig.start(f"backlight daemon --trace {tmp_path}/t.vcd")
    assert any("serving" in line for line in daemon.stderr)
    rig.run("backlight -d keys set 90 --fade 200ms")
    at_pin = pins(rig)
    assert len(at_pin) > 50
    assert lows_ns(traced(tmp_path / "t.vcd")) == pytest.approx(lows_ns(at_pin), abs=50_000)
    assert len(os.listdir(f"/proc/{daemon.pid}/task")) == 1
