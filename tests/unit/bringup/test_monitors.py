"""Finding a monitor's bus, in a /sys of the test's own."""

import pytest

from backlight.bringup import monitors
from backlight.bus import Monitor
from backlight.bus.linux import monitor, sysfs
from backlight.errors import HardwareError
from tests.support.host import run_here


@pytest.fixture
def output(tmp_path, monkeypatch):
    monkeypatch.setattr(sysfs, "SYS", str(tmp_path))
    monkeypatch.setattr(sysfs, "DEV", str(tmp_path))

    def output(name, bus, status="connected", adapter_name=""):
        (adapter := tmp_path / f"bus/i2c/devices/i2c-{bus}").mkdir(parents=True)
        (adapter / "name").write_text(adapter_name)
        if name:
            (connector := tmp_path / f"class/drm/card1-{name}").mkdir(parents=True)
            (connector / "status").write_text(status)
            (connector / "ddc").symlink_to(adapter)

    return output


def test_the_bus_is_that_of_the_named_output_or_of_the_only_monitor(output):
    output("HDMI-A-1", 13, "disconnected")
    output("HDMI-A-2", 14)
    wires = Monitor(), Monitor("hdmi-a-1"), Monitor(bus=2)
    assert [monitor.find_bus(wire) for wire in wires] == [14, 13, 2]
    output("HDMI-A-3", 15)
    for wire, cause in ((Monitor(), "several monitors"), (Monitor("DSI-1"), "no output named DSI-1")):
        with pytest.raises(HardwareError, match=f"{cause}.*set `display_name` to HDMI-A-2 or HDMI-A-3"):
            monitor.find_bus(wire)


def test_with_no_connector_only_a_pis_own_hdmi_bus_is_taken(output):
    output(None, 1, adapter_name="bcm2835 (i2c@7e804000)")
    with pytest.raises(HardwareError, match="vc4-kms-v3d"):
        monitor.find_bus(Monitor())
    output(None, 20, adapter_name="fef04500.i2c")
    assert monitor.find_bus(Monitor()) == monitor.find_bus(Monitor("HDMI-A-1")) == 20


def test_init_says_why_a_monitor_is_not_offered(output):
    output("HDMI-A-1", 20)
    status, _, said = run_here("init")
    assert (status, "HDMI-A-1 is not offered" in said, "sudo modprobe i2c-dev" in said) == (2, True, True)


def test_init_names_the_only_monitor_that_answers_and_never_guesses(output, monkeypatch):
    found = {"HDMI-A-1": HardwareError("it does not answer"), "HDMI-A-2": None}
    monkeypatch.setattr(monitors, "survey", lambda: found)
    assert "display_name: HDMI-A-2" in run_here("init ddc -o -")[1]
    found["HDMI-A-1"] = None
    status, _, said = run_here("init ddc -o -")
    assert (status, "`--set display_name=HDMI-A-1` or" in said) == (2, True)
