"""pinchloop run"""

import gc
import logging
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, Annotated

import typer

from pinchloop import logs
from pinchloop.commands.common import (
    ForceOption,
    RecordOption,
    RigArgument,
    RigOption,
    SetOption,
    check_output,
    load_rig,
    one_rig,
)
from pinchloop.controller.inputs.errors import InputError

if TYPE_CHECKING:
    from pinchloop.controller.config.rig import Rig
    from pinchloop.drivers.interface.board import Driver

log = logging.getLogger(__name__)


def run(
    rig_argument: RigArgument = None,
    rig_option: RigOption = None,
    settings: SetOption = None,
    record: RecordOption = None,
    roll_s: Annotated[
        float | None, typer.Option("--roll-s", min=1, help="With --record: begin a new file this often.")
    ] = None,
    force: ForceOption = False,
) -> None:
    """Run the daemon, until Ctrl-C or SIGTERM. With no [[boards]] in the rig file, it drives an emulator."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _leave)  # until the daemon takes over, nothing moves
    gc.set_threshold(500_000)  # until the loop sets its own: imports leave little to collect
    from pinchloop.controller.daemon.sockets import Sockets

    rig_file = one_rig(rig_argument, rig_option)
    rig = load_rig(rig_file, settings)
    if roll_s is not None and record is None:
        raise InputError("--roll-s goes with --record. Name a file to record to.")
    check_output(record, force, rig_file)
    sockets = Sockets(rig.network)

    from pinchloop.controller.daemon.bell import Bell
    from pinchloop.controller.daemon.policy_process import policy_processes
    from pinchloop.controller.daemon.serve import Daemon
    from pinchloop.controller.daemon.warm import warm
    from pinchloop.controller.loop.loop import Loop

    Loop(rig)  # refuses a policy that does not suit the rig, before a recording is begun
    with closing(Bell()) as bell, policy_processes(rig, bell.ring) as advisers:
        warm(rig)  # nothing is bound yet, so nothing queues
        with logs.off_this_thread(), sockets, ExitStack() as outputs, ExitStack() as boards:
            drivers = _open_drivers(rig, boards)
            recorder = None
            if record is not None:
                from pinchloop.controller.recording import Recorder

                recorder = Recorder(record, rig, overwrite=force, live=True, roll_s=roll_s)
                outputs.callback(recorder.close)
            Daemon(rig, sockets, drivers, recorder, advisers, bell).serve()
    os._exit(0)  # a search may still be running in compiled code, which a normal exit would unload under it


def _leave(*_: object) -> None:
    """Unwind, which ends the processes begun so far. A compiler's callback may swallow that, so a timer backs it up."""
    backstop = threading.Timer(0.5, os._exit, [0])
    backstop.daemon = True
    backstop.start()
    raise SystemExit(0)


def _open_drivers(rig: "Rig", stack: ExitStack) -> list["Driver"]:
    from pinchloop.drivers.discovery.registry import make_link, open_driver

    drivers: list[Driver] = []
    stack.callback(_close, drivers)
    try:
        for _, spec in rig.wiring():
            if rig.boards:
                drivers.append(open_driver(spec))
                continue
            from pinchloop.sim.boards import emulated_board
            from pinchloop.sim.boards.wire import WiredDriver

            drivers.append(WiredDriver(make_link(spec), emulated_board(spec, rig.geometry.parked_slots())))
            log.info("The rig has no [[boards]], so an embedded emulator stands in. Nothing real will move.")
    except ValueError as error:
        raise InputError(str(error)) from None
    return drivers


def _close(drivers: list["Driver"]) -> None:
    """All at once: a board that is slow to let go must not keep the others moving."""
    with ThreadPoolExecutor(max(len(drivers), 1)) as closers:
        for closed in [closers.submit(driver.close) for driver in drivers]:
            closed.result()
