"""The `backlight` command.

Importing click takes longer than all the rest of `backlight set +5%`, which a held key runs many times a
second. So the plainest commands are read here, and go straight to the daemon or, with none, to the chip.
"""

import gc
import sys

from backlight import socket_client
from backlight.errors import exit_status

_READING = ["get"], ["get", "--json"], ["status"]
_FADING = "set", "on", "off", "toggle"
_UNITS_S = {"ms": 0.001, "s": 1, "min": 60}
_LONGEST_FADE_S = 86_400
_LONGEST_NAME = 100


def _is_word(text: str, marks: str) -> bool:
    """Say whether the text is short, and needs no quotes in a request."""
    return (
        0 < len(text) <= _LONGEST_NAME
        and text.isascii()
        and all(each.isalnum() or each in marks for each in text)
    )


def _fade_s(text: str) -> float | None:
    """Return the length of a plainly written fade. click reads the other forms, and words the errors."""
    unit = text.lstrip("0123456789.")
    number = text.removesuffix(unit)
    if len(text) > 16 or not number.replace(".", "", 1).isdigit() or not (unit in _UNITS_S or text == "0"):
        return None
    fade_s = float(number) * _UNITS_S.get(unit, 0)
    return fade_s if fade_s <= _LONGEST_FADE_S else None


def _request(arguments: list[str]) -> tuple[list[str], dict[str, str]] | None:
    """Return a plain command line's words, and its options as the daemon takes them; None for any other."""
    words: list[str] = []
    options: dict[str, str] = {}
    rest = iter(arguments)
    for word in rest:
        flag, equals, value = word.partition("=") if word.startswith("--") else (word, "", "")
        verb = words[0] if words else None
        if flag in ("-d", "--device") or (flag == "--fade" and verb in _FADING):
            name, value = "fade" if flag == "--fade" else "device", value if equals else next(rest, "")
        elif word == "--no-wake" and verb == "set":
            name, value = "wake", "false"
        else:
            words.append(word)
            continue
        if name in options or not _is_word(value, "_.-@:,+") or not value[0].isalnum():
            return None
        options[name] = value
    plain = words in (*_READING, ["on"], ["off"], ["toggle"], ["auto"], ["wake"])
    if len(words) == 2 and words[0] == "set" and words[1].isascii() and len(words[1]) < 32:
        plain = words[1].strip("+-%").replace(".", "").isdigit() and not words[1].startswith("--")
    return (words, options) if plain and _fade_s(options.get("fade", "0")) is not None else None


def _ask(connection: socket_client.Connection, words: list[str], options: dict[str, str]) -> int:
    words = ["show"] if "--json" in words else words
    line = " ".join(words + [f"{name}={value}" for name, value in options.items()])
    answer = connection.ask(line, socket_client.PATIENCE_S + (_fade_s(options.get("fade", "0")) or 0))
    connection.close()
    if words == ["status"]:
        return _print_status(answer)
    if answer:
        print(answer, flush=True)
    return 0


def _print_status(answer: str) -> int:
    import json

    from backlight.cli.tables import status_table

    status = json.loads(answer)
    print(status_table(status), flush=True)
    return 1 if status["faults"] else 0


def _run() -> int:
    request = _request(sys.argv[1:])
    if request and (connection := socket_client.connect()):
        return _ask(connection, *request)
    if sys.flags.no_site:  # the package's command starts so, but plug-in drivers may be anywhere
        import site

        site.main()
    if request and request[0] not in _READING:
        gc.set_threshold(100_000)  # the imports make many objects, and hardly any garbage
        from backlight.cli import plain

        return plain.run(*request)
    from backlight.cli.main import run

    return run()


def main() -> int:
    try:
        return exit_status(_run)
    finally:
        gc.freeze()  # we are about to exit, and Python's last search for garbage would only cost time
