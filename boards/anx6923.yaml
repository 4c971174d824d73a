# An ANX6923 with EN on header pin 16 and PWM on pin 35.
# config.txt: dtoverlay=pwm,pin=19,func=2
backlights:
  laptop:
    chip: anx6923
    enable: GPIO23                       # EN; leave out if tied high
    pwm: {pin: GPIO19, frequency: 1kHz}  # 2kHz flickers less, and dims half as deep
    r_set: 61.9k                         # R_ISET: 19.9 mA per string
    # Describe the circuit, and `backlight check` works through the datasheet's equations:
    # circuit:
    #   series: 9
    #   forward_voltage: 3.2V
    #   supply: {min: 11V, max: 13V}
    #   inductor: 10uH
    #   saturation_current: 1.5A
    #   output_capacitor: 4.7uF
    #   voltage_rating: 40V
