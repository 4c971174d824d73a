"""MQTT from inside the installed service's sandbox, with mosquitto on the guest's loopback."""

import json
import os
import time
from pathlib import Path

import pytest

from tests.support.brokers import Broker
from tests.vm.rig import BOARD, FIVE_CHIPS, FULL_MA, wait_for

PASSWORD = "correct horse"
WAIT_S = 60


@pytest.fixture
def broker(tmp_path):
    broker = Broker(tmp_path)
    yield broker
    broker.stop()


@pytest.fixture
def secrets(rig):
    """A folder beside the board file, for files that only root may read."""
    (folder := BOARD.parent / "secrets").mkdir(0o700, parents=True)
    yield folder
    rig.run(f"rm -r {folder}")


def test_a_root_only_password_and_a_name(service, leds, broker, secrets):
    home = broker.start_with_password("me", PASSWORD)
    (secrets / "password").write_text(f"{PASSWORD}\n")
    keys = f"host: localhost, port: {broker.guarded_port}, username: me, password_file: {secrets}/password"
    service.install(f"{FIVE_CHIPS}mqtt: {{{keys}}}\n")
    wait_for(lambda: home.poll() or any(payload == b"online" for _, payload in home.heard), WAIT_S)
    (light,) = (json.loads(data) for topic, data in home.heard if "/light/" in topic and "/keys/" in topic)
    availability = light["availability"][0]["topic"]
    assert "fake" not in availability

    home.send(light["command_topic"], {"state": "ON", "brightness": 255, "transition": 0.3})
    wait_for(lambda: leds["keys"].current_ma == pytest.approx(FULL_MA["keys"], rel=0.01), WAIT_S)
    wait_for(lambda: home.json(light["state_topic"])["brightness"] == 255, WAIT_S)
    assert len(os.listdir(f"/proc/{service.pid}/task")) == 1

    service.kill()
    wait_for(lambda: home.all(availability) == ["online", "offline", "online"], WAIT_S)
    service.systemctl("stop")
    wait_for(lambda: home.last(availability) == "offline", WAIT_S)
    assert "mqtt: connected" in service.journal()
    assert PASSWORD not in service.journal() + service.systemctl("show").stdout


def test_no_network_until_installed_with_the_key_and_then_tls(service, rig, leds, broker, secrets):
    certificate, key = Path(BOARD.parent, "localhost.pem"), secrets / "localhost.key"
    rig.run(
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost "
        f"-addext subjectAltName=DNS:localhost -keyout {key} -out {certificate}"
    )
    files = [f"cafile {certificate}", f"certfile {certificate}", f"keyfile {key}"]
    home = broker.start("allow_anonymous true", "require_certificate true", *files)
    service.install(FIVE_CHIPS)
    keys = f"host: localhost, port: {broker.guarded_port}, id: pi"
    keys += f", ca_file: {certificate}, cert_file: {certificate}, key_file: {key}"
    rig.board(f"{FIVE_CHIPS}mqtt: {{{keys}}}\n")
    service.systemctl("reload")
    advice = "may not use the network; run `sudo backlight apply`"
    wait_for(lambda: advice in service.journal() or time.sleep(0.5), WAIT_S)
    assert f"on port {broker.guarded_port}.\n" not in broker.log().partition(" running")[2]
    assert rig.run("backlight get").stdout == "50\n"

    service.install()
    wait_for(lambda: home.last("backlight/pi/availability") == "online", WAIT_S)
    assert f"on port {broker.guarded_port}.\n" in broker.log().partition(" running")[2]
    certificate.unlink()
