"""The board's `mqtt` keys."""

import ipaddress
import re
from collections.abc import Iterator

from backlight.schema import Group, Place, Shape, key
from backlight.units import Integer, boolean, printable, quote

PORT, TLS_PORT = 1883, 8883
_NO_PASSWORD = (
    "every user may read the board file; put the password in a file that only root reads, "
    "and name that with password_file"
)


def is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


def _host(text: str) -> str:
    """The error does not quote the text, because a URL may hold a password."""
    parts = text.removesuffix(".").split(".")
    if text.isascii() and all(part.isdigit() for part in parts):
        # The system would take 192.168.1.010 for 192.168.1.8, and 192.168.1 for 192.168.0.1.
        text = ".".join(part.lstrip("0") or "0" for part in parts)
        if len(parts) < 4 and not text.startswith("127."):  # those all lead to this machine
            raise ValueError("an address has four numbers, with points between them; write them all")
    if is_address(text) or (len(text) <= 253 and re.fullmatch(r"([\w-]{1,63}\.)*[\w-]{1,63}\.?", text, re.A)):
        return text
    raise ValueError("needs just a name or an address, like broker.lan; port and tls are keys of their own")


def _name(text: str) -> str:
    if " password:" in text.lower():  # its line was indented too far, or a comma is missing
        raise ValueError(f"`password` has run into this value, and is no key: {_NO_PASSWORD}")
    return printable(text)


def _path(text: str) -> str:
    """The error does not quote the text, which may be the password itself."""
    if not (text.startswith("/") and text.isprintable()):
        raise ValueError("needs the full path of a file, starting with /")
    return _name(text)


def _word(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,47}", text):
        raise ValueError(f"{quote(text)} cannot go in a topic; use up to 48 letters, digits, - and _")
    return text


def _prefix(text: str) -> str:
    if len(text) > 100 or not re.fullmatch(r"[\w.-]+(/[\w.-]+)*", text, re.A):
        raise ValueError(f"{quote(text)} cannot start a topic; write it like homeassistant or site/ha")
    return text


class _NoPassword(Shape):
    def read(self, place: Place) -> None:
        raise place.fail(_NO_PASSWORD)


class Mqtt(Group):
    host: str = key("host", _host, hint="broker.lan")
    given_port: int | None = key("port", Integer(1, 65535), default=None)
    username: str | None = key("username", _name, default=None)
    password: None = key("password", _NoPassword(), default=None)  # declared for its helpful refusal
    password_file: str | None = key("password_file", _path, default=None)
    given_tls: bool | None = key("tls", boolean, default=None)
    ca_file: str | None = key("ca_file", _path, default=None)
    cert_file: str | None = key("cert_file", _path, default=None)
    key_file: str | None = key("key_file", _path, default=None)
    id: str | None = key("id", _word, default=None)
    group: str | None = key("group", _word, default=None)
    discovery_prefix: str = key("discovery_prefix", _prefix, default="homeassistant")

    @property
    def tls(self) -> bool:
        """A certificate or port 8883 turns TLS on, so that forgetting `tls` exposes no password."""
        if self.given_tls is None:
            return bool(self.ca_file or self.cert_file or self.given_port == TLS_PORT)
        return self.given_tls

    @property
    def port(self) -> int:
        return self.given_port or (TLS_PORT if self.tls else PORT)

    def problems(self) -> Iterator[tuple[str, str]]:
        if self.password_file and not self.username:
            yield "password_file", "MQTT sends a password only with a name; add username"
        if self.key_file and not self.cert_file:
            yield "key_file", "needs its certificate; add cert_file"
        if self.cert_file and not self.key_file:
            yield "cert_file", "needs its key; add key_file, which may be the same file"
        if not self.tls and (self.ca_file or self.cert_file):
            yield "tls", "is off, so the certificates would go unused; remove this key, or them"
        if self.id == "group":
            yield "id", "this word is kept for the topics of groups; choose another"
