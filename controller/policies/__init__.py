"""Policies turn what is known of the users into slots."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pinchloop.controller.belief.channels import reported_table
from pinchloop.controller.belief.forecast import baselines, forecast
from pinchloop.controller.belief.users import Users
from pinchloop.controller.config.rig import Rig
from pinchloop.controller.messages.incoming import Csi
from pinchloop.controller.motion.pinches import Pinches
from pinchloop.controller.planning import planner
from pinchloop.controller.planning.situation import situation
from pinchloop.controller.policies.adaptive import Adaptive
from pinchloop.controller.policies.base import Policy, Scene
from pinchloop.controller.policies.direct import OneSearch, Parked, Tiered
from pinchloop.controller.radio.mse import min_mse

PolicyMaker = Callable[[Scene], Policy]


def built_in(name: str) -> PolicyMaker:
    named: dict[str, PolicyMaker] = {"adaptive": Adaptive, "tiered": Tiered, "parked": Parked}
    return named.get(name) or partial(OneSearch, method=name)


def warm() -> None:
    """Load every kernel that tracking, state and planning use."""
    rig = Rig(actuators={"kind": "sliding"})
    users, pinches = Users(rig, smooth=True), Pinches(rig)
    users.report({"type": "positions", "users": [{"id": "a", "x": 1.0, "y": 0.0}]}, 0.0)
    users.measure(Csi(["a"], np.full((4, 1), 1e-4j), [0, 0, 0, 0]), [0, 1], 0.0)
    pinches.aim([1, 1, 1, 1], 0.0)
    min_mse(reported_table(users, 0.0)[:, 0])
    forecast(users, *pinches.whereabouts(0.0, skip_switching=True), 0.0)
    baselines(users, 0.0)
    ahead = situation(users, pinches, users.estimates(0.0), np.tile([0, 1], (4, 1)), 1.0, 0.0)
    planner.plan(ahead, 1, planner.plan_effort((4, 2, 1), 0), 0)
    planner.judge(ahead, planner.judge_effort((4, 2, 1), 0), 0)
