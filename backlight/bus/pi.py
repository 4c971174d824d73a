"""Facts about the Raspberry Pi's 40-pin header."""

from collections.abc import Iterable

CONFIG_TXT = "/boot/firmware/config.txt"

# Device numbers move between kernels; these names do not.
GPIO_LABEL_PI5 = "pinctrl-rp1"
GPIO_LABELS = ("pinctrl-bcm2835", "pinctrl-bcm2711", GPIO_LABEL_PI5)
PWM_BLOCK_PI4 = "20c000.pwm"  # Pi 0 to 4
PWM_BLOCK_PI5 = "98000.pwm"  # the Pi 5's fan is on 1f0009c000.pwm, which is otherwise alike
PWM_NODES = ("pwm@7e20c000", "pwm@98000")  # the same two blocks, in the device tree
PWM_CHANNELS = {  # by the end of the block's name, then by GPIO
    PWM_BLOCK_PI4: {12: 0, 13: 1, 18: 0, 19: 1},
    PWM_BLOCK_PI5: {12: 0, 13: 1, 18: 2, 19: 3},
}
PWM_FUNCTIONS = {12: 4, 13: 4, 18: 2, 19: 2}  # the overlay's func, by GPIO
PULLED_UP = range(9)  # these GPIOs are pulled up from reset, more strongly than the chips pull down
I2C_GPIOS = {0: (0, 1), 1: (2, 3)}  # SDA and SCL, by bus

# The header's pin number, by GPIO.
_PINS = "27 28 3 5 7 29 31 26 24 21 19 23 32 33 8 10 36 11 12 35 38 40 15 16 18 22 37 13"
HEADER_PINS = dict(enumerate(map(int, _PINS.split())))


def pwm_overlay(gpios: Iterable[int]) -> str:
    """The config.txt line that routes one or two GPIOs to hardware PWM."""
    first, *rest = sorted(gpios)
    line = f"pin={first},func={PWM_FUNCTIONS[first]}"
    if not rest:
        return f"dtoverlay=pwm,{line}"
    return f"dtoverlay=pwm-2chan,{line},pin2={rest[0]},func2={PWM_FUNCTIONS[rest[0]]}"


HDMI_ADAPTERS = {"fef04500.i2c": "HDMI-A-1", "fef09500.i2c": "HDMI-A-2"}  # a Pi 4's I2C buses to its monitors
