backlights:
  mirror:
    chip: pwm                       # your panel's own lines, as `backlight init` wrote them
    pwm: {pin: GPIO18, frequency: 2kHz}
    enable: GPIO23
    idle: {off_after: 1min, presence: GPIO27}
    schedule:
      06:00: 80%
      21:00: 30%
      23:30: off
