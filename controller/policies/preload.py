"""Small calls that load every kernel a policy can need, so that the loop never compiles."""

from functools import partial

import numpy as np

from pinchloop.controller.belief.channels import reported_table
from pinchloop.controller.belief.estimates import COLUMNS
from pinchloop.controller.belief.forecast import baselines
from pinchloop.controller.belief.users import Packet, Users
from pinchloop.controller.config.rig import Rig
from pinchloop.controller.kernels.ahead import Steps
from pinchloop.controller.messages.incoming import Csi
from pinchloop.controller.motion.pinches import Pinches
from pinchloop.controller.planning import planner
from pinchloop.controller.planning.situation import situation
from pinchloop.controller.radio.mse import min_mse
from pinchloop.controller.steering.steering import Steering


def warming(kind: str) -> Steps:
    """Steps that load the kernels of belief, planning and steering, for one kind of transmitter."""
    steering = {"weights": _weigh, "phases": _follow} if kind == "steered" else {}
    steps = {"tracking": _measure, "planning": _plan, **steering, "forecasts": _forecast}
    return {name: partial(step, kind) for name, step in steps.items()}


def warm() -> None:
    for step in warming("steered").values():
        step()


def _one_user(kind: str) -> tuple[Users, Pinches]:
    rig = Rig(radio={"transmitters": kind}, actuators={"kind": "sliding"})
    users = Users(rig, smooth=True)
    users.report({"type": "positions", "users": [{"id": "a", "x": 1.0, "y": 0.0}]}, 0.0)
    return users, Pinches(rig)


def _measure(kind: str) -> None:
    users, _ = _one_user(kind)
    users.measure(Csi(["a"], np.full((4, 1), 1e-4j), [0, 0, 0, 0]), [0, 1], 0.0)
    min_mse(reported_table(users)[0][:, 0], kind)


def _forecast(kind: str) -> None:
    baselines(_one_user(kind)[0], 0.0)


def _plan(kind: str) -> None:
    users, pinches = _one_user(kind)
    pinches.aim([1, 1, 1, 1], 0.0)
    ahead = situation(users, pinches, users.estimates(0.0), np.tile([0, 1], (4, 1)), 1.0, 0.0)
    planner.plan(ahead, 1, planner.plan_effort((4, 2, 1), 0), 0)
    planner.judge(ahead, planner.judge_effort((4, 2, 1), 0), 0)


def _weigh(kind: str) -> None:
    users, pinches = _one_user(kind)
    steering = Steering(users, pinches)
    steering.hear(None, 0.0, 0.0, 0.0)
    steering.decide(pinches.target, 0.0)
    steering.forecast(*pinches.whereabouts(0.0), 0.0)


def _follow(kind: str) -> None:
    packet = Packet(np.zeros(1, np.int64), np.zeros(1, np.int64), np.ones((1, 1), np.complex128), np.ones((1, COLUMNS)))
    Steering(*_one_user(kind)).hear(packet, 0.0, 0.0, 0.0)
