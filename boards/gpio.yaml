# A backlight that one pin switches on and off, as on most small SPI displays.
backlights:
  switched:
    chip: gpio
    enable: GPIO22          # header pin 15; take the pin from the display's manual
    # follow_display: true  # dark while the display's output is off
