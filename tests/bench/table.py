"""The table of results, in Markdown."""

from typing import NamedTuple


class Row(NamedTuple):
    what: str
    ours: str
    peer: str = ""
    ratio: str = ""
    target: str = ""
    holds: bool | None = None  # None where there is no target

    def __str__(self):
        return _line(*self[:-1], {True: "yes", False: "NO", None: ""}[self.holds])


def _line(*cells):
    return "| " + " | ".join(cell.ljust(width) for cell, width in zip(cells, _WIDTHS, strict=True)) + " |"


_WIDTHS = (52, 9, 9, 5, 12, 5)
HEADING = "\n".join(
    [_line("What", "Ours", "Peer", "Ratio", "Target", "Holds"), _line(*("-" * width for width in _WIDTHS))]
)


def _show(figure, unit):
    text = f"{figure:.0f}" if isinstance(figure, int) or abs(figure) >= 100 else f"{figure:.1f}"
    return f"{text} {unit}".rstrip()


def ratio(what, ours, peer, unit, most=None):
    target, holds = ("", None) if most is None else (f"≤ {most:g}×", ours <= most * peer)
    return Row(what, _show(ours, unit), _show(peer, unit), f"{ours / peer:.2f}", target, holds)


def figure(what, ours, unit="", *, peer=None, least=None, most=None):
    target, holds = "", None
    if most is not None:
        target, holds = f"≤ {most} {unit}" if most else "0", abs(ours) <= most
    elif least is not None:
        target, holds = f"≥ {least} {unit}", ours >= least
    return Row(what, _show(ours, unit), "" if peer is None else _show(peer, unit), "", target.rstrip(), holds)
