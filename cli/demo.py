"""`backlight demo`: the real drivers on the fake bus, with a bar for each model's LED current."""

import os
import shlex
import shutil
import sys
import time
from collections.abc import Callable

import click

from backlight import board
from backlight.board.automation import Idle as IdleKeys
from backlight.cli.common import Target, command
from backlight.core.commands import Reset, Set, Wake
from backlight.core.controller import Controller
from backlight.fake.model import NOMINAL_MA, Model
from backlight.state import Idle, Period
from backlight.testing import Rig

FRAME_S = 0.04
DIM_TO, DIM_FADE_NS = 40, 500_000_000
MORNING, NIGHT = Period(7 * 3600, None, 0, lit_before=False), Period(22 * 3600, 0, 1)


class Stage:
    """One example board, on a virtual clock that the demo keeps in step with the real one."""

    def __init__(self, example: str) -> None:
        loaded = board.load(example)
        entry = loaded.entry()
        entry = entry.but(options=entry.options.but(idle=IdleKeys(dim_after_s=120)))
        self.chip = entry.chip.NAME
        self.rig = Rig(loaded)
        self.model: Model = self.rig.model()
        self.light: Controller = self.rig._controller(entry)
        self.injected = ""
        self._start_ns = self.rig.clock.now_ns()

    def run_to(self, time_s: float) -> None:
        clock, end_ns = self.rig.clock, self._start_ns + round(time_s * 1e9)
        while (deadline_ns := self.light.deadline_ns) is not None and deadline_ns <= end_ns:
            clock.sleep_ns(deadline_ns - clock.now_ns())
            self.light.tick()
        clock.sleep_ns(end_ns - clock.now_ns())

    def fade(self, level: float, time_s: float) -> None:
        self.light.command(Set(("level", level), round(time_s * 1e9)))

    def report(self, fade_ns: int = DIM_FADE_NS, **news: object) -> None:
        """Stand in for the daemon's sources. What the light then does is the core's decision."""
        self.light.update(self.light.state.conditions.but(**news), fade_ns)

    def rest(self) -> None:
        self.report(idle=Idle(self.rig.clock.now_ns(), DIM_TO))

    def touch(self) -> None:
        self.light.command(Wake())
        self.report(0, idle=Idle(self.rig.clock.now_ns()))

    def inject(self) -> None:
        if self.model.FAULTS:
            self.injected = self.model.FAULTS[0]
            self.model.inject(self.injected)

    def recover(self) -> None:
        self.model.repair()
        self.light.command(Reset())
        self.injected = ""

    def line(self, width: int) -> str:
        """Draw this chip's bar. It shows the mean current of the strings, so one dead string shortens it."""
        currents_ma, status = self.model.string_currents_ma, self.light.status()
        mean_ma = sum(currents_ma) / len(currents_ma)
        filled = round(width * min(mean_ma / (status.full_scale_ma or NOMINAL_MA), 1))
        note = f"  injected {self.injected}" if self.injected else ""
        note += f"; reports {', '.join(status.faults)}" if status.faults else ""
        unit = "mA" if status.full_scale_ma else "% "
        return f"  {self.chip:8}[{'#' * filled:.<{width}}] {mean_ma:6.2f} {unit}{note}".rstrip()


SCENES: list[tuple[str, float, Callable[[Stage], object]]] = [
    ("Fade up to level 100", 1.8, lambda stage: stage.fade(100, 1.5)),
    ("Fade to level 50, which is 18.4 % of the current", 1.4, lambda stage: stage.fade(50, 1)),
    ("Fade to level 80", 1.0, lambda stage: stage.fade(80, 0.5)),
    ("Idle: nobody has touched the panel for a while, so it dims to level 40", 1.6, Stage.rest),
    ("A touch wakes it at once", 1.4, Stage.touch),
    ("Night: the schedule says `22:00: off`", 1.6, lambda stage: stage.report(period=NIGHT)),
    ("Morning: `07:00: on` brings the level back", 1.4, lambda stage: stage.report(period=MORNING)),
    ("Inject a fault into each chip", 1.0, Stage.inject),
    ("Ask for faults; only some chips can report them", 1.4, lambda stage: stage.light.check()),
    ("Repair, and reset", 1.2, Stage.recover),
]


NEXT = (
    "--fake -b aw99703 set 40 --fade 1s",
    "--fake -b aw99703 status",
    "--fake -b aw99703 selftest",
    "init --help",
)


def _own_command() -> str:
    """Return what starts this program from here. After `make demo`, it is in a venv and not on the PATH."""
    program = sys.argv[0]
    if os.path.basename(program) != "backlight":
        return f"{shlex.quote(sys.executable)} -m backlight"
    if os.path.realpath(shutil.which("backlight") or "") == os.path.realpath(program):
        return "backlight"
    nearby = os.path.relpath(program)
    return shlex.quote(nearby if "/" in nearby and not nearby.startswith("..") else os.path.abspath(program))


@command("demo", "backlight demo")
def demo(target: Target) -> int:
    """Watch the drivers work, with no hardware."""
    stages = [Stage(name) for name in board.examples() if len(board.load(name).entries) == 1]
    live = sys.stdout.isatty()
    columns = shutil.get_terminal_size().columns
    width = min(max(columns - 66, 10), 40)
    click.echo("The real drivers, on models of the chips. Each bar is the model's LED current per string.\n")
    start_s, scene_end_s, drawn = time.monotonic(), 0.0, 0
    for title, length_s, act in SCENES:
        for stage in stages:
            act(stage)
        scene_end_s += length_s
        now_s = 0.0
        while now_s < scene_end_s:
            time.sleep(FRAME_S if live else 0)
            now_s = min(time.monotonic() - start_s, scene_end_s) if live else scene_end_s
            for stage in stages:
                stage.run_to(now_s)
            lines = [title, *(stage.line(width) for stage in stages)]
            if live:
                up = f"\x1b[{drawn}F" if drawn else ""
                click.echo(up + "".join(f"{line[: columns - 1]}\x1b[K\n" for line in lines), nl=False)
                drawn = len(lines)
            else:
                click.echo("\n".join(lines))
    violations = [f"{stage.chip}: {violation}" for stage in stages for violation in stage.model.violations]
    click.echo(f"\nDatasheet violations: {'; '.join(violations) or 'none'}")
    click.echo("\nNext, still with no hardware:")
    for words in NEXT:
        click.echo(f"  {_own_command()} {words}")
    for stage in stages:
        stage.light.close()
    return 1 if violations else 0
