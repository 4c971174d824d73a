"""The AW99703's I2C transfers, reads included: the most that any one request took."""

import time

import backlight
from backlight.bus import I2cAddress, Line
from backlight.fake.models.aw99703 import AW99703
from tests.bench import table
from tests.vm.pins import Transfer

BOARD = "backlights:\n  panel: {chip: aw99703, enable: GPIO22, current: 20mA, strings: 3}\n"
LEVELS = (20, 21, 90, 35.5, 100, 5)


def measure(rig):
    def transfers(level, fade=0):
        rig.log()
        light.set(level, fade=fade)
        count = len(rig.log(Transfer))
        time.sleep(0.02)
        assert abs(model.current_ma - light.status().current_ma) < 0.01
        assert light.level == level
        return count

    rig.board(BOARD)
    model = rig.attach(AW99703(i2c=I2cAddress(1, 0x36), hwen=Line(22)))
    with backlight.open() as light:
        transfers(50)
        changes, repeats = zip(*((transfers(level), transfers(level)) for level in LEVELS), strict=True)
        transfers(55)  # the ramp is used only between levels that are close
        fades = [transfers(80, 0.512), transfers(50, 1.024), transfers(75, 1.024)]
        after_fade = transfers(30)
    yield table.figure("AW99703 transfers: a change of level", max(changes), most=1)
    yield table.figure("AW99703 transfers: the same level", max(repeats), most=0)
    yield table.figure("AW99703 transfers: a fade on its own ramp", max(fades), most=3)
    yield table.figure("AW99703 transfers: the change after such a fade", after_fade, most=1)
