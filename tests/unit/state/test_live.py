"""The live record: what carries over, and what a damaged one does."""

import json
import os
import random
import struct

import pytest

from backlight.core.decision import decide
from backlight.state import Conditions, Health, Holds, Idle, Light, Period, Seen, State, Wish, live
from tests.support.automated import board, panel_fixture  # noqa: F401

HEALTH = Health(("over-current",), 2, 5, True, 9)
STATE = State(
    Wish(
        33.3, 70.1, False, False, 3, Holds(True, (3.0, 4.0), True, True, True, True, True, 5, 8.0, True), True
    )
)
STATE.conditions = Conditions(Idle(9, 10.0, True), Light(20.0, 5.0), Period(60, 6.0, 7, 0.5, 30.0, False))
STATE.step, STATE.moving, STATE.health, STATE.seen, STATE.stamp = (
    500_000,
    True,
    HEALTH,
    Seen(True, 3, 4, (5, 6)),
    11,
)
RELEASED_NOTES = {  # as release 0.1 wrote them
    "faults": ["over-current"],
    "trips": [2, 5],
    "flashed": True,
    "cool_ns": 9,
    "stamp": 11,
    "automatic": 70.1,
    "bl_power": 3,
    "automation": json.loads(
        """{"seen": [1.0, true, 2.0], "switched": true, "chosen": true, "band": [3.0, 4.0], "light": 5.0,
        "entry": [60, 6.0], "entry_start_s": 7, "found_level": 8.0, "found_lit": true, "visit": true,
        "idle_since_ns": 9}"""
    ),
}
WRONG = [5.5e9, "text", [[]], {"a": 1}, [1, 2, 3, 4], float("nan")]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "record"


def write(path, *states):
    record = live.LiveRecord(os.open(path, os.O_RDWR | os.O_CREAT))
    for state in states:
        record.write(state)
    record.close()


def read(path):
    with open(path, "rb") as file:
        return live.read(file.fileno())


def parts(state):
    return [getattr(state, name) for name in State.__slots__]


def released(notes):
    packed = struct.pack("<dddi??12s", 33.3, 70.1, 10.0, 500_000, False, True, b"schedule")
    return live.header(1) + packed + json.dumps(notes).encode() + b"\n"


@pytest.mark.parametrize("states", [[State(), STATE], [STATE, State()]])
def test_the_last_state_carries_over_exactly(path, states):
    write(path, *states)
    assert parts(read(path)) == parts(states[-1])


def test_the_record_of_release_0_1_carries_over(path):
    path.write_bytes(released(RELEASED_NOTES))
    state = read(path)
    assert state.wish == Wish(
        33.3,
        None,
        False,
        False,
        3,
        Holds(True, (3.0, 4.0), woken=True, level_before=8.0, lit_before=True),
        True,
    )
    assert state.conditions == Conditions(Idle(9, 10.0), Light(None, 5.0), Period(60, 6.0, 7))
    assert (state.step, state.moving, state.health, state.stamp) == (500_000, True, HEALTH, 11)


@pytest.mark.parametrize("wrong", WRONG, ids=repr)
def test_any_field_of_the_wrong_shape_makes_it_absent(path, wrong):
    write(path, STATE)
    packed, brace, text = path.read_bytes().partition(b'{"holds"')
    notes = json.loads(brace + text)
    fields = [(part, key) for part in notes if isinstance(notes[part], dict) for key in notes[part]]
    for part, key in set(fields) - {("light", "average"), ("light", "band")}:  # those two are not read
        path.write_bytes(packed + json.dumps(notes | {part: notes[part] | {key: wrong}}).encode() + b"\n")
        assert read(path) is None, (part, key)


@pytest.mark.parametrize("wrong", WRONG, ids=repr)
def test_a_note_of_the_wrong_shape_makes_it_absent(path, wrong):
    automation = RELEASED_NOTES["automation"]
    changes = [{key: wrong} for key in RELEASED_NOTES.keys() - {"automatic", "automation"}]
    changes += [{"automation": automation | {key: wrong}} for key in automation]
    for change in changes:
        path.write_bytes(released(RELEASED_NOTES | change))
        assert read(path) is None, change


@pytest.mark.parametrize("automation", [{"seen": 5}, 5, "seen", ["seen"]])
def test_the_daemon_starts_afresh_from_such_a_record(panel, automation):
    panel.boot(board("schedule: {07:00: 80%, 23:00: off}"))
    os.pwrite(panel.virtual.rig._records["panel"].fileno(), released({"automation": automation}), 0)
    panel.kill()
    panel.run(2)
    assert panel.percent == 80


def test_one_from_another_boot_is_absent(path):
    write(path, STATE)
    magic, boot_id, rest = path.read_bytes().split(b"\n", 2)
    path.write_bytes(b"\n".join([magic, boot_id[::-1], rest]))
    assert read(path) is None


def test_one_cut_short_is_absent(path):
    write(path, STATE)
    data = path.read_bytes()
    for length in range(len(data) - 1):
        path.write_bytes(data[:length])
        assert read(path) is None


def test_damage_never_gives_a_level_out_of_range(path):
    write(path, STATE)
    data, rng = path.read_bytes(), random.Random(0)
    for _ in range(500):
        damaged = bytearray(data)
        damaged[rng.randrange(len(data))] = rng.randrange(256)
        path.write_bytes(damaged)
        state = read(path) or State()
        assert 0 < state.wish.level <= 100
        assert 0 <= decide(state.wish, state.conditions).output <= 100


def test_a_full_disk_is_a_warning_and_leaves_no_old_record(path, monkeypatch, caplog):
    def full(*arguments):
        raise OSError(28, "No space left on device")

    write(path, STATE)
    monkeypatch.setattr(os, "pwrite", full)
    write(path, State())
    assert "No space left" in caplog.text
    assert read(path) is None
