"""Whatever happens to `adaptive`, time moves on."""

import math
from random import Random

import numpy as np
import pytest

from pinchloop import InputError, Rig
from pinchloop.controller.policies import rounds
from pinchloop.controller.policies.rounds import Stage
from pinchloop.drivers.interface.board import BoardStatus
from pinchloop.sim.replay.engine import replay
from tests import reference
from tests.controller.support import csi, finish_job, positions, serving
from tests.sim.world.support import trace_of


def test_the_diagram_names_every_stage_and_event():
    names = [stage.name for stage in Stage] + [event.name.lower().replace("_", " ") for event in rounds.Event]
    assert [name for name in names if name not in rounds.__doc__] == []


def test_a_large_rig_gets_through_users_who_arrive_one_by_one():
    samples = [(n / 10, f"u{k}", 1.0 + k, k % 7 - 3.0) for k in range(20) for n in range(k, 23)]
    assert replay(Rig(waveguides={"count": 64}), trace_of(*samples)).moves > 0


def history(seed):
    """The stages met, having checked after each decision that the loop does not ask to be woken in the past."""
    random, rng = Random(seed), np.random.default_rng(seed)
    rig = Rig(
        waveguides={"count": 4, "slots": random.choice([5, 200])}, actuators={"settle_s": random.choice([0, 0.01])}
    )
    loop, now_s, stages, places = serving(rig), 0.0, set(), rng.uniform([0, -5], [30, 5], (6, 2))
    for _ in range(150):
        now_s += random.choice([0, 0.001, 0.03, 0.03, 0.3])
        present = places[: random.randint(1, 6)]
        match random.choice(["positions"] * 4 + ["job"] * 4 + ["csi", "board", "command", "wait"]):
            case "positions":
                loop.update(positions(present, random.choice([0, 0.05])), now_s)
            case "csi":
                loop.update(csi(reference.channel_table(rig, present), loop.pinches.actual), now_s)
            case "job":
                finish_job(loop)
            case "board":
                loop.board(0, BoardStatus(tuple(loop.pinches.bound_for()), (True,) * 4, online=True), now_s)
            case "command":
                try:
                    loop.command({"command": random.choice(["stop", "resume", "resume", "resume", "sound"])}, now_s)
                except InputError:
                    continue
        stages.add(loop.autopilot.policy.stage)
        loop.decide(now_s, random.choice([0, 10**5, 10**6]))
        policy = loop.autopilot.policy
        stages.add(policy.stage)
        assert loop.wake_s > now_s
        assert policy.stage is Stage.RESTING or (loop.job is not None and policy.wake_s == math.inf)
    return stages


@pytest.mark.parametrize("first", [0, 8])
def test_over_random_histories_a_stage_that_waits_has_a_job_to_wake_it(first):
    assert set().union(*map(history, range(first, first + 8))) == set(Stage)
