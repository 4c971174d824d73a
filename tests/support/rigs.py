"""What the tests of the drivers and the core share: a chip on the fake bus, and ways to wire each."""

from backlight.board import registry
from backlight.testing.conformance import bench
from backlight.testing.conformance.bench import MS, SECOND, interrupt, near, share  # noqa: F401

AW99703 = "chip: aw99703, enable: GPIO22, current: 20mA"
AW9656 = "chip: aw9656, enable: GPIO17, r_set: 7.5k"
OZ9906 = "chip: oz9906, enable: GPIO24, status: GPIO25, r_set: 4.7"
FLASH = "flash: {current: 40mA, timeout: 300ms}"

VARIANTS = {
    "aw99703-tied": f"chip: aw99703, current: 5mA, strings: [1, 3], {FLASH}",
    "aw99703-linear": "chip: aw99703, enable: {pin: GPIO22, active_low: true}, current: 29.6mA, "
    "mapping: linear, strings: 1",
    "aw99703-shifted": f"{AW99703}, frequency_shift: -19%, switching_frequency: auto, {FLASH}",
    "aw99703-ramps": f"{AW99703}, ramp: {{on: 256ms, off: 1s, transition: 512ms}}, {FLASH}",
    "aw99703-pwm-input": f"{AW99703}, pwm_input: {{frequency: 200Hz, active_low: true}}",
    "aw9656-inverted": "chip: aw9656, enable: {chip: expander, line: 3, active_low: true}, r_set: 15.8k",
    "aw9962e-fast": "chip: aw9962e, pwm: {pin: GPIO18, frequency: 100kHz, inverted: true}, r_set: 5, "
    "strings: 2",
    "anx6923-tied": "chip: anx6923, pwm: {pin: GPIO19, frequency: 30kHz}, r_set: 41k",
    "anx6923-inverted": "chip: anx6923, enable: {pin: GPIO23, active_low: true}, r_set: 400k, "
    "pwm: {chip: pwm0, channel: 1, frequency: 100Hz, inverted: true}",
    "pwm-enable": "chip: pwm, pwm: GPIO18, enable: GPIO23",
    "pwm-rated": "chip: pwm, pwm: {pin: GPIO18, frequency: 20kHz, inverted: true}, shortest_pulse: 1us, "
    "current: 120mA",
    "gpio-inverted": "chip: gpio, enable: {pin: GPIO5, active_low: true}",
    "ddc-standby": "chip: ddc, display_name: HDMI-A-1, standby: true",
    "oz9906-tied": "chip: oz9906, pwm: GPIO12, r_set: 10, r_rt: 220k",
    "oz9906-pdim": f"{OZ9906}, pdim: GPIO12, r_lrt: 100k",
    "oz9906-adim": f"{OZ9906}, adim: {{pin: GPIO13, inverted: true}}",
    "oz9906-pwm-adim": f"{OZ9906}, pwm: GPIO12, adim: GPIO13",
    "oz9906-pdim-adim": f"{OZ9906}, pdim: {{pin: GPIO12, settle: 30ms}}, adim: {{pin: GPIO13, voltage: 5V}}",
    "oz9906-vsync": f"{OZ9906}, pdim: GPIO12, r_lrt: 100k, "
    "vsync: {pin: GPIO13, frequency: 60Hz, sel: vref}",
    "oz9906-panel-vsync": f"{OZ9906}, pdim: GPIO12, vsync: {{frequency: 120Hz, sel: open}}",
}
CHIPS = registry.names()
FADING = [chip for chip in CHIPS if chip not in ("ddc", "gpio")]  # these two can only jump
WIRINGS = [*CHIPS, *VARIANTS]


class Bench(bench.Bench):
    """It takes a variant's name too."""

    def __init__(self, wiring, *more, level=None):
        super().__init__(VARIANTS.get(wiring, wiring), *more, level=level)
