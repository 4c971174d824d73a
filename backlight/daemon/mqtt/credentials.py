"""The password and the certificates. They are read for each attempt, so that a repair needs no reload."""

import codecs
import os
import shlex
import ssl
import stat
from collections.abc import Iterator
from contextlib import suppress

from backlight.board.mqtt import Mqtt
from backlight.driver import Concern
from backlight.errors import BacklightError

_MAX_PASSWORD_BYTES = 65_535  # MQTT's limit


def _credential(name: str) -> str | None:
    """Return the path of systemd's copy of a root-only file. A blank copy means that it was missing."""
    directory = os.environ.get("CREDENTIALS_DIRECTORY")
    path = f"{directory}/{name}"
    return path if directory and os.path.exists(path) and _read(path).strip(b"\n") else None


def _read(path: str) -> bytes:
    try:
        with open(path, "rb", opener=lambda path, flags: os.open(path, flags | os.O_NONBLOCK)) as file:
            return file.read(_MAX_PASSWORD_BYTES) or b""
    except OSError as error:
        advice = ", then run `sudo backlight apply`" if "NOTIFY_SOCKET" in os.environ else ""
        raise BacklightError(f"cannot read {path} ({error.strerror})", f"check the file{advice}") from None


def exposures(settings: Mqtt) -> Iterator[Concern]:
    """Yield a concern for each secret file whose mode lets every user read it."""
    for path in filter(None, (settings.password_file, settings.key_file)):
        with suppress(OSError):  # whoever reads the file reports that
            if (mode := os.stat(path).st_mode) & stat.S_IROTH:
                cause = f"{path} holds a secret, but its mode {stat.S_IMODE(mode):o} lets every user read it"
                yield Concern(cause, f"run `sudo chmod o-rwx {shlex.quote(path)}`")


def password(settings: Mqtt) -> bytes | None:
    path = _credential("mqtt-password") or settings.password_file
    return _as_typed(_read(path)) if path and settings.username else None


def _as_typed(data: bytes) -> bytes:
    """Undo what an editor adds: a byte-order mark, UTF-16, and the line's end."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        with suppress(UnicodeError):  # MQTT also allows a password that is no text
            data = data.decode("utf-16").encode()
    return data.removeprefix(codecs.BOM_UTF8).rstrip(b"\r\n")


def _trust_system(context: ssl.SSLContext) -> None:
    """Prefer the hashed directory, which is read as needed: parsing the whole bundle would stall a fade."""
    directory = ssl.get_default_verify_paths().capath
    if directory and any(name.endswith(".0") for name in os.listdir(directory)):
        context.load_verify_locations(capath=directory)
    else:
        context.load_default_certs()


def tls_context(settings: Mqtt) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # checks the chain and the name
    context.options |= ssl.OP_NO_RENEGOTIATION  # so that a write never has to wait for a read
    key_file = _credential("mqtt-key") or settings.key_file
    try:
        if settings.ca_file:
            _read(settings.ca_file)  # OpenSSL's errors name no file
            context.load_verify_locations(settings.ca_file)
        else:
            _trust_system(context)
    except ssl.SSLError:
        raise BacklightError(f"{settings.ca_file} holds no certificate", "give the CA's, as PEM") from None
    cert_file = key_file if settings.cert_file == settings.key_file else settings.cert_file
    if cert_file and key_file:
        _read(cert_file)
        _read(key_file)
        try:
            context.load_cert_chain(cert_file, key_file, password="")  # None would prompt for one
        except ssl.SSLError:
            remedy = "give both as PEM, the key without a passphrase"
            raise BacklightError("cert_file and key_file are not a pair", remedy) from None
    return context
