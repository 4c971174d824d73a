"""The brightness files of a daemon run by hand, beside the kernel's own reference backlight."""

import errno
import fcntl
import os
import select
import shutil
import signal
import stat
import subprocess
import termios
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.vm.rig import BOARD, FIVE_CHIPS, FULL_MA, Rig, wait_for

CLASS, SYS = Path("/run/backlight/class"), Path("/sys/class/backlight")
PANEL, REFERENCE = SYS / "panel", SYS / "reference"
COVER = "daemon: {sys_class: true}\n"
ONE = "backlights:\n  {}: {{chip: aw9656, enable: GPIO17, r_set: 7.5k}}\n"

WRITES = [
    *(b"300", b"300\n", b"+7", b"0", b"1", b"1000", b"1001", b"0x1f", b"0X3E8\n", b"010", b"+010", b"00"),
    *(b"08", b"0x", b"0xg", b"-1", b"-0", b"++1", b"+", b" 5", b"5 ", b"5\n\n", b"5\r\n", b"\n", b"\n5"),
    *(b"", b"1.5"),
    *(b"1e2", b"1_0", b"0b1", b"0o7", b"50%", "٣".encode(), b"\xff", b"12\0junk", b"13\n\0", b"\x0014", b"4"),
    *(b"2147483648", b"4294967295", b"4294967296", b"4294967301", b"18446744073709551615"),
    *(b"18446744073709551616", b"18446744073709551616x", b"0x10000000000000000", b"9" * 5000),
    *(b"0" * 4095 + b"7", b"0" * 4095 + b"65", b"0" * 20_000 + b"5"),
]  # fmt: skip


class Daemon:
    def __init__(self, rig, command="backlight daemon", **options):
        self._log = Path("/tmp/files-daemon.log")
        self._log.unlink(missing_ok=True)
        with self._log.open("w") as log:
            self.process = rig.start(command, stderr=log, **options)
        wait_for(lambda: "serving" in self.log() or self.process.poll() is not None, 60)
        assert self.process.poll() is None, self.log()

    def log(self):
        return self._log.read_text()

    def reload(self, text):
        before = self.log().count("reloaded")
        BOARD.write_text(text)
        self.process.send_signal(signal.SIGHUP)
        wait_for(lambda: self.log().count("reloaded") > before)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.process.terminate()
        assert self.process.wait(30) == 0
        assert "Traceback" not in self.log()
        assert "report it" not in self.log()
        assert mounts() == []


def mounts():
    return [line.split()[1] for line in Path("/proc/mounts").read_text().splitlines() if " fuse." in line]


@contextmanager
def opened(path, flags=os.O_RDONLY):
    fd = os.open(path, flags)
    try:
        yield fd
    finally:
        os.close(fd)


def outcome(function, *arguments):
    try:
        return function(*arguments)
    except OSError as error:
        return errno.errorcode[error.errno]


def write(path, data, flags=os.O_WRONLY | os.O_TRUNC):
    with opened(path, flags) as fd:
        return os.write(fd, data)


def values(directory):
    return [(directory / name).read_text() for name in ("brightness", "actual_brightness", "bl_power")]


def events(fd):
    poller = select.poll()
    poller.register(fd, select.POLLIN | select.POLLOUT | select.POLLPRI)
    return poller.poll(0)[0][1]


def settled_ma(model):
    time.sleep(0.03)  # the AW99703 always ramps
    return model.current_ma


def cie(level):
    return ((level + 16) / 116) ** 3


class TestBesideTheReference:
    """One daemon serves all of these."""

    @pytest.fixture(scope="class")
    @staticmethod
    def shared():
        with Rig() as rig:
            models = rig.load().five_chips(COVER)
            with Daemon(rig) as daemon:
                yield rig, models, daemon
            assert rig.violations == []

    @pytest.fixture(autouse=True)
    def _level(self, shared):
        self.rig, self.leds, self.daemon = shared
        for directory in (PANEL, REFERENCE):
            write(directory / "bl_power", b"0")
            write(directory / "brightness", b"500")

    def same(self, experiment):
        ours, theirs = experiment(PANEL), experiment(REFERENCE)
        assert ours == theirs
        return ours

    @pytest.mark.parametrize("name", ["brightness", "bl_power"])
    def test_writes(self, name):
        results = self.same(lambda at: [(w[:30], outcome(write, at / name, w), values(at)) for w in WRITES])
        assert {"EINVAL", "ERANGE", 3} <= {result for _, result, _ in results}

    def test_level_and_power_are_apart(self):
        steps = [("bl_power", 4), ("brightness", 700), ("bl_power", 1), ("bl_power", 0), ("brightness", 0)]
        steps += [("bl_power", 1), ("bl_power", 0), ("brightness", 1)]
        lit = []
        for name, number in steps:
            self.same(lambda at: (write(at / name, b"%d" % number), values(at)))  # noqa: B023
            lit.append(settled_ma(self.leds["panel"]) > 0)
        assert lit == [False, False, False, True, False, False, False, True]

    def test_descriptors(self):
        def experiment(at):
            with opened(at / "brightness", os.O_RDWR) as fd:
                fcntl.flock(fd, fcntl.LOCK_EX)
                fcntl.lockf(fd, fcntl.LOCK_EX)
                seen = [os.ftruncate(fd, 0), os.read(fd, 1), write(at / "brightness", b"777")]
                seen += [os.read(fd, 100), os.read(fd, 100), os.pread(fd, 100, 0)]
                seen += [os.write(fd, b"12"), os.write(fd, b"34"), os.pread(fd, 9, 0), os.fsync(fd)]
                seen += [os.pwrite(fd, b"5", 10_000), os.lseek(fd, 0, os.SEEK_SET), os.read(fd, 9)]
                seen += [outcome(fcntl.ioctl, fd, termios.TCGETS, bytes(64))]
            return [*seen, write(at / "brightness", b"9", os.O_WRONLY | os.O_APPEND), values(at)]

        self.same(experiment)

    def test_sendfile(self):
        def copied(at, text):
            write(at / "brightness", text)
            return [
                Path(shutil.copyfile(at / n, "/tmp/copy")).read_text()
                for n in ("brightness", "actual_brightness")
            ]

        self.same(lambda at: [copied(at, text) for text in (b"5", b"1000", b"20")])

    def test_refusals(self):
        def experiment(at):
            fixed = ("actual_brightness", "max_brightness", "type", "scale")
            seen = [((at / name).read_text(), outcome(write, at / name, b"1")) for name in fixed]
            seen += [stat.filemode((at / name).stat().st_mode) for name in (*fixed, "brightness")]
            seen += [outcome(os.open, at / "new", os.O_CREAT | os.O_WRONLY), outcome(os.mkdir, at / "new")]
            seen += [outcome(os.unlink, at / "type"), outcome(os.rename, at / "type", at / "new")]
            return [*seen, outcome(os.stat, at / "new"), sorted(os.listdir(at / "subsystem"))]

        self.same(experiment)

    @pytest.mark.parametrize("polled", ["actual_brightness", "brightness", "bl_power"])
    def test_poll(self, polled):
        steps = [("brightness", text) for text in (b"10", b"10", b"1001", b"junk")]
        steps += [("bl_power", b"1"), ("brightness", b"20"), ("bl_power", b"0")]

        def experiment(at):
            with opened(at / polled) as fd, select.epoll() as edges:
                seen = [events(fd), os.read(fd, 9), events(fd)]
                edges.register(fd, select.EPOLLPRI | select.EPOLLET)
                for name, text in steps:
                    outcome(write, at / name, text)
                    seen += [
                        text,
                        [mask for _, mask in edges.poll(0)],
                        events(fd),
                        os.pread(fd, 9, 0),
                        events(fd),
                    ]
            return seen

        self.same(experiment)

    def test_a_sleeping_poller_is_woken_by_the_command_line(self):
        with opened(PANEL / "actual_brightness") as fd:
            os.read(fd, 9)
            poller = select.poll()
            poller.register(fd, select.POLLPRI)
            command = self.rig.start("backlight -d panel set 37")
            assert poller.poll(60_000) == [(fd, select.POLLPRI | select.POLLERR)]
            assert os.pread(fd, 9, 0) == b"370\n"
            assert command.wait() == 0

    @pytest.mark.parametrize("name", FULL_MA)
    def test_a_write_returns_when_the_chip_has_it(self, name):
        for text, wanted_ma in [(b"1000", FULL_MA[name]), (b"0", 0)]:
            with opened(CLASS / name / "brightness", os.O_WRONLY) as fd:
                os.write(fd, text)
                self.daemon.process.send_signal(signal.SIGSTOP)
                current_ma = settled_ma(self.leds[name])
                self.daemon.process.send_signal(signal.SIGCONT)
            assert current_ma == pytest.approx(wanted_ma, rel=0.02)

    @pytest.mark.parametrize(("name", "bus"), [("panel", "i2c"), ("small", "pwm")])
    def test_a_bus_failure_reaches_the_writer(self, name, bus):
        path, refuse = SYS / name / "brightness", getattr(self.rig, f"refuse_{bus}")
        write(path, b"500")
        refuse(1000)
        failed = outcome(write, path, b"900"), path.read_text()
        refuse(0)
        assert failed == ("EIO", "500\n")
        write(path, b"800")
        assert settled_ma(self.leds[name]) == pytest.approx(FULL_MA[name] * cie(80), rel=0.02)

    def test_who_may_write(self):
        for name in ("brightness", "bl_power"):
            path = PANEL / name
            self.rig.run(["sh", "-c", f"test -w {path} && echo 1 >{path}"], user="viewer")
            script = f"cat {path}; test -w {path} || chmod 666 {path} || echo 0 >{path}"
            refused = self.rig.run(["sh", "-c", script], user="guest", status=2)
            assert refused.stdout == "1\n"
            assert "Permission denied" in refused.stderr

    def test_the_reference_is_where_it_was(self):
        assert sorted(os.listdir(SYS)) == sorted([*FULL_MA, "reference"])
        assert str(REFERENCE.resolve()).startswith("/sys/devices/")


def test_a_reload_leaves_nothing_stale(rig, leds):
    with Daemon(rig) as daemon, opened(CLASS / "tv/actual_brightness") as held:
        assert os.listdir(SYS) == ["reference"]
        assert values(CLASS / "tv") == ["500\n", "500\n", "0\n"]
        assert not (CLASS / "lamp").exists()
        os.read(held, 9)
        daemon.reload(ONE.format("lamp") + COVER)
        assert os.listdir(CLASS) == ["lamp"]
        assert [outcome(os.stat, CLASS / path) for path in ("tv", "tv/brightness")] == ["ENOENT"] * 2
        assert events(held) & select.POLLERR
        assert outcome(os.pread, held, 9, 0) == "ENODEV"
        write(CLASS / "lamp/brightness", b"1000")
        assert leds["keys"].current_ma == pytest.approx(FULL_MA["keys"], rel=0.02)
        assert "sys_class has changed; run `sudo backlight apply`" in daemon.log()
        daemon.reload(FIVE_CHIPS)
        assert values(CLASS / "tv") == ["500\n", "500\n", "0\n"]


def test_reloads_under_busy_clients_do_not_deadlock(rig):
    rig.board(ONE.format("a"))
    with Daemon(rig) as daemon:
        script = f"while :; do for n in a b c; do read x <{CLASS}/$n/brightness; done; done"
        clients = [rig.start(["sh", "-c", script], stderr=subprocess.DEVNULL) for _ in range(2)]
        for name in "babab":
            daemon.reload(ONE.format(name))
            assert os.listdir(CLASS) == [name]
        for client in clients:
            client.kill()


def test_kernel_backlights_come_go_and_clash(rig):
    rig.load(reference=False).board(ONE.format("lamp") + COVER)
    daemon = Daemon(rig, "backlight --fake daemon")
    rig._started.remove(daemon.process)  # it is to outlive the power cycle
    with daemon.process, daemon:
        assert not REFERENCE.exists()
        rig.load()
        assert (REFERENCE / "brightness").read_text() == "0\n"
        daemon.reload(ONE.format("reference") + COVER)
        assert (REFERENCE / "brightness").read_text() == "500\n"
        assert (SYS / "kernel:reference/brightness").read_text() == "0\n"
        assert daemon.log().count("kernel:reference") == 1
        daemon.reload(ONE.format("lamp") + COVER)
        assert (REFERENCE / "brightness").read_text() == "0\n"
        rig.load(reference=False)
        assert os.listdir(SYS) == ["lamp"]
        assert outcome(os.lstat, REFERENCE) == "ENOENT"


def test_dead_mounts_are_cleared_and_the_values_stay(rig):
    rig.board(ONE.format("keys") + COVER)
    first = Daemon(rig)
    write(SYS / "keys/brightness", b"123")
    write(SYS / "keys/bl_power", b"7")
    first.kill()
    assert outcome(os.listdir, SYS) == "ENOTCONN"
    rig.board(ONE.format("keys"))
    with Daemon(rig):
        assert mounts() == [str(CLASS)]
        assert values(CLASS / "keys") == ["123\n", "123\n", "7\n"]


def test_a_second_daemon_leaves_the_first_one_its_files(rig):
    rig.board(ONE.format("keys") + COVER)
    with Daemon(rig):
        assert "already running" in rig.run("backlight daemon", status=1).stderr
        second = rig.start("backlight --fake daemon", env={"BACKLIGHT_RUNTIME_DIR": "/tmp/backlight-other"})
        assert "another backlight daemon covers" in second.stderr.readline()
        second.terminate()
        assert second.wait() == 0
        assert sorted(os.listdir(SYS)) == ["keys", "reference"]


def test_an_ordinary_user_mounts_through_fusermount(rig):
    rig.board(ONE.format("keys") + COVER)
    options = {"user": "guest", "env": {"BACKLIGHT_RUNTIME_DIR": "/tmp/backlight a,b"}}
    path = "'/tmp/backlight a,b/class/keys/brightness'"
    first = Daemon(rig, "backlight --fake daemon", **options)
    rig.run(["sh", "-c", f"echo 321 >{path}"], user="guest")
    first.kill()
    with Daemon(rig, "backlight --fake daemon", **options) as daemon:
        assert len(mounts()) == 1
        assert rig.run(f"cat {path}", user="guest").stdout == "321\n"
        assert "only root can cover" in daemon.log()


def test_without_fuse_the_rest_is_served(rig, leds):
    os.rename("/dev/fuse", "/dev/fuse.away")
    try:
        with Daemon(rig) as daemon:
            daemon.reload(FIVE_CHIPS)
            rig.run("backlight -d keys set 100")
            assert leds["keys"].current_ma == pytest.approx(FULL_MA["keys"], rel=0.02)
            assert daemon.log().count("no brightness files") == 1
    finally:
        os.rename("/dev/fuse.away", "/dev/fuse")


def test_the_daemon_sleeps_at_rest_and_outlives_an_unmount(rig):
    rig.board(ONE.format("keys"))
    with Daemon(rig) as daemon:

        def rests():
            status = Path(f"/proc/{daemon.process.pid}/status")
            before = status.read_text()
            time.sleep(2)
            return status.read_text() == before and "(sleeping)" in before  # it counts context switches

        with opened(CLASS / "keys/actual_brightness") as fd, select.epoll() as poller:
            os.read(fd, 9)
            poller.register(fd, select.EPOLLPRI)
            wait_for(rests)
        rig.run(f"umount {CLASS}")
        wait_for(lambda: "were unmounted" in daemon.log())
        wait_for(rests)
        assert rig.run("backlight get").stdout == "50\n"
