"""Runs the demo's processes, and scores the lab against the truth, which the daemon never sees."""

import math
import os
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from typing import TYPE_CHECKING

from pinchloop.controller.daemon.signals import on_ending
from pinchloop.sim.lab.child import Child

if TYPE_CHECKING:
    from pinchloop.controller.config.rig import Rig
    from pinchloop.demo.view import Comparison
    from pinchloop.sim.lab.users import Walkers

DURATION_S = 10
USERS, SPEED_M_S = 4, 1.0
_RIG = {"radio": {"transmitters": "steered"}, "emulator": {"receiver": "active", "offset_hz": 20, "phase_drift": 0.3}}


def show(stay: bool) -> None:
    try:
        with ExitStack() as stack:
            on_ending(_interrupt)
            _run(stack, math.inf if stay else DURATION_S)
            on_ending(signal.SIG_IGN)
    except KeyboardInterrupt:
        with suppress(OSError):
            sys.stdout.flush()
        os._exit(0)  # everything is tidied, but a thread may still be compiling


def _run(stack: ExitStack, duration_s: float) -> None:
    from pinchloop.controller.config.rig import Rig
    from pinchloop.controller.net.client import Client
    from pinchloop.demo import view
    from pinchloop.sim.lab.emulator import Emulator, daemon_of

    lab = stack.enter_context(Emulator(Rig(**_RIG)))
    view.introduce(lab.rig, USERS, SPEED_M_S)

    from pinchloop.controller.daemon.warm import warm

    warm(lab.rig)
    stack.enter_context(view.quiet_logs())
    daemon = stack.enter_context(closing(daemon_of(lab.rig_file)))
    dashboard = stack.enter_context(closing(Child("watch", str(lab.rig_file), "--port", "0", ready="Dashboard")))
    # On another thread, so that this one hears Ctrl-C during a compile.
    walkers, comparison = ThreadPoolExecutor(1).submit(_rehearse, lab.rig).result()
    daemon.await_ready()
    view.announce(dashboard.await_ready(), stays=duration_s == math.inf)
    with Client(lab.rig) as client:
        state = client.wait_for(lambda state: None not in state["actual"])

    from pinchloop.sim.lab.publisher import Publisher

    publisher, t_s = Publisher(lab.rig, walkers, lab.pinch_x_m, scored=True), 0.0
    walkers.start_s, witness = publisher.start_s, publisher.witness
    assert witness is not None
    stack.callback(publisher.start().close)
    try:
        with view.Screen(lab.rig, duration_s) as screen:
            while (t_s := time.monotonic() - walkers.start_s) < duration_s:
                daemon.check()
                state = witness.state or state
                screen.draw(t_s, state, lab.pinch_x_m(), witness.means())
                time.sleep(view.FRAME_S)
    finally:
        view.summarise(t_s, state, witness.means(), comparison)


def _rehearse(rig: "Rig") -> tuple["Walkers", "Comparison"]:
    """The walk, and replays of its start with each kind of antenna. Those also compile the kernels that score it."""
    from pinchloop.demo.view import Comparison
    from pinchloop.sim.lab.users import Walkers
    from pinchloop.sim.replay.engine import replay
    from pinchloop.sim.world.radio import fixed_array_rig

    walkers = Walkers(rig, USERS, SPEED_M_S)
    trace = walkers.trace.select(end_s=DURATION_S)
    rigs = rig, rig.replace(control={"policy": "parked"}), fixed_array_rig(rig)
    return walkers, Comparison(DURATION_S, *(replay(each, trace) for each in rigs))


def _interrupt(*_: object) -> None:
    on_ending(signal.SIG_IGN)  # a second Ctrl-C must not cut the tidying short
    raise KeyboardInterrupt
