"""Mutations of valid input, fed to each parser that we wrote and on to whatever uses its result.

A case is a target and its inputs, which share one daemon where the target has any.
"""

import json
import logging
import math
import os
import re
import signal
import socket
import struct
import tempfile
from collections import Counter
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from backlight import board
from backlight.core.commands import Off
from backlight.core.values import parse_fade_ns
from backlight.daemon import server
from backlight.daemon.automation.agenda import Agenda
from backlight.daemon.mqtt import messages
from backlight.daemon.mqtt.session import Session
from backlight.daemon.systemd import Store
from backlight.errors import UsageError
from backlight.state import live, saved
from backlight.testing import Rig
from tests.support.daemons import Virtual
from tests.support.fuse import Kernel, header, io
from tests.support.rigs import AW9656, AW99703, FLASH, VARIANTS

INPUTS_PER_CASE = 100
HANG_S = 5  # of CPU time, so that a busy machine cannot look like a hang
BOARD = f"backlights:\n  panel: {{{AW99703}, {FLASH}}}\n  keys: {{{AW9656}}}\n"

_WORD = re.compile(rb"[0-9][0-9.]*|(?<=: )(?:\[.*?\]|[^,}\n]+)")  # a number, or a whole value
NUMBERS = [
    *b"0 -0 1 -1 0.0001 100 101 255 256 65536 4294967296 1e-320 1e308 1e999 nan inf NaN -Infinity".split(),
    *b'0x10 010 1_0 1,5 . .5 5. true null [] {} [1] [1,2] [[]] "" "x" "\\ud800" ~ *a &a'.split(),
    *("\u0663".encode(), "\u00b2".encode(), b"9" * 400, b"9" * 5000, b"0." + b"0" * 400 + b"1"),
]
PIECES = [
    *(bytes([byte]) for byte in b"\0\n\r\t \"'\\%+-=:,#[]{}!|>?\x7f\xff"),
    *b"mA uA ms min kHz k GPIO <<: --- %YAML !!python/object fade= device= \xed\xa0\x80 \xef\xbb\xbf".split(),
    *("\u2028".encode(), "\u0130".encode(), b"[" * 1000, b'{"a":' * 200, b" " * 1000),
]


def mutated(rng, seeds):
    data = rng.choice(seeds)
    for _ in range(rng.choice([0, 1, 1, 1, 2, 2, 4, 8])):
        start = rng.randint(0, len(data))
        end = min(start + rng.choice([0, 0, 1, 1, 2, 4, 8, 40]), len(data))
        other = rng.choice(seeds)
        match rng.randrange(8):
            case 0 | 1 | 2 if words := list(_WORD.finditer(data)):
                (start, end), new = rng.choice(words).span(), rng.choice(NUMBERS)
            case 3:
                new = rng.choice(PIECES)
            case 4:
                new = other[(at := rng.randint(0, len(other))) : at + rng.randrange(60)]
            case 5:
                new = data[start:end] * rng.choice([0, 0, 2, 300])
            case 6:
                new = rng.choice([b"\0", b"\1", b"\x7f", b"\xff"]) * (end - start)
            case _:
                new = rng.randbytes(end - start)
        data = data[:start] + new + data[end:]
    return data


class Hang(BaseException):
    """Not an Exception, which the daemon would catch."""


def _hang(number, frame):
    raise Hang


class Crashes(logging.Handler):
    """The daemon survives an internal error, and logs it."""

    def __init__(self):
        super().__init__()
        self.errors = []

    def emit(self, record):
        record.getMessage()
        if record.exc_info:
            self.errors.append(record.exc_info[1])


@contextmanager
def watched():
    logger, crashes = logging.getLogger("backlight"), Crashes()
    logger.addHandler(crashes)
    before = signal.signal(signal.SIGPROF, _hang)
    signal.setitimer(signal.ITIMER_PROF, HANG_S)
    try:
        yield
    except Hang as hang:
        raise AssertionError(f"no answer after {HANG_S} s of CPU time") from hang
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)
        logger.removeHandler(crashes)
    if crashes.errors:
        raise crashes.errors[0]


class Target:
    """feed() says whether the input was accepted."""

    def __init__(self, stack):
        self.stack = stack
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="bl", dir="/tmp")))
        self.virtual = stack.enter_context(closing(Virtual(BOARD, self.folder)))

    def assert_well(self):
        for name, device in self.virtual.daemon.devices.items():
            assert 0 <= device.controller.decision.level <= 100
            assert self.virtual.rig.model(name).violations == []


class Values(Target):
    @staticmethod
    def seeds():
        return b"40|40%|12.5 %|+5%|-5%|5%+|5%-|7.5mA|500uA|1e1|0|300ms|2s|5min|0.5 s".split(b"|")

    def __init__(self, stack):
        super().__init__(stack)
        self.light = stack.enter_context(Rig("aw9962e").open())

    def feed(self, data):
        text, accepted = os.fsdecode(data), False
        with suppress(UsageError):
            self.light.set(text)
            accepted = True
        with suppress(UsageError):
            self.light._controller.command(Off(parse_fade_ns(text)))
            accepted = True
        assert 0 <= self.light.level <= 100
        return accepted


class Boards(Target):
    @staticmethod
    def seeds():
        files = [
            *map(board.locate, board.examples()),
            Path(__file__).parents[2] / "docs/recipes/wall-panel.yaml",
        ]
        texts = [re.sub(rb" *#.*", b"", Path(file).read_bytes()) for file in files]
        texts += [f"backlights:\n  panel: {{{keys}}}\n".encode() for keys in VARIANTS.values()]
        days = "[{level: 60%, days: [mon, tue]}, {level: off, days: sat-sun}]"
        entries = f"07:00: on, sunset-30min: 40%, sunrise+1h: {{level: on, fade: 5min}}, 18:00: {days}"
        place = "location: {latitude: 69.6, longitude: -18.9}"
        texts += [f"backlights:\n  a: {{{AW9656}, schedule: {{{entries}}}}}\n{place}\n".encode()] * 3
        circuit = "circuit: {series: 6, forward_voltage: 3.1V, supply: {min: 3V, max: 4.2V}, ambient: 40}"
        touch = "chip: kernel, device: 10-0045, display_name: DSI-1"
        both = f"backlights:\n  a: {{{AW99703}, {circuit}}}\n  b: {{{touch}}}\n"
        texts += [f"{both}daemon: {{writers: {who}}}\n".encode() for who in ("video", "44", "everyone")]
        limits = f"{AW9656}, min_level: 5, max_level: 90, max_brightness: 255, curve: linear"
        return [*texts, f"backlights:\n  a: &a {{{limits}}}\n  b: {{<<: *a, enable: GPIO4}}\n".encode()]

    def feed(self, data):
        try:
            parsed = board.parse(data, drop_faulty=True)
        except UsageError:
            return False
        rig = Rig(parsed)
        for entry in parsed.entries:  # a board that is accepted must work
            if entry.options.schedule:
                agenda = Agenda(entry.options.schedule, parsed.options.location)
                for at_s in (0, 1_750_000_000):
                    assert agenda.latest(at_s).start_s <= at_s < agenda.following(at_s).start_s
            with rig.open(entry.name) as light:
                for value in (0.001, "+1%", 100, 0):
                    light.set(value)
                    light.status()
                assert rig.model(entry.name).peak_ma <= (light.status().full_scale_ma or math.inf) * 1.0001
        return True


class Lines(Target):
    @staticmethod
    def seeds():
        return (
            b"list|get|show device=keys|set 40|set +5% fade=300ms device=keys|set '7.5 mA'|on fade=2s|off|"
            b"auto|auto device=keys|set 40 wake=false|set -5% wake=true fade=1s|"
            b"check|selftest|selftest step=900 string=2\nselftest step=0|"
            b'toggle|flash|status|reset|registers faults=true|watch device="panel"|set 1\nget\nset 2'
        ).split(b"|")

    def __init__(self, stack):
        super().__init__(stack)
        self.path, daemon = str(self.folder / "socket"), self.virtual.daemon
        listener = server.listen(self.path, Store())
        stack.enter_context(
            closing(server.Server(daemon.loop, listener, daemon.devices, daemon.hooks, daemon.claims))
        )

    def feed(self, data):
        data, answers = data[:20_000] + b"\n", b""
        with socket.socket(socket.AF_UNIX) as client:
            client.connect(self.path)
            client.sendall(data)
            client.shutdown(socket.SHUT_WR)
            client.setblocking(False)
            while b"\nevent " not in answers:
                self.virtual.run()
                try:
                    if not (more := client.recv(1 << 20)):
                        break
                    answers += more
                except BlockingIOError:
                    self.virtual.rig.clock.sleep_ns(3600 * 10**9 * self._fading())
                except ConnectionResetError:  # it was refused with some of its bytes unread
                    break
        lines = answers.decode().split("\n")[:-1]
        assert all(re.match("ok$|ok |event |error (usage|failed) ", line) for line in lines), lines
        if b"watch" not in data and "at most" not in lines[-1]:
            assert len(lines) == data.count(b"\n"), lines
        return lines[0].startswith("ok")

    def _fading(self):
        return any(device.controller.deadline_ns for device in self.virtual.daemon.devices.values())


class Fuse(Target):
    UNANSWERED = (2, 36, 42)  # FORGET, INTERRUPT and BATCH_FORGET

    @staticmethod
    def seeds():
        bodies = [b"panel\0", b"brightness\0", bytes(88), io(1, 0, 4096), struct.pack("=QQII", 1, 9, 1, 0)]
        bodies += [struct.pack("=IIII", 7, 31, 0, 0), struct.pack("=II", os.O_RDWR, 0)]
        seeds = [header(op, 2, node, body) for op in range(50) for node in (1, 2, 5) for body in bodies]
        texts = [b"500\n", b"0x1f", b"+017", b"4\n", *NUMBERS]
        writes = [header(16, 2, node, io(0, 0, len(text)) + text) for node in (4, 5, 14) for text in texts]
        return seeds + writes * 5

    def __init__(self, stack):
        super().__init__(stack)
        self.kernel = Kernel(self.virtual)

    def feed(self, data):
        self.kernel.answers.clear()
        self.kernel.session.handle(data[:8] + struct.pack("=Q", 2) + data[16:] if len(data) > 16 else data)
        owed = len(data) >= 40 and struct.unpack_from("=I", data, 4)[0] not in self.UNANSWERED
        assert len(self.kernel.answers) == owed, "a request's sender would wait for ever"
        error = self.kernel.answers[2][0] if owed else 1
        assert 0 <= error < 512, "the kernel would refuse the answer"
        return not error


class Messages(Target):
    @staticmethod
    def seeds():
        lit = b'{"state": "ON", "brightness": 128, "transition": 2.5}'
        light = [lit, b'{"state":"OFF"}', b'{"brightness": 1}', b'{"state": "ON", "color": {"r": 1}}']
        others = [b'{"auto": true}', b'{"keep_awake": false, "auto": false}', b'{"reset": true}']
        return [*light, b'{"brightness": 76.5, "wake": false}', *others]

    def feed(self, data):
        obeyed = self.obey(data)
        self.virtual.run(0.01)
        return obeyed

    def obey(self, data):
        try:
            commands = messages.parse(data)
        except UsageError:
            return False
        for device in self.virtual.daemon.devices.values():
            errors = []
            for command in commands:
                device.command(command, errors.append)
            assert not any(errors)
            json.loads(messages.state(device))
        return True


class Packets(Messages):
    """What a broker sends, from the first byte on."""

    @staticmethod
    def seeds():
        accept, topic = b"\x20\2\0\0", b"\0\x15backlight/a/panel/set"
        bodies = [topic + payload for payload in Messages.seeds()]
        others = [b"\x90\3\0\1\x80", b"\xd0\0", b"\xb0\2\0\1", b"\x34\5\0\1a\0\1\x62\2\0\1"]
        return [accept + other + bytes([0x30, len(body)]) + body for body in bodies for other in others]

    def feed(self, data):
        self.commands, ended = 0, []
        ours, theirs = socket.socketpair()
        with ours, theirs:
            ours.setblocking(False)
            options = {"client_id": "soak", "login": (None, None), "will": ("will", "offline")}
            session = Session(self.virtual.loop, ours, self, ended.append, **options)
            self.virtual.run()
            theirs.sendall(data[:20_000])
            theirs.shutdown(socket.SHUT_WR)
            while not ended:
                self.virtual.run()
                with suppress(BlockingIOError, ConnectionResetError):
                    theirs.recv(1 << 20, socket.MSG_DONTWAIT)
        return session.accepted and self.commands > 0

    def accepted(self):
        pass

    def received(self, topic, payload, retained):
        self.commands += self.obey(payload)  # the loop is running, and must not be entered again


class Records(Target):
    """The live record of either format, after its header."""

    @staticmethod
    def seeds():
        notes = [
            {"faults": ["string-1-open", "over-voltage"], "trips": [1, 5], "cool_ns": 9, "flashed": True},
            {"faults": [], "trips": [3, 10**12], "automatic": 40.0, "bl_power": 4, "stamp": 7},
            {},
        ]
        states = [(40, 40, 100, 2, True, False, b"user"), (0, 7, 10, -1, False, True, b"ambient")]
        packed = [struct.pack("<dddi??12s", *state) for state in states]
        present = [
            {
                "health": {"faults": ["over-voltage"], "trips": 1},
                "holds": {"level": True, "light": [3.0, 4.0]},
            },
            {"idle": {"since_ns": 5, "cap": 0}, "period": {"moment": 60, "level": 0, "start_s": 7}},
            {"seen": {"on": True, "parked_step": 3, "marks": [1, 2]}, "light": {"level": 20, "settled": 5.0}},
        ]
        pairs = [(state, note) for state in packed for note in notes]
        pairs += [(struct.pack("<ddi????", 40, 40, 2, True, False, True, False), note) for note in present]
        return [state + json.dumps(note).encode() + b"\n" for state, note in pairs]

    def feed(self, data):
        virtual = self.virtual
        for file in virtual.rig._records.values():
            for version in (live.VERSION, 1):
                os.ftruncate(file.fileno(), 0)
                os.pwrite(file.fileno(), live.header(version) + data, 0)
                if found := live.read(file.fileno()):
                    break
        virtual.rig.clock.sleep_ns(10**9)
        virtual.restart()
        for name in virtual.daemon.devices:
            for line in ("status", "registers faults=true", "flash", "set +5%", "reset", "set 40"):
                assert virtual.ask(f"{line} device={name}") or line == "flash"
        return found is not None


class SavedLevels(Target):
    @staticmethod
    def seeds():
        return [b'{"version": 1, "levels": {"panel": 40.0, "keys": 12}}', b'{"version": 1, "levels": {}}']

    def feed(self, data):
        virtual = self.virtual
        virtual.saved_path.write_bytes(data)
        for file in virtual.rig._records.values():
            os.ftruncate(file.fileno(), 0)
        virtual.restart()
        virtual.run(0.1)
        assert virtual.rig.model().current_ma > 0, "the daemon started dark"
        saved.read(str(virtual.saved_path))  # whatever was unusable has been moved away
        return virtual.saved_path.exists()


TARGETS = {
    "values": Values,
    "board files": Boards,
    "socket lines": Lines,
    "FUSE requests": Fuse,
    "MQTT messages": Messages,
    "MQTT packets": Packets,
    "live records": Records,
    "saved levels": SavedLevels,
}


def cases(rng, size):
    for name, target in TARGETS.items():
        seeds = target.seeds()
        for _ in range(-(-size // INPUTS_PER_CASE)):
            yield name, [mutated(rng, seeds) for _ in range(INPUTS_PER_CASE)]


def run(case, counts):
    name, inputs = case
    with ExitStack() as stack:
        with watched():
            target = TARGETS[name](stack)
        for data in inputs:
            with watched():
                accepted = target.feed(data)
            target.assert_well()
            counts[f"{name} {'accepted' if accepted else 'refused'}"] += 1


def shrink(case):
    name, inputs = case

    def fails(inputs):
        try:
            run((name, inputs), Counter())
        except Exception:
            return True
        return False

    alone = next((data for data in inputs if fails([data])), None)
    return case if alone is None else (name, [alone])
