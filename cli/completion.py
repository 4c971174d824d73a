"""`backlight completion`: the script that teaches a shell our commands, options and names."""

import click
from click.shell_completion import get_completion_class

from backlight.cli.common import Target, command


@command(
    "completion",
    'eval "$(backlight completion bash)"    # in ~/.bashrc',
    'eval "$(backlight completion zsh)"     # in ~/.zshrc, after compinit',
    "backlight completion fish | source     # in ~/.config/fish/config.fish",
)
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"], case_sensitive=False))
def completion(target: Target, shell: str) -> None:
    """Print the script that completes words in a shell."""
    script = get_completion_class(shell)
    assert script is not None
    root = click.get_current_context().find_root().command
    click.echo(script(root, {}, "backlight", "_BACKLIGHT_COMPLETE").source())
