"""`chip: kernel`: its ranges and scales, and living beside other programs that write the device."""

import errno

import pytest

from backlight.bus.linux import boot_restore
from backlight.drivers.kernel.driver import Kernel
from backlight.errors import UsageError
from backlight.fake.models.kernel import ClassDevice
from backlight.testing.conformance.behaviour import Behaviour
from tests.support.automated import board, panel_fixture  # noqa: F401
from tests.support.daemons import Virtual, parse
from tests.support.host import run_here
from tests.support.rigs import SECOND, Bench


class TestANonLinearDevice(Behaviour):
    BOARDS = ("kernel",)

    @pytest.fixture(autouse=True)
    def device(self, monkeypatch):
        monkeypatch.setattr(ClassDevice, "max_brightness", 31)
        monkeypatch.setattr(ClassDevice, "scale", "non-linear")


@pytest.mark.parametrize(
    ("maximum", "scale", "wanted"),
    [(1, "unknown", [1, 1, 1]), (31, "linear", [1, 6, 31]), (255, "non-linear", [3, 127, 255])],
)
def test_levels_follow_the_devices_range_and_scale(monkeypatch, maximum, scale, wanted):
    monkeypatch.setattr(ClassDevice, "max_brightness", maximum)
    monkeypatch.setattr(ClassDevice, "scale", scale)
    with Bench("kernel") as bench:
        for level, brightness in zip((1, 50, 100), wanted, strict=True):
            bench.light.set(level, fade=0.1)
            assert (bench.chip.brightness, bench.chip.bl_power) == (brightness, 0)
        bench.light.off(fade=0.1)
        assert (bench.chip.brightness, bench.chip.bl_power) == (maximum, 4)


def test_two_entries_cannot_have_one_device():
    with pytest.raises(UsageError, match=r"b.device: .* already used by a.device; give each its own"):
        parse("backlights: {a: {chip: kernel, device: x}, b: {chip: kernel, device: x}}")


def test_it_is_traced(tmp_path):
    _, _, log = run_here(f"--fake -b kernel -v --trace {tmp_path}/t.vcd set 100")
    assert "set brightness 255" in log
    assert "r255 " in (tmp_path / "t.vcd").read_text()


def test_a_handle_with_no_daemon_follows_and_gives_up_its_fade():
    with Bench("kernel", "curve: linear", level=20) as bench:
        bench.chip.store("brightness", 153)
        bench.light.set("+20%")
        assert bench.chip.brightness == 204
        start_ns = bench.clock.now_ns()

        def write_once():
            if bench.clock.now_ns() - start_ns > SECOND // 10:
                bench.clock.watchers.remove(write_once)
                bench.chip.store("brightness", 255)

        bench.clock.watchers.append(write_once)
        bench.light.set(1, fade=5)
        assert (bench.light.level, bench.chip.brightness) == (100, 255)
        assert bench.clock.now_ns() - start_ns < SECOND


def writes(panel):
    return len(panel.virtual.rig.bus.log)


def boot(panel, *keys):
    panel.boot(board(*keys, chip="chip: kernel"))
    events = []
    panel.virtual.daemon.hooks.changed.append(lambda device: events.append(device.event()))
    return events


@pytest.mark.parametrize("fading", [False, True])
def test_a_write_is_heard_saved_and_never_fought(panel, fading):
    events = boot(panel, "max_level: 60")
    assert panel.virtual.loop.next_ns() is None  # nothing polls
    answers = panel.ask("set 10 fade=5s" if fading else "set 10")
    before = writes(panel)
    panel.model.store("brightness", 204)
    panel.run()
    assert (events[-1]["level"], events[-1]["source"], answers) == (80, "user", ["ok"])
    panel.virtual.status()
    panel.run(10)
    panel.virtual.restart()
    panel.run(10)
    assert (panel.model.brightness, writes(panel), panel.virtual.saved()) == (204, before, {"panel": 80})


def test_a_frame_that_is_due_does_not_overwrite_a_write(panel):
    boot(panel)
    panel.ask("set 10 fade=5s")
    panel.model.on_store = None  # the kernel sends its notice from a work queue, so it can be late
    panel.model.store("brightness", 204)
    panel.run(6)
    assert (panel.model.brightness, panel.ask("get")) == (204, ["ok 80"])


def test_power_and_level_are_followed_separately(panel):
    boot(panel)
    panel.ask("set 33.3")
    panel.ask("off fade=50ms")
    for attribute, value, level, power in [
        ("bl_power", 0, 33.3, True),
        ("bl_power", 1, 33.3, False),
        ("brightness", 51, 20, False),
        ("bl_power", 0, 20, True),
        ("brightness", 0, 0, True),
        ("brightness", 102, 40, True),
    ]:
        before_ma = panel.model.peak_ma = panel.model.current_ma
        panel.model.store(attribute, value)
        panel.run()
        status = panel.virtual.status()
        assert (status["level"], status["power"]) == (level, power)
        assert panel.model.current_ma == pytest.approx(level * power, abs=0.2)
        assert panel.model.peak_ma == max(before_ma, panel.model.current_ma)


@pytest.mark.parametrize("restart", [False, True])
def test_a_write_holds_against_ambient_and_our_own_writes_do_not(panel, restart):
    panel.light(100)
    boot(panel, "ambient: {sensor: bh1750}")
    panel.light(400)
    panel.run(60)
    assert (panel.source, panel.virtual.saved()) == ("ambient", {})
    panel.model.store("brightness", 51)
    if restart:
        panel.kill()
    panel.run(60)
    assert (panel.source, panel.model.brightness, panel.virtual.saved()) == ("user", 51, {"panel": 20})


def test_a_write_wakes_what_idle_made_dark(panel):
    panel.plug()
    boot(panel, "idle: {dim_after: 10s, off_after: 20s}")
    panel.ask("set 80")
    panel.run(30)
    assert (panel.model.brightness, panel.model.bl_power) == (0, 4)
    panel.model.store("brightness", 102)
    panel.run(5)
    assert panel.model.current_ma == pytest.approx(40)


def test_a_level_written_in_the_dark_between_two_daemons_is_kept(panel):
    boot(panel)
    panel.ask("off")
    panel.model.store("brightness", 51)
    panel.virtual.restart()
    assert panel.model.current_ma == 0
    panel.ask("on")
    assert panel.model.current_ma == pytest.approx(20)


@pytest.mark.parametrize("dark", ["off", "set 0"])
def test_a_new_curve_does_not_make_our_own_step_look_like_anothers(panel, dark):
    boot(panel)
    panel.ask("set 80")
    panel.ask(dark)
    before = panel.virtual.status()
    panel.virtual.reload("backlights: {panel: {chip: kernel}}")
    assert (panel.virtual.status(), panel.model.current_ma) == (before, 0)


def test_at_boot_a_lit_panel_keeps_its_level_unless_one_was_saved(tmp_path):
    for found, wanted in ((200, 200), (13, 200)):
        daemon = Virtual("kernel", tmp_path, start=False)
        daemon.rig.model().store("brightness", found)
        daemon.daemon.start()
        assert daemon.rig.model().brightness == wanted
        daemon.close()


def test_without_inotify_the_daemon_looks_every_few_seconds(panel, monkeypatch, caplog):
    def refuse(driver):
        raise OSError(errno.EMFILE, "Too many open files")

    monkeypatch.setattr(Kernel, "change_fd", refuse)
    events = boot(panel)
    panel.model.store("brightness", 204)
    panel.run(3)
    assert events[-1]["level"] == 80
    assert "cannot watch it" in caplog.text


@pytest.mark.parametrize(
    ("started", "written", "is_restore"),
    [
        ("later", 90, True),
        ("later", 12, True),
        ("later", 91, False),
        ("before", 90, False),
        ("no", 90, False),
    ],
)
def test_only_systemds_own_write_counts_as_its_restore(tmp_path, monkeypatch, started, written, is_restore):
    for name, pattern in (("_STARTED", "started-{}"), ("_RUNNING", "running-{}"), ("_SAVED", "*:{}")):
        monkeypatch.setattr(boot_restore, name, f"{tmp_path}/{pattern}")
    (tmp_path / "platform-soc:backlight:x").write_text("90\n")
    link = tmp_path / "started-systemd-backlight@backlight:x.service"
    if started == "before":
        link.touch()
    restore = boot_restore.BootRestore("x", 255, 255)
    if started == "later":
        link.touch()
    assert restore.explains(written, 47) == is_restore
    assert not restore.explains(written, 47)
