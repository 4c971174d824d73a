"""A real kernel to test on: see docs/contributing/testing.md.

machine.py and image.py run on the host; rig.py, pins.py and fixtures.py run in the guest.
"""
