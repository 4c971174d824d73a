"""The AW99703. Register addresses and codes are written out from the datasheet, not taken from the driver."""

import pytest

from backlight.api.direct import Direct
from backlight.core.commands import Flash, Set
from backlight.errors import HardwareError, UsageError
from tests.support.rigs import AW99703, FLASH, MS, SECOND, Bench, interrupt, near

# Registers 0x02 to 0x0d at level 100, with no optional key.
PLAIN = dict(enumerate(bytes.fromhex("11 9f 2e 00 07 ff 93 44 00 58 80 10"), 2))


def numbered(values, first=0):
    return enumerate(values.split(), first)


TURNS = "512us 1ms 2ms 4ms 8ms 16ms 32ms 64ms 128ms 256ms 512ms 1024ms 2048ms 4096ms 8192ms 16384ms"
TRANSITIONS_MS = (128, 192, 256, 320, 384, 448, 512, 576, 640, 768, 1024, 1280, 1536, 2560, 4096)
SLEWS = "typical slow3 slow2 slow1 fast1 fast2 fast3 fast4"
CABC = {0x02: 0x01}

KEYS = [
    ("mapping: exponential", {}),
    ("mapping: linear", {0x02: 0x15}),
    ("curve: linear", {}),
    *[(f"strings: {key}", {0x03: 0x98 | bits}) for key, bits in [(1, 1), (2, 3), ([2], 2), ([1, 3], 5)]],
    *[(f"ovp: {v}V", {0x04: 0x22 | code << 2}) for code, v in numbered("17.5 24 31 38 41.5")],
    *[(f"ocp: {a}A", {0x04: 0x2C | code}) for code, a in numbered("0.9 1.8 2.7 3.4")],
    *[(f"frequency_shift: {p}", {0x04: 0x2E | code << 6}) for code, p in numbered("0% +17% -11% -19%")],
    ("switching_frequency: 500kHz", {0x04: 0x0E}),
    ("switching_frequency: auto", {0x05: 0x80}),
    (
        "switching_frequency: auto, mapping: linear, auto_frequency: {high: 15mA, low: 1mA}",
        {0x02: 0x15, 0x05: 0x80, 0x0C: 0xBF, 0x0D: 0x0C},
    ),
    ("inductor: 4.7uH", {}),
    ("inductor: 6.8uH", {}),
    ("inductor: 10uH", {0x05: 0x40}),
    *[(f"slew: {name}", {0x05: code << 3}) for code, name in numbered(SLEWS)],
    *[(f"ramp: {{on: {time}}}", {0x09: code << 4 | 4}) for code, time in numbered(TURNS)],
    *[(f"ramp: {{off: {time}}}", {0x09: 0x40 | code}) for code, time in numbered(TURNS)],
    *[(f"ramp: {{transition: {ms}ms}}", {0x0A: code}) for code, ms in enumerate(TRANSITIONS_MS, 1)],
    ("frequency_shift: -19%, ramp: {transition: 632ms}", {0x04: 0xEE, 0x0A: 0x07}),
    *[(f"pwm_input: {hz}Hz", CABC | {0x08: 0x13}) for hz in (50, 390)],
    *[(f"pwm_input: {hz}Hz", CABC | {0x08: 0x53}) for hz in (400, 1950)],
    *[(f"pwm_input: {hz}Hz", CABC | {0x08: 0x93}) for hz in (2000, 50_000)],
    ("pwm_input: {frequency: 10kHz, sample_rate: 4MHz}", CABC | {0x08: 0x53}),
    ("pwm_input: {frequency: 10kHz, active_low: true}", CABC | {0x08: 0xB3}),
    *[(f"pwm_input: {{frequency: 10kHz, hysteresis: {n}}}", CABC | {0x08: 0x83 | n << 2}) for n in range(8)],
    *[
        (f"pwm_input: {{frequency: 10kHz, filter: {ns}ns}}", CABC | {0x08: 0x90 | code})
        for code, ns in numbered("0 100 150 200")
    ],
    *[(f"pwm_input: {{frequency: 10kHz, ramp: {2 << n}ms}}", CABC | {0x0A: n << 4}) for n in range(8)],
    ("flash: {current: 35.52mA, timeout: 100ms}", {0x0B: 0x10}),
    ("flash: {current: 59.2mA, timeout: 599ms}", {0x0B: 0x58}),
    ("flash: {current: 79.9mA, timeout: 1.5s}", {0x0B: 0xFE}),
    ("flash: {current: 79.92mA, timeout: 1.8s}", {0x0B: 0xFF}),
    ("frequency_shift: -19%, flash: {current: 40mA, timeout: 300ms}", {0x04: 0xEE, 0x0B: 0x21}),
]


@pytest.mark.parametrize(("keys", "changed"), KEYS, ids=[keys for keys, _ in KEYS])
def test_a_board_key_reaches_its_bits_and_no_others(keys, changed):
    with Bench(AW99703, keys, level=100) as bench:
        assert bench.chip.registers[2:14].hex(" ") == bytes((PLAIN | changed).values()).hex(" ")


@pytest.mark.parametrize(
    ("asked", "given"), [(4.8, 4.8), (5.59, 4.8), (5.6, 5.6), (20, 20), (21, 20.8), (29.6, 29.6)]
)
def test_full_scale_is_rounded_down(asked, given):
    with Bench(f"chip: aw99703, current: {asked}mA") as bench:
        bench.light.set(100)
        assert bench.settled_ma() == bench.chip.peak_ma == near(given)


@pytest.mark.parametrize(
    ("mapping", "code", "current_ma"),
    [
        ("exponential", 1, 0.0501),
        ("exponential", 1024, 1.001),
        ("exponential", 2047, 20),
        ("linear", 1, 0.00977),
        ("linear", 1024, 10.005),
        ("linear", 2047, 20),
    ],
)
def test_the_worked_figures(mapping, code, current_ma):
    with Bench(AW99703, f"mapping: {mapping}", level=f"{current_ma}mA") as bench:
        assert bench.chip.registers[6:8] == bytes([code & 7, code >> 3])
        assert bench.chip.current_ma == pytest.approx(current_ma, rel=1e-3)


def test_only_fitted_strings_are_lit():
    with Bench(AW99703, "strings: [1, 3]", level=100) as bench:
        assert bench.chip.string_currents_ma == near((20, 0, 20))


def test_the_pwm_input_multiplies_the_level():
    with Bench(AW99703, "pwm_input: 100Hz", level=100) as bench:
        bench.chip.pwm_input_duty = 0.25
        assert bench.settled_ma() == near(5)


@pytest.mark.parametrize("action", ["on", "flash"])
@pytest.mark.parametrize("wiring", ["aw99703-shifted", "aw99703-tied"])
def test_another_chip_at_the_address_is_never_written_to(wiring, action):
    with Bench(wiring) as bench:
        bench.light.close()
        bench.chip.chip_id = 0xC5
        with pytest.raises(HardwareError, match="ID 0xc5"), bench.open() as light:
            getattr(light, action)()
        assert not [event for event in bench.bus.log if event.kind == "write"]


def test_no_answer_is_retried_a_few_times_and_names_what_to_check():
    with Bench(AW99703, level=50) as bench:
        bench.bus.refuse(2)
        bench.light.set(60)
        bench.bus.refuse(1000)
        with pytest.raises(HardwareError, match=r"^panel: no answer at 0x36 on I2C bus 1; .*HWEN \(GPIO22\)"):
            bench.light.set(70)
        assert bench.bus.transfers <= 9
        assert bench.light.level == 60


def test_a_chip_left_lit_on_other_settings_is_adopted_then_reprogrammed_without_overshoot():
    with Bench("chip: aw99703, current: 10.4mA") as bench:
        bench.chip.write(0x03, bytes.fromhex("07 2e 00 07 ff"))  # the top code of 4.8 mA
        bench.chip.write(0x02, b"\x15")
        found_ma = bench.mark()
        bench.reopen()
        assert bench.changes() == []
        assert bench.light.status().current_ma == pytest.approx(found_ma, rel=0.002)
        bench.light.set(50)
        bench.assert_truthful()
        assert bench.chip.peak_ma == near(4.8)


# Transfers and ramps


@pytest.mark.parametrize("wiring", ["aw99703", "aw99703-tied", "aw99703-ramps"])
def test_a_level_is_one_transfer_and_the_same_level_none(wiring):
    with Bench(wiring, level=50) as bench:
        for count, level in enumerate((60, 10, 100, 0.1), 1):
            bench.light.set(level)
            bench.light.set(level)
            assert bench.bus.transfers == count


@pytest.mark.parametrize(("shift", "factor"), [("0%", 1), ("+17%", 1.17), ("-11%", 0.89), ("-19%", 0.81)])
@pytest.mark.parametrize("ramp_ms", TRANSITIONS_MS)
def test_a_fade_uses_the_chips_ramp_in_three_transfers(shift, factor, ramp_ms):
    with Bench(AW99703, "mapping: linear", "curve: linear", f"frequency_shift: {shift}", level=20) as bench:
        length_ns = round(ramp_ms * MS / factor)
        bench.controller.command(Set(("level", 100), length_ns + 19 * MS))
        bench.run(length_ns // 2)
        assert bench.chip.current_ma == pytest.approx(12, rel=0.002)
        assert bench.light.status().current_ma == pytest.approx(12, rel=0.03)
        bench.controller.settle()
        assert bench.chip.current_ma == near(20)
        assert len(bench.changes()) <= 3
        bench.mark()
        bench.light.set(20, fade=length_ns / SECOND)
        assert bench.bus.transfers <= 3
        bench.light.set(50)
        assert bench.sample(4 * MS) == [pytest.approx(10, rel=0.001)]


@pytest.mark.parametrize(("shift", "fade_ms"), [("0%", 1045), ("0%", 100), ("-19%", 1024)])
def test_a_fade_that_no_ramp_fits_still_ends_on_time(shift, fade_ms):
    with Bench(AW99703, f"frequency_shift: {shift}", level=20) as bench:
        bench.controller.command(Set(("level", 100), fade_ms * MS))
        assert bench.sample((fade_ms - 10) * MS, (fade_ms - 10) * MS)[0] < 19.7
        assert bench.sample(12 * MS, 12 * MS) == [near(20)]


def test_a_set_to_the_ramps_own_target_gets_there_at_once():
    with Bench(AW99703, level=20) as bench:
        bench.controller.command(Set(("level", 100), 4096 * MS))
        bench.run(SECOND)
        bench.light.set(100)
        assert bench.sample(4 * MS) == [near(20)]


def test_the_boards_ramps_shape_plain_changes():
    with Bench(
        AW99703, "mapping: linear", "curve: linear", "ramp: {on: 256ms, off: 1s, transition: 512ms}"
    ) as bench:
        for level, half_ms, midway_ma in ((100, 128, 10), (50, 256, 15), (0, 512, 5)):
            bench.light.set(level)
            changed_ns = bench.changes()[-1].time_ns
            bench.run(changed_ns + half_ms * MS - bench.clock.now_ns())
            assert bench.chip.current_ma == pytest.approx(midway_ma, rel=0.03)
            bench.mark()


# Flash


@pytest.mark.parametrize("level", [0, 60])
@pytest.mark.parametrize("keys", ["slew: typical", "frequency_shift: -19%", "ramp: {on: 2s, off: 2s}"])
def test_a_flash_keeps_within_the_boards_current_and_time(keys, level):
    with Bench(AW99703, FLASH, keys, level=level) as bench:
        before_ma = bench.chip.current_ma
        bench.controller.command(Flash())
        flashing = [current_ma for current_ma in bench.sample(400 * MS, MS) if current_ma > 20]
        assert 240 < len(flashing) <= 300
        assert bench.chip.peak_ma == near(38.48)
        assert bench.chip.current_ma == near(before_ma)
        assert bench.light.status().faults == ()


def test_the_leds_cool_for_ten_times_the_flash_whoever_asks():
    with Bench(AW99703, FLASH, level=60) as bench:
        bench.light.flash()
        bench.reopen()
        bench.run(2950 * MS)
        bench.chip.peak_ma = 0
        with pytest.raises(HardwareError, match=r"cooling.*try again in"):
            bench.light.flash()
        assert bench.chip.peak_ma < 20
        bench.run(50 * MS)
        bench.light.flash()
        assert bench.chip.peak_ma > 20


@pytest.mark.parametrize("level", [0, 30])
def test_a_request_cuts_a_flash_short(level):
    with Bench("aw99703-ramps", level=60) as bench:
        bench.controller.command(Flash())
        bench.run(50 * MS)
        bench.light.set(level)
        assert bench.sample(4 * MS) == [near(bench.settled_ma())]
        bench.assert_truthful()


def test_a_flash_never_has_the_boards_long_turn_off_even_if_the_bus_fails():
    with Bench("chip: aw99703, current: 20mA", FLASH, "ramp: {off: 2s}", level=100) as bench:
        bench.controller.command(Flash())
        bench.bus.refuse(1000, after=2)
        with pytest.raises(HardwareError):
            bench.light.set(30)
        assert (bench.chip.registers[0x02] & 3, bench.chip.registers[0x09] & 15) == (2, 0)
        bench.bus.refuse(0)
        bench.light.on()
        bench.mark()
        bench.light.off()
        assert bench.sample(SECOND, SECOND)[0] > 0.5


def test_ctrl_c_ends_a_flash_and_the_cooling_still_counts():
    with Bench(AW99703, FLASH, level=60) as bench:
        lit_ma = bench.chip.current_ma
        bench.at(30, interrupt)
        with pytest.raises(KeyboardInterrupt):
            bench.light.flash()
        assert bench.chip.peak_ma > 20
        assert bench.chip.current_ma == near(lit_ma)
        with pytest.raises(HardwareError, match="cooling"):
            bench.light.flash()


def test_looking_during_a_flash_neither_ends_it_nor_makes_its_timeout_a_fault():
    with Bench(AW99703, FLASH, level=60) as bench:
        bench.controller.command(Flash())
        bench.light.status()
        bench.controller.registers(faults=True)
        assert bench.sample(100 * MS, 100 * MS) == [near(38.48)]
        bench.controller.settle()
        assert bench.light.status().faults == ()


def test_flash_is_refused_with_the_key_to_add():
    with Bench(AW99703) as bench, pytest.raises(UsageError, match="add `flash: "):
        bench.light.flash()


def test_a_register_dump_does_not_restart_a_tripped_chip_unless_asked():
    with Bench(AW99703, level=100) as bench:
        bench.chip.inject("ocp")
        fields = {row["field"]: row for row in bench.controller.registers()}
        assert (fields["BL_FS"]["meaning"], "OCP" in fields, bench.chip.restarts) == ("20mA", False, 0)
        fields = {row["field"]: row for row in bench.controller.registers(faults=True)}
        assert (fields["OCP"]["code"], fields["OVP"]["code"], bench.chip.restarts) == (1, 0, 1)


def test_status_does_not_understate_a_chip_left_above_a_lowered_current():
    with Bench(AW99703, level=100) as bench:
        bench.light.close()
        lowered = Bench(AW99703.replace("20mA", "10mA")).board.entry()
        light = Direct(bench.rig._controller(lowered))
        status = light.status()
        assert status.current_ma is None
        assert "other settings, at 20mA" in status.warnings[0]
        light.on()
        assert bench.settled_ma() == near(9.6)
        light.close()


# The automatic frequency. By default it is 250 kHz below code 128, and 1 MHz from code 1024.

AUTO = f"{AW99703}, switching_frequency: auto, mapping: linear, curve: linear, {FLASH}"


def off_then_dim(bench):
    bench.light.off()
    bench.reopen()
    bench.light.set(1)


def turn_back_halfway(bench):
    bench.controller.command(Set(("level", 1), 4096 * MS))
    bench.run(SECOND)
    bench.light.set(30, fade=0.512)


@pytest.mark.parametrize("ramps", ["slew: typical", "ramp: {on: 256ms, off: 1s, transition: 512ms}"])
@pytest.mark.parametrize(
    ("level", "action", "end_ma"),
    [
        (0, lambda bench: bench.light.flash(), 0),
        (1, lambda bench: bench.light.flash(), 0.2),
        (100, lambda bench: bench.light.set(1), 0.2),
        (100, lambda bench: bench.light.set(30, fade=1.024), 6),
        (100, lambda bench: bench.light.set(1, fade=0.9), 0.2),
        (100, lambda bench: bench.light.off(fade=1.024), 0),
        (1, lambda bench: bench.light.set(100, fade=1.024), 20),
        (100, off_then_dim, 0.2),
        (100, turn_back_halfway, 6),
    ],
)
def test_the_automatic_frequency_is_never_below_what_the_load_needs(ramps, level, action, end_ma):
    with Bench(AUTO, ramps, level=level) as bench:
        action(bench)
        assert bench.settled_ma() == pytest.approx(end_ma, abs=0.01)
        assert bench.chip.violations == []
        assert not end_ma or bench.chip.registers[0x05] == 0x80  # automatic again


def test_a_chip_left_at_a_fixed_1mhz_is_adopted_and_made_automatic_without_a_blink():
    with Bench(AUTO, level=30) as bench:
        bench.chip.write(0x05, b"\x00")
        bench.reopen()
        bench.mark()
        bench.light.on()
        assert (bench.chip.registers[0x05], len(bench.changes())) == (0x80, 1)
