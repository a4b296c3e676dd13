"""Runs the demo's processes, and scores the pinches against the truth, which the daemon never sees."""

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
    from pinchloop.sim.lab.users import Walkers

DURATION_S = 10
USERS, SPEED_M_S = 4, 1.0
_SAMPLE_S = 0.004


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
    from pinchloop.controller.net.client import Client
    from pinchloop.demo import view
    from pinchloop.sim.lab.emulator import Emulator

    stack.enter_context(view.quiet_logs())
    lab = stack.enter_context(Emulator())
    view.introduce(lab.rig, USERS, SPEED_M_S)
    daemon = stack.enter_context(closing(Child("run", str(lab.rig_file), ready="Ready")))
    dashboard = stack.enter_context(closing(Child("watch", str(lab.rig_file), "--port", "0", ready="Dashboard")))
    # On another thread, so that this one hears Ctrl-C during a compile.
    walkers = ThreadPoolExecutor(1).submit(_prepare, lab.rig).result()
    daemon.await_ready()
    view.announce(dashboard.await_ready(), stays=duration_s == math.inf)
    client = stack.enter_context(Client(lab.rig))
    client.wait_for(lambda state: None not in state["actual"])

    from pinchloop.sim.lab.publisher import Publisher
    from pinchloop.sim.replay.score import Score
    from pinchloop.sim.world.truth import truth

    score = Score(lab.rig, truth(lab.rig, walkers.trace))
    walkers.start_s = time.monotonic()
    stack.callback(Publisher(lab.rig, walkers, lab.pinch_x_m).start().close)
    state, t_s, draw_s = client.state(), 0.0, 0.0
    try:
        with view.Screen(lab.rig, duration_s) as screen:
            while (t_s := time.monotonic() - walkers.start_s) < duration_s:
                score.sample(t_s, lab.pinch_x_m())
                if t_s >= draw_s:
                    daemon.check()
                    with suppress(TimeoutError):
                        state = client.state(timeout_s=0)
                    screen.draw(t_s, state, lab.pinch_x_m(), score.means())
                    draw_s = t_s + view.FRAME_S
                time.sleep(_SAMPLE_S - time.monotonic() % _SAMPLE_S)
    finally:
        view.summarise(t_s, state, score.means())


def _prepare(rig: "Rig") -> "Walkers":
    """The walk, with the kernels that score it compiled."""
    from pinchloop.sim.lab.users import Walkers
    from pinchloop.sim.replay.score import Score
    from pinchloop.sim.world.truth import truth

    walkers = Walkers(rig, USERS, SPEED_M_S)
    rehearsal = Score(rig, truth(rig, walkers.trace))
    rehearsal.sample(0, rig.geometry.slot_x_m[:, 0].tolist())
    rehearsal.means()
    return walkers


def _interrupt(*_: object) -> None:
    on_ending(signal.SIG_IGN)  # a second Ctrl-C must not cut the tidying short
    raise KeyboardInterrupt
