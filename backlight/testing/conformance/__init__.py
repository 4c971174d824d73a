"""The tests that every chip must pass. They need pytest; see docs/contributing/adding-a-chip.md."""

import pytest

pytest.register_assert_rewrite(*(f"{__name__}.{name}" for name in ("behaviour", "bench", "interrupts")))

from backlight.testing.conformance.behaviour import Behaviour  # noqa: E402
from backlight.testing.conformance.interrupts import Interrupts  # noqa: E402

__all__ = ["Conformance"]


class Conformance(Behaviour, Interrupts):
    """Subclass this as TestYourChip, and give it BOARDS: a list with one backlight's keys for each wiring."""

    def pytest_generate_tests(self, metafunc):
        (Interrupts if "operation" in metafunc.fixturenames else Behaviour).pytest_generate_tests(
            self, metafunc
        )
