"""The search for the dimmest level that can be seen, on a panel that is dark at its lowest step."""

from collections.abc import Callable, Sequence

from backlight.core.selftest_plan import Rung

_STRIDE = 4  # rungs; a search that halved from the start would begin with a jump in current


def search(rungs: Sequence[Rung], is_seen: Callable[[Rung], bool]) -> Rung | None:
    """Climb until the light is seen, and then narrow down. Return None if it never is."""
    dark, lit = -1, None
    while lit is None:
        if dark == len(rungs) - 1:
            return None
        tried = min(dark + _STRIDE, len(rungs) - 1)
        dark, lit = (dark, tried) if is_seen(rungs[tried]) else (tried, None)
    while lit - dark > 1:
        tried = (dark + lit) // 2
        dark, lit = (dark, tried) if is_seen(rungs[tried]) else (tried, lit)
    return rungs[lit]
