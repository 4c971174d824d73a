"""A directory that stands in for a Pi's /sys, /dev and config.txt."""

import json

import pytest

from backlight import paths
from backlight.bus import pi
from backlight.bus.linux import sysfs
from backlight.cli.main import main
from tests.support.devicetree import DeviceTree

SMALL = "small: {chip: aw9962e, pwm: GPIO18, r_set: 10}"
PANEL = "panel: {chip: aw99703, current: 20mA, ocp: 0.9A}"


class Pi:
    def __init__(self, root, capsys):
        self.root, self._capsys = root, capsys
        self.tree = DeviceTree(root / "sys/firmware/devicetree/base")
        self.model("Raspberry Pi 4 Model B Rev 1.4")
        self.write("dev/fuse", "")
        self.config("")

    def write(self, name, data):
        path = self.root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        return path

    def model(self, name):
        self.write("sys/firmware/devicetree/base/model", f"{name}\0")

    def config(self, text):
        self.write("config.txt", text)

    def pwm(self, block="fe20c000.pwm", **functions):
        chip = self.write("sys/class/pwm/pwmchip0/npwm", "4").parent
        self.write("sys/class/pwm/pwmchip0/export", "")
        if not (chip / "device").exists():
            (chip / "device").symlink_to(self.write(f"sys/devices/{block}/uevent", "").parent)
        if functions:
            self.tree.pwm({int(name[4:]): function for name, function in functions.items()})

    def run(self, entries, *options):
        path = self.write("board.yaml", f"backlights: {{{entries}}}")
        status = main.main(["-b", str(path), "check", *options], standalone_mode=False)
        return status, self._capsys.readouterr().out

    def check(self, entries=SMALL, *options):
        status, out = self.run(entries, "--json", *options)
        rows = json.loads(out)
        assert status == any(row["verdict"] == "failure" for row in rows)
        assert all(bool(row["remedy"]) == (row["verdict"] != "pass") for row in rows)
        return {row["topic"]: f"{row['verdict']}: {row['message']}; {row['remedy']}" for row in rows}


@pytest.fixture
def rpi(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sysfs, "SYS", f"{tmp_path}/sys")
    monkeypatch.setattr(sysfs, "DEV", f"{tmp_path}/dev")
    monkeypatch.setattr(pi, "CONFIG_TXT", f"{tmp_path}/config.txt")
    monkeypatch.setattr(paths, "UNIT", f"{tmp_path}/backlight.service")
    monkeypatch.setattr("backlight.install.package.UNIT", tmp_path / "packaged.service")
    return Pi(tmp_path, capsys)
