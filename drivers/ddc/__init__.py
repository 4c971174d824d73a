"""The driver for a monitor that speaks DDC/CI, and its guide for `init` and `check`."""
