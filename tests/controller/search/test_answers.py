"""The searches against the vectors, the reference, and what the mathematics says of them."""

import numpy as np
import pytest

from pinchloop import solve
from tests import reference
from tests.controller.search.cases import METHODS, complex_of, deployment, gaussian, random_table, vectors


def assert_like_the_reference(table, width):
    expected = {
        "cas": reference.cas(table),
        "greedy": reference.greedy(table),
        "beam": reference.beam(table, width),
        **dict.fromkeys(["exact", "anytime"], reference.exact(table)),
    }
    for method, slots in expected.items():
        best = solve(table, method, width)
        assert best.slots == slots, method
        assert best.mse == pytest.approx(reference.mse_at(table, slots), rel=1e-9, abs=0)
        assert not best.optimal or slots == expected["exact"]
        assert best.optimal or method not in ("exact", "anytime")


@pytest.mark.parametrize("case", vectors("searches"), ids=lambda case: case["name"])
@pytest.mark.parametrize("name", ["cas", "greedy", "beam_2", "beam_8", "exact"])
def test_answers_match_the_vectors(case, name):
    method, _, width = name.partition("_")
    best = solve(complex_of(case, "table"), method, int(width or 8))
    assert best.slots == case[name]["slots"]
    assert best.mse == pytest.approx(case[name]["mse"], rel=1e-11, abs=0)


@pytest.mark.parametrize("seed", range(100))
def test_answers_match_the_reference(seed):
    assert_like_the_reference(random_table(seed), 1 + seed % 11)


@pytest.mark.parametrize("seed", range(30))
def test_disabled_slots_are_passed_over(seed):
    table = random_table(seed)
    table[np.random.default_rng(seed).random(table.shape[:2]) < 0.5] = 0
    assert_like_the_reference(table, 1 + seed % 5)


@pytest.mark.parametrize(("shape", "width"), [((8, 151, 8), 16), ((12, 40, 3), 7), ((5, 33, 20), 40)])
@pytest.mark.parametrize("power_dbm", [0, 70])
def test_large_beams_match_the_reference(shape, width, power_dbm):
    table = deployment(*shape, power_dbm=power_dbm)
    assert solve(table, "beam", width).slots == reference.beam(table, width)


@pytest.mark.parametrize("seed", range(10))
def test_a_beam_of_one_is_greedy(seed):
    table = deployment(6, 40, 5, seed)
    assert solve(table, "beam", 1) == solve(table, "greedy")


@pytest.mark.parametrize("shape", [(4, 31, 4), (4, 20, 7), (5, 11, 2), (3, 90, 5), (12, 2, 4)])
@pytest.mark.parametrize("power_dbm", [-20, 0, 20, 70])
def test_a_full_beam_is_exhaustive(shape, power_dbm):
    for seed in range(2):
        table, paths = deployment(*shape, seed, power_dbm), shape[1] ** (shape[0] - 1)
        assert solve(table, "beam", paths) == solve(table, "exact")
    assert not solve(table, "beam", paths - 1).optimal


@pytest.mark.parametrize("users", [2, 5, 8, 32])
@pytest.mark.parametrize("power_dbm", [-190, 0, 40, 75, 100])
def test_the_proof_holds_where_its_bound_prunes_little(users, power_dbm):
    """In Gram space and by rows, on either side of each change of form, and with a waveguide that adds nothing."""
    for seed in range(3):
        table = deployment(4, 18, users, seed, power_dbm)
        table[3] *= seed > 0
        assert solve(table, "exact") == solve(table, "beam", 18**3)


@pytest.mark.parametrize("seed", range(10))
def test_cas_is_optimal_as_power_vanishes(seed):
    table = deployment(seed=seed, power_dbm=-190)
    assert solve(table, "cas").slots == solve(table, "greedy").slots == solve(table, "exact").slots


@pytest.mark.parametrize("seed", range(10))
def test_the_optimum_ignores_the_order_of_waveguides_and_users_and_each_rows_phase(seed):
    table, rng = deployment(seed=seed), np.random.default_rng(seed)
    guides = rng.permutation(4)
    changed = table[guides][:, :, rng.permutation(4)] * np.exp(2j * np.pi * rng.random((4, 31, 1)))
    assert solve(changed, "exact").slots == [solve(table, "exact").slots[m] for m in guides]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("amplitude", [1, 1e5])
def test_ties_go_to_the_lower_slot(method, amplitude):
    table = amplitude * gaussian((3, 7, 3))
    once = solve(table, method, 1).slots
    assert solve(np.concatenate([table, 1j * table, table, -table], axis=1), method, 1).slots == once
    assert solve(np.repeat(table, 5, axis=1), method, 1).slots == [5 * slot for slot in once]
    for flat in (np.zeros, np.ones):
        assert solve(amplitude * flat((3, 20, 2)), method).slots == [0, 0, 0]


@pytest.mark.parametrize("method", ["greedy", "beam", "exact"])
def test_of_equal_activations_the_first_in_order_wins(method):
    assert solve(np.tile(np.eye(3), (3, 1, 1)), method).slots == [0, 1, 2]


@pytest.mark.parametrize("method", METHODS)
def test_a_disabled_slot_loses_even_to_a_row_that_is_useless_alone(method):
    assert solve([[[0, 0], [1, -1]], [[0, 0], [1, 0]], [[0, 0], [0, 0]]], method).slots == [1, 1, 0]


@pytest.mark.parametrize("method", METHODS)
def test_users_at_one_spot_at_high_snr(method):
    table = np.repeat(1e6 * gaussian((3, 9, 1)), 4, axis=2)
    best = solve(table, method)
    assert best.slots == abs(table[:, :, 0]).argmax(axis=1).tolist()
    assert best.mse == pytest.approx(4 / (1 + (abs(table[range(3), best.slots]) ** 2).sum()), rel=1e-6, abs=0)
