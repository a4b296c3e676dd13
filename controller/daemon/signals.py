"""The signals that ask a command to end."""

import signal
from collections.abc import Callable


def on_ending(handler: Callable[..., None] | signal.Handlers) -> None:
    """Handle Ctrl-C, SIGTERM and a closed terminal, unless nohup has set that last one aside."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, handler)
