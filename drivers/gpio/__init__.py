"""The driver for a backlight that one pin switches, and its guide for `init` and `check`."""
