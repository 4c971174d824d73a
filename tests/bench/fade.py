"""A 1 s fade on a PWM chip, idle and under load, beside rpi-backlight's on a kernel backlight."""

import signal
import threading
import time
from contextlib import contextmanager
from statistics import median

import rpi_backlight

import backlight
from tests.bench import table
from tests.bench.guest import PWM_BOARD, REFERENCE, Daemon, check_record
from tests.vm.pins import Pwm

HOGS = 4
ROUNDS = 3
STALL_S = 0.3


def _ours(rig, light, meanwhile=lambda: None):
    """How late the call returned, in ms, and the updates that reached the pin."""
    light.set(1)
    rig.log()
    meanwhile()
    start_ns = time.monotonic_ns()
    light.set(100, fade=1)
    late_ms = (time.monotonic_ns() - start_ns) / 1e6 - 1000
    events = rig.log(Pwm)
    duties_ns = [event.duty_ns for event in events]
    assert duties_ns == sorted(set(duties_ns))
    assert duties_ns[-1] == events[-1].period_ns
    assert events[-1].time_ns - start_ns > 0.98e9, "the light arrived early"
    check_record(100)
    return late_ms, len(events)


def _peer_late_ms():
    peer = rpi_backlight.Backlight(REFERENCE)
    peer.brightness = 1
    start_ns = time.monotonic_ns()
    with peer.fade(duration=1):
        peer.brightness = 100
    return (time.monotonic_ns() - start_ns) / 1e6 - 1000


@contextmanager
def _load(rig, count):
    hogs = [rig.start(["sh", "-c", "while :; do :; done"]) for _ in range(count)]
    yield
    for hog in hogs:
        assert hog.poll() is None
        hog.kill()
        hog.wait()


def _rows(what, results, peer_ms=None, least=None):
    late_ms, updates = (median(column) for column in zip(*results, strict=True))
    yield table.figure(f"1 s fade, {what}: late by", late_ms, "ms", peer=peer_ms, most=20)
    yield table.figure(f"1 s fade, {what}: updates", updates, least=least)


def _idle_and_loaded(rig, way, peers_ms):
    with backlight.open() as light:
        for hogs, peer_ms in peers_ms.items():
            with _load(rig, hogs):
                results = [_ours(rig, light) for _ in range(ROUNDS)]
            what, least = (f"{way}, {hogs} busy loops", None) if hogs else (way, 100)
            yield from _rows(what, results, peer_ms, least)


def measure(rig):
    def stall():
        threading.Timer(0.3, daemon.process.send_signal, [signal.SIGSTOP]).start()
        threading.Timer(0.3 + STALL_S, daemon.process.send_signal, [signal.SIGCONT]).start()

    peers_ms = {}
    for hogs in (0, HOGS):
        with _load(rig, hogs):
            peers_ms[hogs] = median(_peer_late_ms() for _ in range(ROUNDS))
    rig.board(PWM_BOARD)
    yield from _idle_and_loaded(rig, "direct", peers_ms)
    with Daemon(rig) as daemon:
        yield from _idle_and_loaded(rig, "daemon", peers_ms)
        with backlight.open() as light:
            results = [_ours(rig, light, stall) for _ in range(ROUNDS)]
        yield from _rows(f"daemon, stopped for {STALL_S} s", results)
