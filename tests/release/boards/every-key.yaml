# Every key that 0.1 documents, with each form of a pin and each spelling of a value.
backlights:
  panel:
    chip: AW99703CSR
    i2c: {bus: 1, address: 0x36}
    enable: {pin: GPIO22, active_low: true}
    current: 15 mA
    strings: [1, 3]
    mapping: linear
    ovp: 31V
    ocp: 1.8A
    inductor: 10uH
    switching_frequency: auto
    auto_frequency: {high: 5mA, low: 1mA}
    frequency_shift: -11%
    slew: slow2
    ramp: {on: 64ms, off: 1s, transition: 256ms}
    flash: {current: 40mA, timeout: 300ms}
    curve: perceptual
    min_level: 5
    max_level: 90%
    max_brightness: 255
    idle: {dim_after: 2min, dim_to: 10%, off_after: 1h, hold_input: no}
    ambient: {sensor: bh1750, curve: {0lx: 15%, 500lx: 100%}, smoothing: 0s, hysteresis: 30%}
    schedule:
      06:30: {level: 80%, fade: 15min}
      22:30:15: 20%
      23:30: off
  derived:  # its circuit chooses ovp and ocp
    chip: aw99703
    i2c: {bus: 3}
    current: 20mA
    strings: 2
    mapping: exponential
    inductor: 4.7uH
    switching_frequency: 500kHz
    circuit:
      series: 6
      forward_voltage: 3.2V
      flash_forward_voltage: 3.8V
      led_rating: 25mA
      supply: 5V
      ambient: 40C
      saturation_current: 2.2A
      output_capacitor: 1uF
  cabc:
    chip: aw99703
    i2c: {bus: 4}
    current: 29.6mA
    pwm_input: {frequency: 20kHz, sample_rate: 24MHz, active_low: yes, hysteresis: 2, filter: 100ns, ramp: 16ms}
  Keys.1: &keys
    chip: aw9656
    enable: gpio 17
    r_set: 7k5
    strings: 4
    curve: linear
    circuit: {forward_voltage: 3.2V, led_rating: 25mA, supply: 3V3, ambient: 40C}
  keys-2:
    <<: *keys
    enable: BCM27
    r_set: 8,2k
  keys_3: {Chip: AW9656, Enable: {chip: expander, line: 3, active_low: off}, R_SET: 10 kΩ}
  small:
    chip: aw9962e
    pwm: {pin: GPIO18, frequency: 50000, inverted: on}
    r_set: 4R7
    strings: 2
    circuit: &boost
      series: 8
      forward_voltage: 3.2V
      led_rating: 25mA
      supply: 5V
      ambient: 40C
      inductor: 10uH
      saturation_current: 1.5A
      output_capacitor: 1uF
  laptop: {chip: anx6923, enable: 23, pwm: {pin: 19, frequency: 20kHz}, r_set: 82kOhm, strings: 4, circuit: *boost}
  tied-high: {chip: anx6923, pwm: {chip: extra.pwm, channel: 0}, r_set: 61900}
  tv:
    chip: oz9906
    enable: GPIO24
    status: GPIO25
    pwm: {chip: extra.pwm, channel: 1}
    adim: {chip: extra.pwm, channel: 2, frequency: 20kHz, voltage: 5V, settle: 50ms}
    r_set: 4.7
    r_rt: 51.1k
    c_timer: 100nF
    scpt: 0.8V
    strings: 4
    circuit: {series: 10, forward_voltage: 3.2V, led_rating: 150mA, supply: 36V, ambient: 40C}
  locked:
    chip: oz9906
    enable: GPIO26
    pdim: {chip: extra.pwm, channel: 3, voltage: 3.3V, settle: 200ms}
    vsync: {chip: extra.pwm, channel: 4, frequency: 120Hz, sel: open}
    r_lrt: 180k
    r_set: 10
  analogue: {chip: oz9906, enable: GPIO16, adim: {chip: extra.pwm, channel: 5}, r_set: 10}
daemon: {sys_class: true}
mqtt:
  host: broker.invalid
  port: 8884
  username: panels
  password_file: /etc/backlight/mqtt-password
  tls: true
  ca_file: /etc/backlight/ca.pem
  cert_file: /etc/backlight/client.pem
  key_file: /etc/backlight/client.key
  id: hall
  group: shop
  discovery_prefix: site/ha
