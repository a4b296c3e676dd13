"""Policies turn what is known of the users into slots."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pinchloop.controller.belief.channels import reported_table
from pinchloop.controller.belief.estimates import COLUMNS
from pinchloop.controller.belief.forecast import baselines
from pinchloop.controller.belief.users import Packet, Users
from pinchloop.controller.config.rig import Rig
from pinchloop.controller.messages.incoming import Csi
from pinchloop.controller.motion.pinches import Pinches
from pinchloop.controller.planning import planner
from pinchloop.controller.planning.situation import situation
from pinchloop.controller.policies.adaptive import Adaptive
from pinchloop.controller.policies.base import Policy, Scene
from pinchloop.controller.policies.direct import OneSearch, Parked, Tiered
from pinchloop.controller.radio.mse import min_mse
from pinchloop.controller.steering.steering import Steering

PolicyMaker = Callable[[Scene], Policy]


def built_in(name: str) -> PolicyMaker:
    named: dict[str, PolicyMaker] = {"adaptive": Adaptive, "tiered": Tiered, "parked": Parked}
    return named.get(name) or partial(OneSearch, method=name)


def warming_steps(rig: Rig) -> list[Callable[[], object]]:
    """Each loads some kernels that belief, planning or steering needs for this rig. They may run in any order."""
    small = Rig(radio={"transmitters": rig.radio.transmitters}, actuators={"kind": "sliding"})
    users, pinches = Users(small, smooth=True), Pinches(small)
    users.report({"type": "positions", "users": [{"id": "a", "x": 1.0, "y": 0.0}]}, 0.0)
    packet = Packet(np.zeros(1, np.int64), np.zeros(1, np.int64), np.ones((1, 1), np.complex128), np.ones((1, COLUMNS)))

    def plan() -> None:
        pinches.aim([1, 1, 1, 1], 0.0)
        ahead = situation(users, pinches, users.estimates(0.0), np.tile([0, 1], (4, 1)), 1.0, 0.0)
        planner.plan(ahead, 1, planner.plan_effort((4, 2, 1), 0), 0)
        planner.judge(ahead, planner.judge_effort((4, 2, 1), 0), 0)

    def measure() -> None:
        users.measure(Csi(["a"], np.full((4, 1), 1e-4j), [0, 0, 0, 0]), [0, 1], 0.0)
        min_mse(reported_table(users)[0][:, 0], rig.radio.transmitters)

    def weigh() -> None:
        steering = Steering(users, pinches)
        steering.hear(None, 0.0, 0.0)
        steering.decide(pinches.target, 0.0)
        steering.forecast(*pinches.whereabouts(0.0), 0.0)

    steps: list[Callable[[], object]] = [plan, measure, lambda: baselines(users, 0.0)]
    if rig.radio.transmitters == "steered":
        steps += [weigh, lambda: Steering(users, pinches).hear(packet, 0.0, 0.0)]
    return steps


def warm() -> None:
    for step in warming_steps(Rig(radio={"transmitters": "steered"})):
        step()
