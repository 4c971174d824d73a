# An AW9962E with CTRL on header pin 12.
# config.txt: dtoverlay=pwm,pin=18,func=2
backlights:
  small:
    chip: aw9962e
    pwm: {pin: GPIO18, frequency: 25kHz}  # CTRL
    r_set: 10                             # R_SET: 20 mA in all
    strings: 1                            # parallel strings share that current
