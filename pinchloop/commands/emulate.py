"""pinchloop emulate"""

import logging
import os
import re
from pathlib import Path
from queue import SimpleQueue
from typing import TYPE_CHECKING, Annotated

import typer

from pinchloop.commands.common import RigArgument, RigOption, SetOption, load_rig, one_rig
from pinchloop.controller.daemon.signals import on_ending
from pinchloop.controller.inputs.errors import InputError, printable

if TYPE_CHECKING:
    from pinchloop.controller.config.rig import Rig
    from pinchloop.sim.lab.boards import Place

log = logging.getLogger(__name__)
_FAULT_HELP = (
    "[BOARD:]NAME[:ARGUMENT][@SECONDS], such as jam:2 or 1:unplug@10; repeat it for more. Names: flip, drop, repeat, "
    "invent, noise, lose-replies, reboot, slow-boot, bootloader, unplug, wrong-board, block-write, silent-host, jam, "
    "limit, feed-hold, fail-slot, repair."
)


def emulate(
    rig_argument: RigArgument = None,
    rig_option: RigOption = None,
    settings: SetOption = None,
    link: Annotated[
        list[Path] | None,
        typer.Option(metavar="PATH", help="Serve a board on a pty symlinked here. Repeat it for more boards."),
    ] = None,
    port: Annotated[
        list[int] | None,
        typer.Option(metavar="N", min=0, max=65535, help="Serve a board on this port of 127.0.0.1; 0 for any."),
    ] = None,
    fault: Annotated[list[str] | None, typer.Option("--fault", metavar="FAULT", help=_FAULT_HELP)] = None,
    users: Annotated[
        int, typer.Option(metavar="N", min=0, help="Publish this many users, as the [emulator] sensors see them.")
    ] = 0,
    speed: Annotated[float, typer.Option(metavar="M/S", help="How fast those users walk; 0 to stand.")] = 1.0,
) -> None:
    """Emulate the rig's boards, until Ctrl-C or SIGTERM.

    Without --link or --port, a board is served where the rig file expects it, if that is a loopback port or a path
    outside /dev. Each board's port is printed once it is ready.
    """
    ending = SimpleQueue[int]()  # unlike an Event, it is safe in a handler
    on_ending(lambda number, _: ending.put(number))
    from pinchloop.sim.lab.boards import Boards

    rig = load_rig(one_rig(rig_argument, rig_option), settings)
    boards = Boards(rig, _places(rig, [*(link or ()), *(port or ())]))
    for text in fault or ():
        index, rest = re.findall(r"(?s)(?:(\d{1,9}):)?(.*)", text)[0]
        boards.server(int(index or 0)).board.inject(rest)
    publisher = None
    if users:
        from pinchloop.sim.lab.publisher import Publisher
        from pinchloop.sim.lab.users import Walkers

        publisher = Publisher(rig, Walkers(rig, users, speed), boards.pinch_x_m)
    with boards:
        for server in boards.servers:
            spec = server.board.spec
            print(f"{spec.name}: {server.port}", flush=True)
            if _canonical(spec.port) != _canonical(server.port):
                log.info('For a daemon to use it, set port = "%s" under [[boards]].', printable(server.port, 4096))
        if publisher:
            publisher.start()
            log.info("Publishing %d users to %s.", users, rig.network.updates)
        ending.get()
    if publisher:
        os._exit(0)  # the sensors have nothing to tidy, and may be in the midst of a compile


def _canonical(port: str) -> "Place":
    """The place that a rig file's port names, if an emulator can be there."""
    if loopback := re.fullmatch(r"socket://(?:127\.0\.0\.1|localhost):(\d{1,5})/?(?:\?.*)?", port):
        return int(loopback[1])
    path = Path(port).absolute()
    is_device = path.is_relative_to("/dev") and not path.is_relative_to("/dev/shm")
    return None if is_device or "://" in port or not port or not port.isprintable() else path


def _places(rig: "Rig", asked: "list[Path | int]") -> "list[Place]":
    """A place that was asked for goes to the board that names it, or else to the first board that is left."""
    from pinchloop.drivers.discovery.registry import BUILT_IN

    specs = [spec for _, spec in rig.wiring()]
    for spec in specs:
        if spec.driver not in BUILT_IN:
            raise InputError(f'{spec.name} has the driver "{printable(spec.driver)}". Emulate "serial" or "grbl".')
    if len(asked) > len(specs):
        raise InputError(f"--link and --port name {len(asked)} places for {len(specs)} in [[boards]]. Give one each.")
    named = [_canonical(spec.port) for spec in specs]
    wanted = [place.absolute() if isinstance(place, Path) else place for place in asked]
    spare = (place for place in wanted if place not in named)
    return [place if place in wanted else next(spare, place) for place in named]
