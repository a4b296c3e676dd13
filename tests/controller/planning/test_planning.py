import numpy as np
import pytest

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.kernels.lanes import LANES
from pinchloop.controller.motion.carriage import glide
from pinchloop.controller.motion.pinches import Pinches
from pinchloop.controller.planning import planner
from pinchloop.controller.planning.futures import sample
from pinchloop.controller.planning.objective import FREE, LOCKED, column_mses
from pinchloop.controller.planning.situation import situation
from pinchloop.controller.radio.mse import min_mse_batch
from pinchloop.sim.boards.trajectory import Trajectory
from tests import reference
from tests.controller.support import PLACES, positions, tracked

HERE, THERE = [3, 11, 19, 27], [2, 9, 16, 26]


def ahead(slots, sigma_m, horizon_s=1.0, **actuators):
    rig = Rig(actuators=actuators)
    users = tracked((0, positions(PLACES, sigma_m)), rig=rig)
    return situation(users, Pinches(rig), users.estimates(0), np.array(slots), horizon_s, 0.0)


def test_the_expected_path_of_a_carriage_is_the_emulated_one():
    rng = np.random.default_rng(0)
    for _ in range(200):
        speed, accel, turn_s, later_s = rng.uniform(0.2, 4, 4)
        start_m, first_m, second_m = rng.uniform(0, 6, 3)
        path = Trajectory(start_m)
        path.go(first_m, 0, speed, accel)
        x_m, velocity = path.at(turn_s)
        path.go(second_m, turn_s, speed, accel)
        expected = *path.at(turn_s + later_s), path.end_s - turn_s
        assert glide(x_m, velocity, second_m, speed, accel, later_s) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("count", "users"), [(1, 1), (4, 4), (6, 2), (3, 9)])
def test_the_sampled_recursion_matches_a_direct_solve(count, users):
    rows = np.random.default_rng(0).normal(0, 5, (1, count, 2, users, 2, LANES))
    channels = (rows[0, :, 1, :, 0] + 1j * rows[0, :, 1, :, 1]).transpose(2, 0, 1)
    assert column_mses(rows, np.ones((1, LANES)), LOCKED)[1] == pytest.approx(min_mse_batch(channels))
    traces = np.linalg.inv(np.eye(users) + channels.conj().transpose(0, 2, 1) @ channels).trace(axis1=1, axis2=2).real
    assert column_mses(rows, np.ones((1, LANES)), FREE)[1] == pytest.approx(traces)


@pytest.mark.parametrize(
    ("actuators", "dark_s"),
    [({"settle_s": 0}, 0), ({"settle_s": 0.3}, 0.3), ({"kind": "sliding", "dark_in_transit": True}, 1.0)],
)
def test_the_objective_counts_the_time_that_a_move_is_dark(actuators, dark_s):
    moved, table = [2, 10, 18, 26], reference.channel_table(Rig(), PLACES)
    stay, move = column_mses(*sample(ahead(np.transpose([HERE, moved]), 0, **actuators), 1024, 0), LOCKED).sum(axis=1)
    dark = (1 - np.exp(-dark_s)) / (1 - np.exp(-3))
    assert stay == pytest.approx(reference.mse_at(table, HERE), rel=1e-3)
    assert move == pytest.approx(4 * dark + (1 - dark) * reference.mse_at(table, moved), rel=0.01)


def test_without_phases_the_objective_is_the_mean_over_the_users_uncertainty():
    rng = np.random.default_rng(0)
    tables = [reference.channel_table(Rig(), PLACES + rng.normal(0, 0.05, (4, 2))) for _ in range(1500)]
    expected = [np.mean([reference.mse_at(table, slots) for table in tables]) for slots in (HERE, THERE)]
    found = column_mses(*sample(ahead(np.transpose([HERE, THERE]), 0.05, 1e-3, settle_s=0), 4096, 0), LOCKED).sum(
        axis=1
    )
    assert found == pytest.approx(expected, rel=0.1)


def test_a_plan_puts_a_pinch_near_each_user():
    slots = planner.shortlist([[0, 0, 30, 30]], 31, 4, 10**6, np.random.default_rng(0))
    _, best = planner.plan(ahead(slots, 0.05, settle_s=0), 1, planner.plan_effort((*slots.shape, 4), 10**7), 0)
    assert sorted(best) == pytest.approx(PLACES[:, 0], abs=2)


@pytest.mark.parametrize("shape", [(4, 34, 4), (8, 35, 8), (16, 35, 32)])
def test_effort_stays_within_any_budget_that_allows_the_least(shape):
    for effort in (planner.plan_effort, planner.judge_effort):
        least = effort(shape, 0).work
        assert all(effort(shape, budget).work <= budget for budget in (least, 2 * least, 7 * least, 100 * least))
