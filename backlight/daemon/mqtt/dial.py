"""From a host name to a connected socket, without blocking and without a thread.

Each function is a generator that yields what it waits for. Its caller resumes it when that is ready, throws
TimeoutError into it when that takes too long, or closes it.
"""

import errno
import os
import socket
import ssl
import sys
from collections.abc import Generator
from contextlib import ExitStack
from subprocess import DEVNULL, PIPE, Popen
from typing import TypeVar

from backlight.board.mqtt import Mqtt, is_address
from backlight.daemon.loop import READ, WRITE
from backlight.daemon.mqtt import credentials
from backlight.errors import BacklightError

T = TypeVar("T")
Steps = Generator[tuple[int, int], None, T]  # yields a descriptor and its events

# A child process runs this, because getaddrinfo() always blocks, and nothing else covers /etc/hosts, mDNS and
# DNS alike.
RESOLVER = """
import socket, sys
for *_, address in socket.getaddrinfo(sys.argv[1], None, type=socket.SOCK_STREAM)[:8]:
    print(socket.getnameinfo(address, socket.NI_NUMERICHOST | socket.NI_NUMERICSERV)[0])
"""


def dial(settings: Mqtt) -> Steps[socket.socket]:
    context = credentials.tls_context(settings) if settings.tls else None
    addresses = [settings.host] if is_address(settings.host) else (yield from _look_up(settings.host))
    reason = ""
    for address in addresses:
        try:
            connected = yield from _connect(address, settings.port)
        except OSError as error:
            reason = error.strerror or "no answer"
        else:
            return (yield from _secure(connected, context, settings.host)) if context else connected
    raise BacklightError(f"cannot connect ({reason})", "check host and port, and that the broker is running")


def require_network() -> None:
    """The service may use the network only if the board had `mqtt` when it was installed."""
    try:
        socket.socket(socket.AF_INET).close()
    except OSError as error:
        if error.errno not in (errno.EAFNOSUPPORT, errno.EPERM, errno.EACCES):
            raise
        remedy = "run `sudo backlight apply`"
        raise BacklightError("the service may not use the network", remedy) from None


def _look_up(host: str) -> Steps[list[str]]:
    command, answer = [sys.executable, "-I", "-S", "-c", RESOLVER, host], b""
    with Popen(command, bufsize=0, stdin=DEVNULL, stdout=PIPE, stderr=DEVNULL) as child:
        assert child.stdout
        try:
            os.set_blocking(child.stdout.fileno(), False)
            while (data := child.stdout.read(4096)) != b"":
                answer += data or b""
                yield child.stdout.fileno(), READ
        except TimeoutError:
            raise BacklightError("the name look-up got no answer", "check DNS, or give an address") from None
        finally:
            child.kill()
    if not answer:
        raise BacklightError("the name was not found", "check host and the network, or give an address")
    return answer.decode().split()


def _connect(address: str, port: int) -> Steps[socket.socket]:
    found = socket.getaddrinfo(address, port, type=socket.SOCK_STREAM, flags=socket.AI_NUMERICHOST)
    family, kind, _, _, target = found[0]
    with ExitStack() as unless_done:
        plain = unless_done.enter_context(socket.socket(family, kind))
        plain.setblocking(False)
        plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if (number := plain.connect_ex(target)) == errno.EINPROGRESS:
            yield plain.fileno(), WRITE
            number = plain.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
        if number:
            raise OSError(number, os.strerror(number))
        unless_done.pop_all()
    return plain


def _secure(plain: socket.socket, context: ssl.SSLContext, host: str) -> Steps[socket.socket]:
    name = host.rstrip(".")
    try:
        with plain, ExitStack() as unless_done:  # wrapping takes the descriptor from `plain`
            secure = context.wrap_socket(plain, server_hostname=name, do_handshake_on_connect=False)
            unless_done.enter_context(secure)
            yield from _handshake(secure)
            unless_done.pop_all()
    except ssl.SSLCertVerificationError as error:
        cause = f"its certificate is not trusted ({error.verify_message.rstrip('.')})"
        raise BacklightError(cause, "check ca_file, host and this machine's clock") from None
    except OSError as error:
        cause = f"the TLS handshake failed ({explain(error)})"
        raise BacklightError(cause, "check that this is the broker's TLS port") from None
    return secure


def _handshake(secure: ssl.SSLSocket) -> Steps[None]:
    while True:
        try:
            return secure.do_handshake()
        except ssl.SSLWantReadError:
            yield secure.fileno(), READ
        except ssl.SSLWantWriteError:
            yield secure.fileno(), WRITE


def explain(error: OSError) -> str:
    if reason := getattr(error, "reason", None):  # OpenSSL's
        return str(reason).lower().replace("_", " ")
    return error.strerror or "no answer"
