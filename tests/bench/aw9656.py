"""An AW9656 pulse, from one rising edge to the next in the kernel's log, beside a bare gpiod loop."""

from itertools import pairwise
from statistics import median

import gpiod
from gpiod.line import Direction, Value

import backlight
from backlight.bus import Line
from backlight.fake.models.aw9656 import AW9656
from tests.bench import table
from tests.bench.guest import check_record
from tests.vm.pins import Edge

LINE = 17
BOARD = f"backlights:\n  keys: {{chip: aw9656, enable: GPIO{LINE}, r_set: 7.5k, curve: linear}}\n"
PULSES = 15  # a step up is all the way round


def _periods_us(rig):
    edges = rig.log(Edge)
    assert [(edge.line, edge.high) for edge in edges] == [(LINE, False), (LINE, True)] * PULSES
    return [(after.time_ns - before.time_ns) / 1e3 for before, after in pairwise(edges[1::2])]


def measure(rig):
    ours_us, peer_us = [], []
    rig.board(BOARD)
    model = rig.attach(AW9656(en=Line(LINE), r_iset_ohm=7500))
    with backlight.open() as light:
        light.set(100 / 16)
        rig.log()
        for step in range(2, 17):
            light.set(step * 100 / 16)
            ours_us += _periods_us(rig)
            assert abs(model.current_ma - step * light.status().full_scale_ma / 16) < 0.01
            check_record(light.level)

    low, high = Value.INACTIVE, Value.ACTIVE
    settings = gpiod.LineSettings(direction=Direction.OUTPUT, output_value=high)
    with gpiod.request_lines(rig.gpiochip, {LINE: settings}) as request:
        rig.log()
        for _ in range(15):
            for _ in range(PULSES):
                request.set_value(LINE, low)
                request.set_value(LINE, high)
            peer_us += _periods_us(rig)
    yield table.ratio("An AW9656 pulse", median(ours_us), median(peer_us), "µs", most=1.5)
