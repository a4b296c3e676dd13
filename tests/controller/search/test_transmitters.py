"""The searches for free and steered transmitters, against plain NumPy."""

import pickle
from dataclasses import astuple, replace

import numpy as np
import pytest

from pinchloop import InputError, Solution, solve
from pinchloop.controller.radio.mse import min_mse
from pinchloop.controller.search import cost, search
from tests import reference
from tests.controller.search.cases import METHODS, deployment, gaussian, random_table

KINDS = ["locked", "free", "steered"]


def with_disabled_slots(table, seed):
    table[np.random.default_rng(seed).random(table.shape[:2]) < seed % 2 / 2] = 0
    return table


@pytest.mark.parametrize("seed", range(80))
def test_free_answers_match_the_reference(seed):
    table, width = with_disabled_slots(random_table(seed), seed), 1 + seed % 7
    expected = {"exact": reference.exact(table, reference.free_mse)}
    if abs(table).max() < 1e4:  # beyond that, a beam's unfinished paths tie
        expected |= {"greedy": reference.beam(table, 1, reference.free_mse)}
        expected |= {"beam": reference.beam(table, width, reference.free_mse)}
    mses = {method: reference.mse_at(table, slots, reference.free_mse) for method, slots in expected.items()}
    for method, mse in mses.items():
        best = solve(table, method, width, transmitters="free")
        assert reference.mse_at(table, best.slots, reference.free_mse) == pytest.approx(mse, rel=1e-9, abs=0), method
        assert best.mse == pytest.approx(mse, rel=1e-9, abs=0)
        assert best.mse == pytest.approx(mses["exact"], rel=1e-9, abs=0) or not best.optimal
        assert best.optimal or method != "exact"
    assert solve(table, "cas", transmitters="free").slots == np.linalg.norm(table, axis=2).argmax(axis=1).tolist()


@pytest.mark.parametrize("users", [1, 2, 3, 4, 9])
@pytest.mark.parametrize("power_dbm", [-40, 0, 50, 90])
def test_the_free_proof_holds_in_a_room(users, power_dbm):
    table = deployment(4, 8, users, users, power_dbm)
    least = reference.mse_at(table, reference.exact(table, reference.free_mse), reference.free_mse)
    assert solve(table, "exact", transmitters="free").mse == pytest.approx(least, rel=1e-9, abs=0)


def test_free_is_the_mean_of_locked_over_the_users_phases():
    rows, signs = gaussian((3, 5)), np.array(np.meshgrid(*[[1, -1]] * 5)).reshape(5, -1).T
    assert min_mse(rows, "free") == pytest.approx(np.mean([min_mse(rows * each) for each in signs]))


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.parametrize("method", ["cas", "greedy", "beam", "anytime"])
def test_a_steered_mse_is_that_of_its_slots_and_weights(seed, method):
    table = with_disabled_slots(random_table(seed), seed)
    best = search(table, method, 3, 200_000, "steered")
    rows = table[range(len(table)), best.slots]
    assert all(slot in reference.usable(each) for slot, each in zip(best.slots, table, strict=True))
    assert best.mse == pytest.approx(reference.min_mse(rows * best.weights), rel=1e-6, abs=0)
    assert best.mse <= min(reference.min_mse(rows), reference.free_mse(rows)) * (1 + 1e-6)
    assert abs(best.weights).max() <= 1 + 1e-12
    assert not best.optimal


@pytest.mark.parametrize("users", [1, 3, 8])
def test_steering_matches_alternation_over_every_activation(users):
    table = deployment(3, 3, users, users)
    paths = np.indices((3, 3, 3)).reshape(3, -1).T
    mses = reference.mse_at(table, paths, lambda rows: reference.steered_mse(rows, 12, 100))
    assert all(min_mse(table[range(3), path], "steered") < 1.005 * mse for path, mse in zip(paths, mses, strict=True))
    assert search(table, "anytime", work=10**6, transmitters="steered").mse < 1.001 * mses.min()


@pytest.mark.parametrize(("users", "target"), [(4, 0.031), (8, 0.062), (16, 0.105)])
def test_each_steered_method_improves_on_the_one_before(users, target):
    tables = [deployment(users=users, seed=seed) for seed in range(20)]
    methods = ["cas", "greedy", "beam", "anytime"]
    means = [np.mean([search(table, method, 8, 10**6, "steered").mse for table in tables]) for method in methods]
    assert means == sorted(means, reverse=True)
    assert means[-1] < target


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", METHODS)
def test_the_loop_gets_one_answer_from_every_method_whatever_the_table(kind, method):
    unheard = deployment(3, 9, 3) * [1, 0, 1]
    for table in (deployment(), unheard, np.zeros((2, 3, 2)), np.ones((3, 4, 5)), 1e15 * gaussian((2, 3, 2))):
        for work in (0, 300_000):
            first, again = (search(table, method, 4, work, kind) for _ in range(2))
            assert first == again
            assert (first.weights == again.weights).all()
            assert first.weights.shape == table.shape[2:]
            assert kind == "steered" or (first.weights == 1).all()
            assert 0 < first.mse <= table.shape[2]
    assert cost(method, (64, 4096, 64), 8, kind) > cost(method, (4, 31, 4), 8, kind) > 0


def test_exact_says_that_it_cannot_serve_steered_transmitters():
    with pytest.raises(InputError, match=r"exact.*steered.*anytime"):
        solve(deployment(), "exact", transmitters="steered")


def test_steered_anytime_ends_with_a_time_limit_or_without():
    table = deployment(8, 61, 8)
    by_level = solve(table, "cas", transmitters="steered")
    assert solve(table, "anytime", time_limit_s=0, transmitters="steered") == by_level
    assert solve(table, "anytime", time_limit_s=0.11, transmitters="steered").mse <= by_level.mse
    assert solve(table, "anytime", transmitters="steered").mse < by_level.mse


@pytest.mark.parametrize("kind", KINDS)
def test_a_bad_entry_is_named_for_every_kind(kind):
    table = deployment()
    table[2, 5, 1] = np.nan
    with pytest.raises(InputError, match=r"table\[2, 5, 1\]"):
        solve(table, transmitters=kind)


def test_a_solution_still_has_three_fields_and_carries_its_weights_along():
    best = solve(deployment(), transmitters="steered")
    assert best == Solution(best.slots, best.mse, False) == Solution(*astuple(best))
    for copy in (replace(best, mse=0.0), pickle.loads(pickle.dumps(best))):
        assert (copy.weights == best.weights).all()
    solve(deployment()).weights[:] = 0
    assert (solve(deployment()).weights == 1).all()
