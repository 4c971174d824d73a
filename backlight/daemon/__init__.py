"""The daemon: one thread and one event loop that own every backlight of a board."""
