"""`backlight daemon`."""

from backlight.cli.common import Target, command


@command("daemon", "backlight daemon", "backlight --fake -b several daemon")
def daemon(target: Target) -> None:
    """Own the board's backlights and serve clients.

    It runs until it is stopped. `backlight apply` or SIGHUP reloads the board. `backlight install` makes a
    service of it.
    """
    from backlight.daemon.process import Process

    Process(target.board, target.opener()).run()
