# An AW9962E with CTRL on header pin 12.
# config.txt: dtoverlay=pwm,pin=18,func=2
backlights:
  small:
    chip: aw9962e
    pwm: {pin: GPIO18, frequency: 25kHz}  # CTRL
    r_set: 10                             # R_SET: 20 mA in all
    strings: 1                            # parallel strings share that current
    # Describe the circuit, and `backlight check` works through the datasheet's equations:
    # circuit:
    #   series: 8
    #   forward_voltage: 3.2V
    #   supply: {min: 4.75V, max: 5.25V}
    #   inductor: 10uH
    #   saturation_current: 900mA
    #   output_capacitor: 1uF
    #   voltage_rating: 40V
