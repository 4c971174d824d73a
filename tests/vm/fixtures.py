"""A pytest plugin, which `python -m tests.vm test` loads in the guest."""

import pytest

from tests.vm.inputs import plugging
from tests.vm.rig import Rig


@pytest.fixture
def rig(request):
    """A Pi 4 that has just been switched on; or whichever Pi an indirect parameter names."""
    with Rig() as rig:
        yield rig.load(getattr(request, "param", "pi4"))


@pytest.fixture
def leds(rig):
    """The five-chip board, and its models by name. A violation left at the end fails the test."""
    yield rig.five_chips()
    assert rig.violations == []


@pytest.fixture
def plug():
    with plugging() as plug:
        yield plug
