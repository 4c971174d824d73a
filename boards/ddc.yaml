# An HDMI monitor, over DDC/CI. /etc/modules needs the line `i2c-dev`.
backlights:
  monitor:
    chip: ddc
    # display_name: HDMI-A-1  # its output, if there are several monitors
    # standby: true           # off is otherwise only dim; some monitors then need their power button
