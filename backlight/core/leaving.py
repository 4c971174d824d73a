"""What becomes of a chip when the board changes: the wires that it stops using are left dark."""

from collections.abc import Callable, Sequence
from contextlib import closing

from backlight import lazy_log
from backlight.board import Entry
from backlight.bus.linux import sysfs
from backlight.core import ownership
from backlight.core.controller import Controller
from backlight.errors import BacklightError
from backlight.wiring import wires

log = lazy_log.Logger(__name__)


def _wires(entry: Entry) -> set[str]:
    return set(map(sysfs.canonical, wires(entry.settings).values()))


def darken(
    before: Sequence[Entry], now: Sequence[Entry], open_chip: Callable[[Entry], Controller], *, fake: bool
) -> None:
    """Switch off each chip whose wires no one entry has any longer. Nobody may have those chips open.

    A kernel backlight or a monitor is others' to set too, and is left as it is.
    """
    by_name = {entry.name.lower(): entry for entry in now}
    wishes = []
    for old in before:
        if old.chip.SHARED or old.chip.SLOW or any(_wires(old) <= _wires(new) for new in now):
            continue
        try:
            with closing(open_chip(old)) as controller:
                controller.vacate()
        except BacklightError as error:
            log.warning("the wires that the board has stopped using may still be driven: %s", error)
            continue
        log.info("%s: switched off on the wires that the board has stopped using", old.name)
        wishes.append((by_name.get(old.name.lower()), controller.state.wish))
    for new, wish in wishes:  # only now, as one backlight may move to the pin that another has left
        if new and new not in before:  # or it has a wish of its own already
            ownership.record_wish(new, wish, fake=fake)
