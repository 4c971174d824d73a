"""The guest's handle on rig.c: load it, read its log, inject faults, and run commands as users."""

import errno
import grp
import os
import pwd
import select
import shlex
import shutil
import signal
import socket
import subprocess
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

from backlight.bus import I2cAddress, Line, PwmOutput
from backlight.fake.models.anx6923 import ANX6923
from backlight.fake.models.aw9656 import AW9656
from backlight.fake.models.aw9962e import AW9962E
from backlight.fake.models.aw99703 import AW99703
from backlight.fake.models.oz9906 import OZ9906
from tests.support.devicetree import DeviceTree
from tests.vm import pins

FILES = Path("/sys/kernel/debug/rig")
BOARD = Path("/etc/backlight/board.yaml")
DEVICE_TREE = Path("/sys/firmware/devicetree/base")
FAN, EXTRA = "1f0009c000.pwm", "extra.pwm"
_PWM_FILES = ("period", "duty_cycle", "polarity", "enable")
_NETLINK_KOBJECT_UEVENT = 15


class Pi(NamedTuple):
    module: str
    model: str
    gpio_node: str  # in the device tree
    pwm: str
    channels: dict[int, int]  # by GPIO


PIS = {
    "pi4": Pi(
        "pinctrl_bcm2835",
        "Raspberry Pi 4 Model B Rev 1.4",
        "soc/gpio@7e200000",
        "fe20c000.pwm",
        {12: 0, 13: 1, 18: 0, 19: 1},
    ),
    "pi5": Pi(
        "pinctrl_rp1",
        "Raspberry Pi 5 Model B Rev 1.0",
        "axi/pcie@120000/rp1/gpio@d0000",
        "1f00098000.pwm",
        {12: 0, 13: 1, 18: 2, 19: 3},
    ),
}

FIVE_CHIPS = """\
backlights:
  panel: {chip: aw99703, enable: GPIO22, current: 20mA, strings: 3, flash: {current: 40mA, timeout: 300ms}}
  keys: {chip: aw9656, enable: GPIO17, r_set: 7.5k}
  small: {chip: aw9962e, pwm: {pin: GPIO18, frequency: 25kHz}, r_set: 10, strings: 1}
  laptop: {chip: anx6923, enable: GPIO23, pwm: {pin: GPIO19, frequency: 1kHz}, r_set: 61.9k}
  tv:
    chip: oz9906
    enable: GPIO24
    status: GPIO25
    pwm: {chip: extra.pwm, channel: 0, frequency: 2kHz}
    r_set: 4.7
"""
FULL_MA = {"panel": 20.0, "keys": 21.16, "small": 20.0, "laptop": 19.85, "tv": 106.4}


class Rig:
    def __init__(self):
        if "backlight_rig" not in Path("/proc/cmdline").read_text().split():
            raise RuntimeError("this belongs in the guest; run it with `python -m tests.vm`")
        self.pi = None
        self.udev_delay_s = 0.0  # without udev: how long an exported channel stays root's; None for ever
        self._loaded = ExitStack()
        self._started = []
        self._events = []

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.unload()
        homes = [f"{home}/.local" for home in ("/root", *Path("/home").iterdir())]
        temporary = [*Path("/tmp").glob("backlight*"), *Path("/dev/shm").glob("backlight*")]
        for path in ("/run/backlight", "/var/lib/backlight", BOARD.parent, *homes, *temporary):
            shutil.rmtree(path, ignore_errors=True)

    # The machine

    def load(self, pi="pi4", *, shift=0, persist=True, pwm=True, i2c=True, reference=True, pwm_pins=(18, 19)):
        """Become a Pi that has just been switched on. Files stay as they are."""
        self.unload()
        self.pi = PIS[pi]
        settings = {"persist_gpio_outputs": persist, "header_pwm": pwm, "header_i2c": i2c}
        settings |= {"shift": shift, "reference": reference}
        if not os.path.isdir("/sys/module/i2c_dev"):
            _call("modprobe", "i2c-dev")
        _call("modprobe", self.pi.module, *(f"{name}={int(value)}" for name, value in settings.items()))
        self._loaded.callback(_remove, self.pi.module)
        self._log = self._loaded.enter_context(open(FILES / "log", "rb", buffering=0))  # noqa: SIM115
        self._replay = pins.Replay(self._drain, self.pi.pwm, self.pi.channels)
        self._events = []
        self._describe(pwm_pins if pwm else ())
        if os.path.isdir("/run/systemd/system"):
            _call("udevadm", "settle")
        else:
            self._stand_in_for_udev()
        return self

    def unload(self):
        while self._started:
            with self._started.pop() as process:
                if process.poll() is None:
                    os.killpg(process.pid, signal.SIGKILL)
        self._loaded.close()

    def shut_down(self):
        """Have systemd stop all that a poweroff stops first. Starting multi-user.target is then a boot."""
        Path("/run/systemd/system/rehearsal.target").write_text(  # shutdown.target refuses a direct start
            "[Unit]\nDefaultDependencies=no\nRequires=shutdown.target\nAfter=shutdown.target\n"
        )
        _call("systemctl", "start", "rehearsal.target")

    def _describe(self, pwm_pins):
        _call("mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", "/sys/firmware")
        self._loaded.callback(_call, "umount", "/sys/firmware")
        tree = DeviceTree(DEVICE_TREE, self.pi.gpio_node)
        tree.node("", {"model": self.pi.model})
        if pwm_pins:
            tree.pwm({pin: 4 if pin < 18 else 2 for pin in pwm_pins})

    def _stand_in_for_udev(self):
        _share("gpio", Path("/dev").glob("gpiochip*"))
        _share("gpio", Path("/sys/class/pwm").glob("*/*export"), 0o220)
        _share("i2c", Path("/dev").glob("i2c-*"))
        _share("video", Path("/sys/class/backlight").glob("reference/brightness"), 0o664)
        uevents = socket.socket(socket.AF_NETLINK, socket.SOCK_DGRAM, _NETLINK_KOBJECT_UEVENT)
        self._loaded.enter_context(uevents).bind((0, 1))
        stop = os.eventfd(0)
        self._loaded.callback(os.close, stop)
        thread = threading.Thread(target=self._share_exports, args=(uevents, stop), daemon=True)
        thread.start()
        self._loaded.callback(thread.join)
        self._loaded.callback(os.eventfd_write, stop, 1)

    def _share_exports(self, uevents, stop):
        while stop not in select.select([uevents, stop], [], [])[0]:
            event = dict(
                field.split("=", 1) for field in uevents.recv(8192).decode().split("\0") if "=" in field
            )
            if "EXPORT" in event and (delay_s := self.udev_delay_s) is not None:
                select.select([stop], [], [], delay_s)
                channel = Path(f"/sys{event['DEVPATH']}/{event['EXPORT']}")
                with suppress(FileNotFoundError):
                    _share("gpio", [channel / name for name in _PWM_FILES], 0o664)

    @property
    def gpiochip(self):
        """The header's device node."""
        (chip,) = Path("/sys/devices/platform").glob("*.gpio/gpiochip*")
        return f"/dev/{chip.name}"

    def pwmchip(self, device=None):
        """A PWM device's directory; by default the header's."""
        (chip,) = Path(f"/sys/devices/platform/{device or self.pi.pwm}/pwm").iterdir()
        return chip

    # Boards

    def board(self, text):
        """Write the default board file."""
        BOARD.parent.mkdir(exist_ok=True)
        BOARD.write_text(text)

    def attach(self, model):
        """Wire a chip model to the pins, before anything drives them. Reading it brings it up to date."""
        model.attach(self._replay)
        self._replay.models.append(model)
        if isinstance(model, AW99703):
            self.hwen(next((wire.offset for wire in model.wires if isinstance(wire, Line)), None))
        return model

    def five_chips(self, more=""):
        """Write FIVE_CHIPS and any further lines as the board file, and return its models by name."""
        self.board(FIVE_CHIPS + more)
        models = {
            "panel": AW99703(i2c=I2cAddress(1, 0x36), hwen=Line(22)),
            "keys": AW9656(en=Line(17), r_iset_ohm=7500),
            "small": AW9962E(ctrl=PwmOutput(18), r_set_ohm=10, strings=1),
            "laptop": ANX6923(en=Line(23), pwm=PwmOutput(19), r_iset_ohm=61_900),
            "tv": OZ9906(ena=Line(24), status=Line(25), pwm=PwmOutput(chip=EXTRA), r_isen_ohm=4.7),
        }
        return {name: self.attach(model) for name, model in models.items()}

    # Observations

    def log(self, kind=object):
        """What has reached the pins since the last call: Edge, Pwm and Transfer, or one kind of them."""
        self._replay.now_ns()
        events, self._events = self._events, []
        return [event for event in events if isinstance(event, kind)]

    def _drain(self):
        while lines := self._log.read(1 << 16):  # always whole ones
            events = [pins.parse(line) for line in lines.decode().splitlines()]
            self._events += events
            self._replay.add(events)

    @property
    def violations(self):
        for model in self._replay.models:
            model.update()
        return [
            f"{type(model).__name__}: {text}" for model in self._replay.models for text in model.violations
        ]

    @property
    def registers(self):
        """The AW99703's, without the side effects of reading them."""
        return bytes.fromhex((FILES / "registers").read_text())

    # Faults and inputs. A plan lets `after` chances pass, takes `count`, and replaces the last of its kind.

    def refuse_i2c(self, count=1, *, after=0, error=errno.EREMOTEIO):
        _control("refuse_i2c", after, count, error)

    def refuse_pwm(self, count=1, *, after=0, error=errno.EIO):
        _control("refuse_pwm", after, count, error)

    def stretch(self, duration_us, count=1, *, after=0):
        """Delay the rising edge that ends a low pulse."""
        _control("stretch", after, count, duration_us)

    def interrupt(self, number=signal.SIGINT, *, after=0):
        """Send a signal to whichever process makes the next entry in the log."""
        _control("interrupt", after, 1, number)

    def drive(self, line, high):
        """Drive an input from outside, or with None let it go."""
        _control("drive", line, -1 if high is None else high)

    def hwen(self, line):
        """The AW99703's HWEN line, or None if tied high."""
        _control("hwen", -1 if line is None else line)

    def chip_id(self, value):
        """What register 0 at 0x36 holds, or None for no chip."""
        _control("id", -1 if value is None else value)
        for model in self._aw99703s():
            model.chip_id = model.chip_id if value is None else value

    def flags(self, flags1=0, flags2=0, *, lasting=False):
        """Set fault flags in the AW99703. Lasting ones return after each read, until the next call."""
        _control("flags", flags1, flags2, lasting)

    def reset_chip(self):
        """The AW99703 loses its supply for a moment."""
        _control("reset")
        for model in self._aw99703s():
            model.inject("power-cycle")

    def _aw99703s(self):
        return [model for model in self._replay.models if isinstance(model, AW99703)]

    def display(self, maximum, scale="unknown"):
        """Give the kernel the backlight 10-0045, fully lit, and return its directory. 0 removes it.

        It belongs to a DRM panel, as a Touch Display's does.
        """
        _untie_panel()
        _control("display", maximum, ("unknown", "linear", "non-linear").index(scale))
        if maximum:
            _call("modprobe", "panel")
        return Path("/sys/devices/rig/backlight/10-0045")

    def output(self, showing):
        """Unblank or blank that panel, as a compositor does."""
        Path("/sys/module/panel/parameters/output").write_text(str(int(showing)))

    def i2c_byte_us(self, duration_us):
        _control("byte_us", duration_us)

    def lux(self, lux):
        """What the BH1750 sees, or None for no answer."""
        _control("bh1750", -1 if lux is None else min(round(lux * 1.2), 0xFFFF))

    def add_light_sensor(self):
        """Bind the kernel's driver to the BH1750, and return its IIO directory."""
        _call("modprobe", "bh1750")
        Path("/sys/bus/i2c/devices/i2c-1/new_device").write_text("bh1750 0x23")
        (device,) = Path("/sys/bus/i2c/devices/1-0023").glob("iio:device*")
        return device

    def remove_light_sensor(self):
        Path("/sys/bus/i2c/devices/i2c-1/delete_device").write_text("0x23")

    # Commands

    def start(self, command, *, user="root", env=None, **options):
        """Start a list of words, or a string to be split into them. It is ended with the rig."""
        account = pwd.getpwnam(user)
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "cwd": account.pw_dir} | options
        if account.pw_uid:
            groups = os.getgrouplist(user, account.pw_gid)
            options |= {"user": account.pw_uid, "group": account.pw_gid, "extra_groups": groups}
        usual = {"PATH": os.environ["PATH"], "LANG": "C.UTF-8", "HOME": account.pw_dir, "USER": user}
        words = shlex.split(command) if isinstance(command, str) else command
        process = subprocess.Popen(
            words, env=usual | (env or {}), text=True, start_new_session=True, **options
        )
        self._started.append(process)
        return process

    def run(self, command, *, status=0, **options):
        """Run a command to its end. It must exit with `status`, unless that is None."""
        process = self.start(command, **options)
        stdout, stderr = process.communicate()
        self._started.remove(process)
        if status is not None and process.returncode != status:
            raise AssertionError(
                f"`{command}` exited with {process.returncode}, not {status}:\n{stdout}{stderr}"
            )
        return subprocess.CompletedProcess(command, process.returncode, stdout, stderr)


def wait_for(condition, timeout_s=20):
    """Return the condition's first true value."""
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        if time.monotonic() > deadline_s:
            raise AssertionError(f"still false after {timeout_s} s")
        time.sleep(0.01)
    return value


def _call(*command):
    subprocess.run(command, check=True)


def _control(name, *numbers):
    (FILES / "control").write_text(" ".join([name, *(f"{number:d}" for number in numbers)]))


def _share(group, paths, mode=0o660):
    for path in paths:
        os.chown(path, 0, grp.getgrnam(group).gr_gid)
        os.chmod(path, mode)


def _untie_panel():
    if os.path.isdir("/sys/module/panel"):
        _call("rmmod", "panel")


def _remove(module):
    _untie_panel()
    for channel in list(Path("/sys/class/pwm").glob("*/pwm[0-9]*")):
        (channel.parent / "unexport").write_text(channel.name.removeprefix("pwm"))
    if subprocess.run(["rmmod", module]).returncode:
        raise RuntimeError("the rig cannot be unloaded: a process or a service still holds a line or the bus")
