# An AW99703 on the header's I2C bus (SDA on pin 3, SCL on pin 5).
# config.txt: dtparam=i2c_arm=on
backlights:
  panel:
    chip: aw99703
    i2c: {bus: 1, address: 0x36}  # both are the defaults
    enable: GPIO22                # HWEN; leave out if tied high
    current: 20mA                 # full scale per string: no more than your LEDs' rating
    strings: 3                    # or a list of those fitted, like [1, 3]
    # ocp: 1.8A                   # the current limit; the inductor should saturate above 2.07 A
    # inductor: 10uH              # as fitted; the chip is otherwise tuned for 4.7 µH
    # flash: {current: 36mA, timeout: 150ms}  # only if your LEDs can take it
    # Describe the circuit, and `backlight check` works through the datasheet's equations:
    # circuit:
    #   series: 6
    #   forward_voltage: 3.2V
    #   supply: {min: 4.75V, max: 5.25V}
    #   saturation_current: 2.2A
    #   output_capacitor: 1uF
    #   voltage_rating: 40V
