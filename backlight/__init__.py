"""Drivers for LED backlight chips on a Raspberry Pi.

    with backlight.open("panel") as panel:
        panel.set(40, fade=0.5)

The public API is what __all__ lists, here and in backlight.testing.
"""

from backlight.errors import BacklightError

__version__ = "0.3.0"
__all__ = ["Backlight", "BacklightError", "Status", "Watch", "names", "open"]

# The command's launcher lives in this package, so the rest, and even `typing`, is imported on first use.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from backlight.api.handle import Backlight
    from backlight.api.opening import names, open
    from backlight.api.watch import Watch
    from backlight.core.status import Status
else:
    _HOMES = {
        "open": "api.opening",
        "names": "api.opening",
        "Backlight": "api.handle",
        "Watch": "api.watch",
        "Status": "core.status",
    }

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'backlight' has no attribute {name!r}")
        return getattr(__import__(f"backlight.{_HOMES[name]}", fromlist=[name]), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
