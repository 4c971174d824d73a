import pytest

import backlight


@pytest.fixture
def preset(leds, rig):
    """Light a backlight as root, in this process: far quicker than a command. The log starts afterwards."""

    def preset(name, value):
        with backlight.open(name) as light:
            light.set(value)
        leds[name].peak_ma = 0
        rig.log()

    return preset


@pytest.fixture
def fails(rig):
    """Run a command that must exit with 1 and say why in one line. Gives that line."""

    def fails(command, **options):
        done = rig.run(command, status=1, **options)
        assert done.stdout == ""
        assert done.stderr.count("\n") == 1, done.stderr
        return done.stderr

    return fails
