"""Passwords, TLS, and brokers and name servers that misbehave. All is on loopback, and no DNS is asked."""

import errno
import itertools
import os
import socket
import ssl
import subprocess
import tracemalloc
from contextlib import ExitStack, suppress

import pytest

from backlight.daemon.mqtt import dial, session
from tests.support import brokers
from tests.support.brokers import AVAILABILITY, PANEL, SET, STATE, board
from tests.support.daemons import Running, until

broker, start = brokers.broker, brokers.start

PASSWORD = "correct hörse"
CONNACK, PINGREQ = b"\x20\x02\x00\x00", b"\xc0\x00"


def assert_serves(daemon):
    answer = daemon.ask("set 100 fade=1s")
    daemon.run(1.5)
    assert answer == ["ok"]
    assert daemon.rig.model().current_ma == pytest.approx(20)


# Passwords


def test_a_password_is_read_afresh_and_never_logged(broker, tmp_path):
    home, path = broker.start_with_password("me", PASSWORD), tmp_path / "password"
    source = board(broker.guarded_port, f"id: pi, username: me, password_file: {path}")
    with Running(source, tmp_path) as daemon:
        until(lambda: f"cannot read {path}" in daemon.log())
        path.write_text("incorrect horse\n")
        until(lambda: "check username and password_file" in daemon.log())
        path.write_text(f"{PASSWORD}\r\n")
        until(lambda: home.last("backlight/pi-fake/availability") == "online")
    assert "correct h" not in daemon.log() + repr(home.heard)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_password_as_windows_saves_it(start, broker, tmp_path, encoding):
    home = broker.start_with_password("me", PASSWORD)
    (path := tmp_path / "password").write_text(f"{PASSWORD}\r\n", encoding)
    daemon = start(board(broker.guarded_port, f"id: pi, username: me, password_file: {path}"))
    assert daemon.until(lambda: home.last(AVAILABILITY)) == "online"


@pytest.mark.parametrize(("mode", "warnings"), [(0o644, 1), (0o640, 0)])
def test_a_password_that_all_may_read_draws_one_warning(start, broker, tmp_path, caplog, mode, warnings):
    home = broker.start_with_password("me", PASSWORD)
    (path := tmp_path / "password").write_text(PASSWORD)
    path.chmod(mode)
    daemon = start(board(broker.guarded_port, f"id: pi, username: me, password_file: {path}"))
    daemon.until(lambda: home.last(AVAILABILITY))
    assert caplog.text.count(f"run `sudo chmod o-rwx {path}`") == warnings


def test_the_credential_is_preferred_unless_blank(start, broker, tmp_path, monkeypatch, caplog):
    home = broker.start_with_password("me", PASSWORD)
    (tmp_path / "mqtt-password").write_text("\n")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    daemon = start(board(broker.guarded_port, f"id: pi, username: me, password_file: {tmp_path}/missing"))
    daemon.until(lambda: f"cannot read {tmp_path}/missing" in caplog.text)
    (tmp_path / "mqtt-password").write_text(PASSWORD)
    assert daemon.until(lambda: home.last(AVAILABILITY)) == "online"


# TLS


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pki")
    signed = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=DNS:localhost"
    for name, more in {"ca": "", "other": "", "broker": signed, "pi": signed}.items():
        command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
        command += f" -subj /CN={name} -keyout {name}.key -out {name}.pem {more}"
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    locking = "openssl pkey -in pi.key -out locked.key -aes128 -passout pass:phrase"
    subprocess.run(locking.split(), cwd=folder, check=True)
    return folder


def start_tls(broker, pki, *more):
    files = [f"cafile {pki}/ca.pem", f"certfile {pki}/broker.pem", f"keyfile {pki}/broker.key"]
    return broker.start("allow_anonymous true", *files, *more)


@pytest.mark.parametrize(
    ("host", "keys", "complaint"),
    [
        ("localhost", "tls: true", "not trusted"),
        ("localhost", "ca_file: @/other.pem", "not trusted"),
        ("127.0.0.1", "ca_file: @/ca.pem", "mismatch"),
        ("localhost", "ca_file: @/ca.key", "holds no certificate"),
        ("localhost", "ca_file: @/missing", "cannot read"),
        ("localhost", "ca_file: @/ca.pem", "any client certificate"),
        ("localhost", "ca_file: @/ca.pem, cert_file: @/pi.pem, key_file: @/ca.key", "not a pair"),
        ("localhost", "ca_file: @/ca.pem, cert_file: @/pi.pem, key_file: @/locked.key", "passphrase"),
        ("localhost", "tls: false", "check port, tls"),
    ],
)
def test_tls_refuses_and_says_why(host, keys, complaint, start, broker, pki, caplog):
    start_tls(broker, pki, "require_certificate true")
    daemon = start(board(broker.guarded_port, f"id: pi, {keys.replace('@', str(pki))}", host=host))
    daemon.until(lambda: complaint in caplog.text)
    assert broker.retained() == {}


def test_tls_with_a_client_certificate(start, broker, pki, tmp_path, monkeypatch):
    home = start_tls(broker, pki, "require_certificate true")
    (tmp_path / "mqtt-key").write_bytes((pki / "pi.key").read_bytes())
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    keys = f"id: pi, ca_file: {pki}/ca.pem, cert_file: {pki}/pi.pem, key_file: {pki}/missing"
    daemon = start(board(broker.guarded_port, keys, host="localhost"))
    daemon.until(lambda: home.last(AVAILABILITY))
    home.send(SET, {"brightness": 255})
    daemon.until(lambda: home.json(STATE)["brightness"] == 255)


def test_one_file_for_certificate_and_key_may_be_roots_alone(start, broker, pki, tmp_path, monkeypatch):
    home = start_tls(broker, pki, "require_certificate true")
    (tmp_path / "mqtt-key").write_bytes((pki / "pi.pem").read_bytes() + (pki / "pi.key").read_bytes())
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    keys = f"id: pi, ca_file: {pki}/ca.pem, cert_file: {pki}/hidden, key_file: {pki}/hidden"
    daemon = start(board(broker.guarded_port, keys, host="localhost"))
    assert daemon.until(lambda: home.last(AVAILABILITY)) == "online"


def test_tls_trusts_the_systems_authorities(start, broker, pki, tmp_path, monkeypatch):
    home = start_tls(broker, pki)
    (store := tmp_path / "store").mkdir()
    (store / "ca.pem").write_bytes((pki / "ca.pem").read_bytes())
    subprocess.run(["openssl", "rehash", store], check=True)
    monkeypatch.setenv("SSL_CERT_DIR", str(store))
    daemon = start(board(broker.guarded_port, "id: pi, tls: true", host="localhost"))
    assert daemon.until(lambda: home.last(AVAILABILITY)) == "online"


# Brokers that misbehave


class Impostor:
    """Accepts connections, and says only what the test tells it to."""

    def __init__(self, stack):
        self.stack = stack
        self.listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        self.listener.setblocking(False)
        self.port = self.listener.getsockname()[1]

    def accept(self):
        with suppress(BlockingIOError):
            connection = self.stack.enter_context(self.listener.accept()[0])
            connection.setblocking(False)
            return connection


@pytest.fixture
def impostor():
    with ExitStack() as stack:
        yield Impostor(stack)


def header(length, first=0x30):
    digits = [length >> shift & 0x7F for shift in range(0, max(length.bit_length(), 1), 7)]
    return bytes([first, *(digit | 0x80 for digit in digits[:-1]), digits[-1]])


def command(brightness):
    body = len(SET).to_bytes(2) + SET.encode() + b'{"brightness": %d}' % brightness
    return header(len(body)) + body


def offer(connection, data):
    with suppress(BlockingIOError):
        return connection.send(data)
    return 0


@pytest.mark.parametrize("keys", ["tls: false", "tls: true"])
def test_a_broker_that_stalls_is_given_up_and_stalls_nothing(keys, start, impostor, caplog):
    daemon = start(board(impostor.port, keys))
    daemon.until(impostor.accept)
    assert_serves(daemon)
    daemon.run(20)
    assert "no answer" in caplog.text
    daemon.until(impostor.accept)


def test_a_connect_that_hangs_stalls_nothing(start, impostor, caplog):
    impostor.listener.listen(0)
    with socket.create_connection(("127.0.0.1", impostor.port)):  # fills the backlog
        daemon = start(board(impostor.port))
        assert_serves(daemon)
        daemon.run(20)
    assert "no answer" in caplog.text


def test_a_broker_that_falls_silent_is_given_up(start, impostor, caplog, monkeypatch):
    monkeypatch.setattr(session, "KEEPALIVE_S", 1)  # paho keeps real time
    daemon = start(board(impostor.port))
    daemon.until(impostor.accept).send(CONNACK)
    daemon.until(lambda: "connected" in caplog.text)
    daemon.until(lambda: daemon.run(1) or impostor.accept())
    assert "lost (no answer)" in caplog.text


def test_attempts_back_off_to_a_limit_even_if_each_is_accepted(start, impostor):
    daemon, times_s = start(board(impostor.port)), []
    for _ in range(9):
        while not (connection := impostor.accept()):
            daemon.run(0.25)
        times_s.append(daemon.rig.clock.now_ns() / 1e9)
        connection.send(CONNACK)
        connection.shutdown(socket.SHUT_WR)
    gaps_s = [later - earlier for earlier, later in itertools.pairwise(times_s)]
    assert gaps_s[0] < 15 <= min(gaps_s[5:])
    assert max(gaps_s) < 45


@pytest.mark.parametrize(
    "nonsense",
    [
        pytest.param(b"HTTP/1.1 400 Bad Request\r\n" * 4, id="web server"),
        pytest.param(b"\0\0", id="reserved type"),
        pytest.param(b"\x30\xff\xff\xff\xff\x01", id="endless length"),
        pytest.param(b"\x30\x01\x09", id="short PUBLISH"),
        pytest.param(b"\x90\x00", id="empty SUBACK"),
        pytest.param(b"\x34\x05\x00\x01t\x00\x01", id="QoS 2"),
    ],
)
def test_nonsense_ends_the_connection_and_no_more(nonsense, start, impostor, caplog):
    daemon = start(board(impostor.port))
    daemon.until(impostor.accept).send(CONNACK + nonsense)
    daemon.until(impostor.accept).send(CONNACK + command(255))
    assert "not MQTT" in caplog.text
    daemon.until(lambda: daemon.level() == 100)


def test_a_refused_subscription_is_logged(start, impostor, caplog):
    daemon = start(board(impostor.port))
    daemon.until(impostor.accept).send(CONNACK + b"\x90\x03\x00\x01\x80")
    daemon.until(lambda: "check its ACL" in caplog.text)


def test_an_acl_for_a_custom_prefix_need_not_allow_the_usual_one(start, impostor, caplog):
    daemon = start(board(impostor.port, "id: pi, discovery_prefix: site"))
    daemon.until(impostor.accept).send(CONNACK + b"\x90\x03\x00\x02\x80" + command(255))
    daemon.until(lambda: daemon.level() == 100)
    assert "ACL" not in caplog.text


def test_packets_may_come_a_byte_at_a_time(start, impostor):
    daemon = start(board(impostor.port))
    connection = daemon.until(impostor.accept)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    for byte in CONNACK + header(5000) + bytes(5000) + command(255):
        connection.send(bytes([byte]))
        daemon.run()
    daemon.until(lambda: daemon.level() == 100)


@pytest.fixture
def peak_bytes():
    """Gives the most memory that Python held while running a function."""

    def measure(work):
        tracemalloc.start()
        work()
        return tracemalloc.get_traced_memory()[1]

    yield measure
    tracemalloc.stop()


def test_a_huge_message_is_not_kept(start, impostor, peak_bytes):
    daemon = start(board(impostor.port))
    connection = daemon.until(impostor.accept)
    rest = memoryview(CONNACK + header(20_000_000) + bytes(20_000_000) + command(255))

    def send(rest=rest):
        while rest:
            rest = rest[offer(connection, rest) :]
            daemon.run()
        daemon.until(lambda: daemon.level() == 100)

    assert peak_bytes(send) < 1_000_000


def test_a_broker_that_never_reads_costs_no_memory(start, impostor, peak_bytes, monkeypatch):
    """Both kernel buffers are made small, or filling them would take minutes."""
    monkeypatch.setattr(session, "KEEPALIVE_S", 3600)
    impostor.listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
    daemon = start(board(impostor.port))
    connection = daemon.until(impostor.accept)
    connection.send(CONNACK)
    link = daemon.daemon.features["backlight.daemon.mqtt"]._link
    daemon.until(lambda: link.session)._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1)

    def pester():
        for turn in range(4000):
            offer(connection, PINGREQ)
            daemon.ask(f"set {turn % 100}")
            daemon.run(0.06)
            daemon.rig.bus.log.clear()

    assert peak_bytes(pester) < 300_000
    assert link.session.congested
    assert_serves(daemon)


def test_a_flood_in_one_tls_record_is_served_whole_and_in_turns(start, impostor, pki):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(pki / "broker.pem", pki / "broker.key")
    daemon = start(board(impostor.port, f"id: pi, ca_file: {pki}/ca.pem", host="localhost"))
    with context.wrap_socket(daemon.until(impostor.accept), True, False) as connection:

        def greeted():
            with suppress(ssl.SSLWantReadError):
                return connection.recv(1)

        daemon.until(greeted)
        connection.send(CONNACK + b"".join(map(command, range(256))))
        levels = [50]
        while levels[-1] != 100:
            assert len(levels) < 100_000
            daemon.loop.run_once(wait=False)
            levels.append(daemon.level())
    assert len(set(levels)) == 256  # a client was answered between each two commands


# Names and the sandbox


def test_a_slow_look_up_stalls_nothing_and_leaves_no_child(start, tmp_path, caplog, monkeypatch):
    note = tmp_path / "pid"
    slow = f"import os, time; print(os.getpid(), file=open({str(note)!r}, 'w'), flush=True); time.sleep(600)"
    monkeypatch.setattr(dial, "RESOLVER", slow)
    daemon = start(board(brokers.free_port(), host="localhost"))

    def child():
        note.write_text("")
        return f"/proc/{int(daemon.until(note.read_text))}"

    first = child()
    assert_serves(daemon)
    daemon.until(lambda: daemon.run(0.1) or not os.path.exists(first))
    assert "look-up got no answer" in caplog.text
    second = child()
    daemon.reload(PANEL)
    assert not os.path.exists(second)


def test_an_unknown_name_is_tried_again_and_each_address_in_turn(start, broker, caplog, monkeypatch):
    home = broker.start()
    monkeypatch.setattr(dial, "RESOLVER", "raise SystemExit(1)")
    daemon = start(board(broker.port, host="localhost"))
    daemon.until(lambda: "name was not found" in caplog.text)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.2", broker.port))
        monkeypatch.setattr(dial, "RESOLVER", "print('127.0.0.2'); print('127.0.0.1')")
        assert daemon.until(lambda: home.last(AVAILABILITY)) == "online"


def test_a_sandbox_without_network_asks_for_install(start, impostor, caplog, monkeypatch):
    def forbidden(*arguments):
        raise OSError(errno.EAFNOSUPPORT, os.strerror(errno.EAFNOSUPPORT))

    monkeypatch.setattr(socket, "socket", forbidden)
    daemon = start(board(impostor.port))
    daemon.run(600)
    assert caplog.text.count("run `sudo backlight apply`") == 1
    assert_serves(daemon)
