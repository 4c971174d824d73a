"""The brightness files without a mount: the test plays the kernel, by linux/fuse.h's layouts."""

import os
import random
import struct

import pytest

from backlight.daemon.writers import Writers
from backlight.state import Conditions, Idle
from tests.support.daemons import Virtual
from tests.support.fuse import GETATTR, INIT, READLINK, SETATTR, VIDEO, WRITE, Kernel, header, io

PANEL = "backlights:\n  panel: {chip: aw99703, enable: GPIO22, current: 20mA, strings: 3%s}\n"
KEYS = "  keys: {chip: aw9656, enable: GPIO17, r_set: 7.5k}\n"
FILTERED = """backlights:
  panel: {chip: oz9906, enable: GPIO24, pwm: {pin: GPIO12}, adim: {pin: GPIO13, settle: 100ms}, r_set: 4.7}
"""


@pytest.fixture
def boot(tmp_path):
    started = []

    def boot(more="", source=None, covered_fd=None):
        started.append(Virtual(source or PANEL % more, tmp_path))
        return Kernel(started[-1], covered_fd)

    yield boot
    for virtual in started:
        virtual.close()


@pytest.fixture
def files(boot):
    return boot()


def refused(name):
    return pytest.raises(OSError, match=rf"\b{name}$")


def test_the_tree(files):
    assert files.listing() == [".", "..", "panel"]
    fixed, writable = ("-r--r--r--", 0, 0), ("-rw-rw-r--", 0, VIDEO)
    assert {name: files.stat(f"panel/{name}") for name in files.listing("panel", size=48)[2:]} == {
        **dict.fromkeys(("actual_brightness", "faults", "max_brightness", "scale", "type"), fixed),
        **dict.fromkeys(("bl_power", "brightness"), writable),
        "subsystem": ("lrwxrwxrwx", 0, 0),
    }
    assert files.ask(READLINK, files.node("panel/subsystem")) == b".."
    assert [files.read(n) for n in ("max_brightness", "scale", "type")] == ["1000", "non-linear", "raw"]
    with refused("EACCES"):
        files.open("panel/max_brightness", os.O_RDWR)


@pytest.mark.parametrize("name", ["..", ".", "PANEL", "lock", "x" * 1000])
def test_no_other_name_leads_anywhere(files, name):
    with refused("ENOENT"):
        files.node(name)


def test_a_mode_that_root_sets_is_kept(files):
    request = struct.pack("=I64xIIIII", 1 | 4, 0o104666, 0, 5, 6, 0)  # the mode and the group
    files.ask(SETATTR, files.node("panel/brightness"), request)
    assert files.stat("panel/brightness") == ("-rw-rw-rw-", 0, 6)


@pytest.mark.parametrize(
    ("text", "number"), [("300", 300), ("+7\n", 7), ("0x1F", 31), ("010", 8), ("0", 0), ("12\0x", 12)]
)
def test_numbers(files, text, number):
    assert files.write("brightness", text) == len(text)
    assert files.read("brightness") == str(number)


@pytest.mark.parametrize(
    ("text", "error"),
    [
        (text, "EINVAL")
        for text in ("1001", "-1", " 5", "5\n\n", "08", "0x", "1.5", "1_0", "٣", "\n", 2**64 - 1)
    ]
    + [(text, "ERANGE") for text in (2**64, f"{2**64}x", "9" * 5000)],
    ids=lambda value: str(value)[:24],
)
def test_what_is_not_a_level_changes_nothing(files, text, error):
    before_ma = files.current_ma
    with refused(error):
        files.write("brightness", text)
    assert (files.read("brightness"), files.current_ma) == ("500", before_ma)


@pytest.mark.parametrize("maximum", [1, 7, 255, 1000, 999_983])
def test_brightness_reads_back_exactly(boot, maximum):
    files = boot(f", max_brightness: {maximum}, curve: linear")
    assert files.read("scale") == "linear"
    for number in [0, 1, maximum, *random.Random(1).choices(range(maximum), k=60)]:
        files.write("brightness", number)
        assert files.read("brightness") == files.read("actual_brightness") == str(number)
        assert files.current_ma == pytest.approx(20 * number / maximum, rel=0.01, abs=0.1)
        assert (files.current_ma > 0) == (number > 0)


def test_a_lit_level_never_reads_zero(files):
    files.virtual.ask("set 0.001")
    assert files.read("brightness") == files.read("actual_brightness") == "1"


def test_actual_brightness_shows_limits_and_dimming(boot):
    files = boot(", min_level: 10, max_level: 80")
    for written, actual in [(1000, "800"), (1, "100"), (0, "0"), (600, "600")]:
        files.write("brightness", written)
        assert (files.read("brightness"), files.read("actual_brightness")) == (str(written), actual)
    for cap, actual in [(20, "200"), (0, "0")]:
        files.virtual.daemon.devices["panel"].require().update(Conditions(Idle(0, cap)), 0)
        assert (files.read("brightness"), files.read("actual_brightness")) == ("600", actual)


def test_a_level_written_while_off_waits_for_power(files):
    files.write("bl_power", 1)
    files.write("brightness", 1000)
    assert (files.current_ma, files.read("actual_brightness")) == (0, "1000")
    files.write("bl_power", 0)
    assert files.current_ma == pytest.approx(20, rel=0.02)
    for name, number in [("brightness", 0), ("bl_power", 1), ("bl_power", 0)]:
        files.write(name, number)
        assert files.current_ma == 0


def test_bl_power_reads_as_written_until_the_light_is_on(files):
    files.write("bl_power", 7)
    files.virtual.restart()
    files = Kernel(files.virtual)
    assert (files.read("bl_power"), files.current_ma) == ("7", 0)
    files.virtual.ask("on")
    assert files.read("bl_power") == "0"
    files.virtual.ask("off")
    assert files.read("bl_power") == "4"


@pytest.mark.parametrize(("name", "number", "before"), [("brightness", 900, "500"), ("bl_power", 1, "0")])
def test_a_bus_failure_reaches_the_writer(files, name, number, before):
    files.virtual.rig.bus.refuse(1000)
    with refused("EIO"):
        files.write(name, number)
    assert (files.read(name), files.read("faults")) == (before, "unavailable")
    files.virtual.rig.bus.refuse(0)
    files.write(name, number)
    assert (files.read(name), files.read("faults")) == (str(number), "")


def test_a_backlight_that_cannot_be_opened_keeps_its_directory(files):
    files.virtual.daemon.devices["panel"].close()
    for attempt in (lambda: files.read("brightness"), lambda: files.write("brightness", 1)):
        with refused("EIO"):
            attempt()
    assert (files.read("max_brightness"), files.read("faults")) == ("1000", "unavailable")


def test_a_write_is_answered_only_when_the_leds_are_lit(boot):
    files = boot(source=FILTERED)
    files.virtual.run(5)
    files.write("bl_power", 1)
    unique = files.send(WRITE, files.node("panel/bl_power"), io(0, 0, 1) + b"0")
    assert (unique in files.answers, files.current_ma) == (False, 0)
    assert files.read("type") == "raw"
    files.virtual.run(5)
    assert files.answers[unique][0] == 0
    assert files.current_ma > 0


def test_a_write_takes_over_a_fade(files):
    fade = files.virtual.ask("set 100 fade=10s")
    files.virtual.run(1)
    files.write("brightness", 500)
    files.virtual.run(20)
    assert fade == ["ok"]
    assert files.current_ma == pytest.approx(20 * 0.184, rel=0.02)


def test_a_read_in_pieces_is_of_one_value(files):
    file = files.open("panel/brightness")
    assert files.pread(file, 0, 1) == "5"
    files.write("brightness", 123)
    assert [files.pread(file, offset) for offset in (1, 4, 0)] == ["00\n", "", "123\n"]


def test_pollers_wake(files):
    file = files.open("panel/actual_brightness")
    assert files.pending(file)
    for change, wakes in [
        (lambda: files.write("brightness", 500), True),
        (lambda: files.virtual.ask("set 20"), True),
        (lambda: files.write("bl_power", 1), False),
        (lambda: files.virtual.run(60), False),
    ]:
        files.pread(file)
        assert not files.pending(file)
        change()
        assert files.woken(file) == files.pending(file) == wakes
    files.close(file)
    files.write("brightness", 1)
    assert not files.woken(file)


def test_a_fault_wakes_its_pollers(files):
    file = files.open("panel/faults")
    assert (files.pread(file), files.pending(file)) == ("\n", False)
    files.model.inject("overheat")
    files.virtual.run(4)
    assert files.woken(file)
    assert files.pread(file).split() == files.virtual.status()["faults"] != []


def test_a_reload_adds_and_removes_directories(boot):
    files = boot(source=PANEL % "" + KEYS)
    directory, file = files.node("panel"), files.open("panel/actual_brightness")
    files.pread(file)
    files.pending(file)
    files.reload("backlights:\n" + KEYS)
    assert files.listing()[2:] == ["keys"]
    assert {(2, directory), (2, file[0])} <= set(files.notices)
    assert files.woken(file)
    with refused("ESTALE"):
        files.ask(GETATTR, directory, bytes(16))
    with refused("ENODEV"):
        files.pread(file)
    files.reload(PANEL % ", max_brightness: 10" + KEYS)
    assert (files.node("panel"), files.pread(file)) == (directory, "5\n")


def test_the_next_daemon_serves_the_files_that_are_open(boot):
    """Its board has the backlights in another order, and has lost one."""
    first = boot(source=PANEL % "" + KEYS + "  small: {chip: aw9962e, pwm: GPIO18, r_set: 10}\n")
    written, lost = first.open("panel/brightness", os.O_WRONLY), first.open("small/brightness")
    polled = first.open("panel/actual_brightness")
    first.pending(polled)
    assert first.pollers == [1000 + polled[1]]

    files = boot(source="backlights:\n" + KEYS + (PANEL % "").removeprefix("backlights:\n"))
    fresh = files.open("keys/type")
    files.ask(WRITE, written[0], io(written[1], 0, 4) + b"1000")
    assert files.pending(polled)
    assert (files.pread(polled), files.pread(fresh)) == ("1000\n", "raw\n")
    assert not files.pending(polled)
    files.write("brightness", 7)
    assert files.woken(polled)
    files.close(polled)
    assert files.pollers == []
    with refused("ENODEV"):
        files.pread(lost)


def test_a_reload_changes_the_writers_and_the_display_name(files):
    brightness = files.node("panel/brightness")
    files.reload(PANEL % ", display_name: DPI-1", Writers(33))
    assert (files.read("display_name"), files.stat("panel/display_name")[0]) == ("DPI-1", "-r--r--r--")
    assert files.stat("panel/brightness") == files.stat("panel/bl_power") == ("-rw-rw-r--", 0, 33)
    assert (2, brightness) in files.notices
    name = files.node("panel/display_name")
    files.reload(PANEL % "", Writers(VIDEO, everyone=True))
    assert files.stat("panel/brightness") == ("-rw-rw-rw-", 0, VIDEO)
    assert "display_name" not in files.listing("panel")
    assert (2, name) in files.notices


@pytest.mark.parametrize("name", ["backlight@0", "soc:backlight", "10-0045", "ti,lp8556.0"])
def test_the_kernels_names_serve(tmp_path, name):
    virtual = Virtual((PANEL % "").replace("panel", name), tmp_path)
    assert virtual.ask(f"set 30 device={name}") == ["ok"]
    assert Kernel(virtual).read("brightness", name) == "300"
    virtual.close()
    assert virtual.saved() == {name: 30}


def test_the_kernels_backlights_are_links(boot, tmp_path, caplog):
    (covered := tmp_path / "class").mkdir()
    (covered / "panel").symlink_to("../../devices/a/backlight/panel")
    fd = os.open(covered, os.O_RDONLY)
    files = boot(covered_fd=fd)
    (covered / "later").symlink_to("../../devices/b/backlight/later")
    assert files.listing()[2:] == ["panel", "later", "kernel:panel"]
    assert files.ask(READLINK, files.node("kernel:panel")) == b"/sys/devices/a/backlight/panel"
    assert caplog.text.count("kernel:panel") == 1
    (covered / "later").unlink()
    with refused("ENOENT"):
        files.node("later")
    os.close(fd)


def test_only_what_the_kernel_offers_is_asked_for(files):
    for offered, taken in [(0, 0), (2**32 - 1, 0x28)]:
        body = files.ask(INIT, 0, struct.pack("=IIII", 7, 41, 0, offered))
        assert (len(body), *struct.unpack_from("=II4xI", body)) == (64, 7, 31, taken)


def test_malformed_requests_get_one_answer_at_most_and_do_no_harm(files, caplog):
    chance = random.Random(3)
    handle, numbers = files.open("panel/brightness")[1], [0, 2, *files.tree.numbers()]
    for _ in range(20_000):
        opcode, unique = chance.randrange(54), next(files.uniques)
        body = chance.choice([chance.randbytes(chance.randrange(100)), io(handle, 0, 1) + b"7", bytes(88)])
        request = header(opcode, unique, chance.choice(numbers), body)
        request = request[: chance.choice([None, chance.randrange(120)])]
        files.session.handle(request)
        assert (unique in files.answers) == (len(request) >= 40 and opcode not in (2, 36, 42))
    assert "internal error" not in caplog.text
    files.write("bl_power", 0)
    files.write("brightness", 1000)
    assert files.current_ma == pytest.approx(20, rel=0.02)
