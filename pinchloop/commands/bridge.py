"""`pinchloop bridge`: feed a live tracker to the daemon."""

import logging
import sys
from contextlib import suppress
from typing import Annotated

import typer

from pinchloop import logs
from pinchloop.commands import trace_options as reading
from pinchloop.commands.common import RigArgument, RigOption, SetOption, load_rig, one_rig
from pinchloop.controller.inputs import limits
from pinchloop.controller.inputs.errors import InputError

log = logging.getLogger(__name__)


def bridge(
    address: Annotated[
        str,
        typer.Argument(
            metavar="SOURCE",
            help="- for stdin, a serial port, mqtt://HOST[:PORT][/TOPIC], or udp://:PORT, which listens on loopback.",
        ),
    ],
    rig_argument: RigArgument = None,
    rig_option: RigOption = None,
    settings: SetOption = None,
    name: Annotated[
        str | None,
        typer.Option("--name", metavar="NAME", help="Names the source in updates, and a user who has no id."),
    ] = None,
    columns: reading.Columns = None,
    unit: reading.Unit = None,
    users: reading.Users = None,
    baud: Annotated[int, typer.Option("--baud", min=300, max=10**8, help="Of a serial port.")] = 115_200,
) -> None:
    """Feed a live tracker to the daemon: ROS, DWM1001, Pozyx, or rows of CSV or JSON."""
    from pinchloop.bridge.relay import Relay
    from pinchloop.bridge.sources import source_named
    from pinchloop.bridge.translator import Translator
    from pinchloop.controller.net.client import Client
    from pinchloop.sim.traces.reading.interface import Options
    from pinchloop.sim.traces.values.ids import ONLY_USER

    if name is not None and not 0 < len(name) <= limits.MAX_ID_CHARACTERS:
        raise InputError(f"--name must have 1 to {limits.MAX_ID_CHARACTERS} characters.")
    rig, source = load_rig(one_rig(rig_argument, rig_option), settings), source_named(address, baud)
    if source.exposed:
        if rig.network.keys is not None and not rig.network.allow_insecure:
            raise InputError(
                f"{source.where} would let other machines past the rig's keys. Listen on loopback, or on a network "
                "that you trust, set [network] allow_insecure = true."
            )
        log.warning("Anyone who can reach %s can move the pinches.", source.where)
    only_user = name or (ONLY_USER if address == "-" else source.name[: limits.MAX_ID_CHARACTERS])
    translator = Translator(rig, Options.checked(columns, unit=unit), only_user)
    with Client(rig) as client, logs.off_this_thread(), suppress(KeyboardInterrupt):
        name = name or source.name[: limits.MAX_ID_CHARACTERS]
        only = None if users is None else reading.user_names(users, ())
        Relay(translator, client, name, only, report_s=2 if sys.stderr.isatty() else 10).run(source)
