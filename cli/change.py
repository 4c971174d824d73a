"""The commands that change the light. They print nothing when they succeed."""

import click

from backlight.cli.common import Target, command
from backlight.cli.plain import change
from backlight.core.values import parse_fade_ns


def _check_fade(context: click.Context, option: click.Parameter, fade: str) -> str:
    if not context.resilient_parsing:
        parse_fade_ns(fade)
    return fade


fade_option = click.option(
    "--fade", metavar="TIME", default="0", callback=_check_fade, help="Take this long: 300ms, 2s, 5min."
)


@command(
    "set",
    "backlight set 40",
    "backlight set -5%",
    "backlight set 7.5mA --fade 2s",
    context_settings={"ignore_unknown_options": True},  # so that -5% is read as a value, not as an option
)
@click.argument("value")
@fade_option
@click.option("--no-wake", is_flag=True, help="Leave a dark panel dark, and do not count as input.")
def set_(target: Target, value: str, fade: str, no_wake: bool) -> None:
    """Set the level, and switch on.

    VALUE is a level (40, 12.5%), a step (+5%, -5%, 5%+, 5%-) or a current per string (7.5mA).
    """
    change(target.open, "set", value, fade=fade, wake=not no_wake)


def _power_command(name: str, example: str, summary: str) -> click.Command:
    def switch(target: Target, fade: str) -> None:
        change(target.open, name, fade=fade)

    return command(name, example, help=summary)(fade_option(switch))


on = _power_command("on", "backlight on --fade 300ms", "Switch on, at the last lit level.")
off = _power_command("off", "backlight off --fade 300ms", "Switch off, and keep the level.")
toggle = _power_command("toggle", "backlight -d keys toggle", "Switch off if lit, and on if dark.")


@command("auto", "backlight auto")
def auto(target: Target) -> None:
    """Let ambient light and the schedule decide again."""
    change(target.open, "auto")


@command("wake", "backlight wake")
def wake(target: Target) -> None:
    """Do what a tap on the panel does."""
    change(target.open, "wake")


@command("flash", "backlight flash")
def flash(target: Target) -> None:
    """Flash once, if the chip and the board file allow it."""
    change(target.open, "flash")


@command("reset", "backlight reset")
def reset(target: Target) -> None:
    """Restart the chip and clear its faults."""
    change(target.open, "reset")
