"""`pinchloop watch`: the dashboard."""

from typing import Annotated

import typer

from pinchloop.commands.common import RigArgument, RigOption, SetOption, load_rig, one_rig


def watch(
    rig_argument: RigArgument = None,
    rig_option: RigOption = None,
    settings: SetOption = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="The port on 127.0.0.1; 0 for any free one.")] = 5558,
) -> None:
    """Serve a live dashboard of the daemon, with Stop, Resume, Home and Sound.

    Give it the daemon's rig file. It listens on loopback alone: from another machine, use an SSH tunnel.
    """
    from pinchloop.dashboard.server import serve

    serve(load_rig(one_rig(rig_argument, rig_option), settings), port)
