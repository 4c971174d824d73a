backlights:
  mirror:
    chip: ddc
    display_name: HDMI-A-1
    standby: true
    idle: {off_after: 24h, presence: {pin: GPIO27, active_low: true}}
  second: {chip: ddc, i2c: {bus: 21}}
  hat: {chip: gpio, enable: GPIO22, follow_display: true}
  wall:
    chip: kernel
    idle: {dim_after: 23h, hold_input: dimmed}
    ambient: {sensor: ads1015, channel: in_voltage0_raw, scale: 0.5, off_below: 2lx}
  cell:
    chip: aw99703
    current: 20mA
    circuit: {series: 6, forward_voltage: 3.2V, supply: {min: 3V, max: 4.2V}, voltage_rating: 50V}
