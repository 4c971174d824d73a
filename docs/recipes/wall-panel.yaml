# A touch panel on a wall: it follows the room's light, rests when nobody is using it, and is off at night.
# config.txt: dtparam=i2c_arm=on
# config.txt: dtoverlay=i2c-sensor,bh1750
backlights:
  panel:
    chip: aw99703  # replace these four lines with your own chip and wiring
    enable: GPIO22
    current: 20mA
    strings: 3
    idle: {dim_after: 2min, dim_to: 10%, off_after: 10min, wake_from_off: true}
    ambient:
      sensor: bh1750
      curve: {0lx: 15%, 50lx: 45%, 500lx: 100%}
    schedule:
      06:30: {level: 100%, fade: 15min}  # with ambient, a level is a ceiling
      21:30: {level: 35%, fade: 30min}
      23:30: off                         # a touch still wakes it for a while
# mqtt: {host: homeassistant.local}      # see home-assistant.md
