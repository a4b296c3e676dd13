"""pinchloop demo"""

from typing import Annotated

import typer


def demo(
    stay: Annotated[bool, typer.Option("--stay", help="Keep the lab and its dashboard up, until Ctrl-C.")] = False,
) -> None:
    """Watch the daemon steer walking users in an emulated lab. No hardware is needed."""
    from pinchloop.demo.show import show

    show(stay)
