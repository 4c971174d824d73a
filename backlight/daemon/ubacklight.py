"""The kernel module's node and its records, which kernel/ubacklight.h describes."""

import os
import struct

NODE = "/dev/ubacklight"

SETUP = struct.Struct("=128s32sII IIi II")
REQUEST = REPORT = struct.Struct("=II IIi")
BRIGHTNESS, BL_POWER = 1, 2  # the bits of a request's `written`
SCALES = {"linear": 1, "non-linear": 2}


def open_node() -> int:
    return os.open(NODE, os.O_RDWR)


def is_usable() -> bool:
    """Only opening the node tells, because an older unit's DevicePolicy= refuses it even to root."""
    try:
        os.close(open_node())
    except OSError:
        return False
    return True
