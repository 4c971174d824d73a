backlights:
  touch:
    chip: kernel
    device: 10-0045
    display_name: DSI-1
    min_level: 5
    max_level: 90
    idle: {dim_after: 23h, off_after: 24h, wake_from_off: true}
    schedule:
      07:00: on
      sunset-30min: 40%
      sunrise+1h: {level: on, fade: 5min, days: mon-fri}
      18:00: [{level: 60%, days: [mon, tue]}, {level: off, days: [sat, sun]}]
  hat:
    chip: pwm
    pwm: {pin: GPIO18, frequency: 20kHz}
    enable: GPIO23
    shortest_pulse: 1us
    current: 120mA
  backlight@0: {chip: pwm, pwm: GPIO19}
  cell:
    chip: aw99703
    enable: GPIO22
    current: 20mA
    circuit: {series: 6, forward_voltage: 3.2V, supply: {min: 3V, max: 4.2V}}
    inductor: 10uH
location: {latitude: 52.5, longitude: 13.4}
daemon: {writers: everyone}
