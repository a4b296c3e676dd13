import numpy as np
import pytest

from pinchloop.controller.belief.channels import believe, reported_table
from pinchloop.controller.belief.forecast import baselines, forecast
from pinchloop.controller.belief.users import Users
from pinchloop.controller.config.rig import Rig
from pinchloop.controller.radio.channel import pinch_rows
from pinchloop.controller.radio.mse import min_mse_batch
from pinchloop.sim.replay.engine import replay
from pinchloop.sim.world.walkers import walk
from tests import reference
from tests.controller.support import AMPLITUDE, PLACES, RIG, csi, positions, tracked

SLOTS = [2, 9, 16, 26]
TABLE = reference.channel_table(RIG, PLACES)
ROWS = TABLE[range(4), SLOTS]


def at(users, now_s, slots=SLOTS, in_transit=()):
    length = users.rig.geometry.enabled.shape[1]
    cells = [-1 if m in in_transit else m * length + n for m, n in enumerate(slots)]
    return forecast(users, users.rig.geometry.slot_x_m[range(len(slots)), slots], np.array(cells), now_s)


def error_of(weights, rows):
    return (abs(weights.conj() @ rows - 1) ** 2).sum(axis=-1) + (abs(weights) ** 2).sum()


def listened(*timed_tables, users=None):
    users = Users(RIG, smooth=True) if users is None else users
    for now_s, table in timed_tables:
        users.measure(csi(table, SLOTS), range(4), now_s)
    return users


def test_exact_positions_give_the_models_own_figures():
    survey = {"y_m": [-2, 1, 4, 5], "feed_x_m": [0, 30, -1, 12], "loss_db_per_m": 0.3, "effective_index": 1.7}
    rig = Rig(waveguides=survey, radio={"user_power_dbm": 20})
    users, table = tracked((0, positions(PLACES, 0)), rig=rig), reference.channel_table(rig, PLACES)
    assert np.allclose(believe(users, users.estimates(0), np.arange(124).reshape(4, 31)).gain, table, rtol=1e-9)
    found, rows = at(users, 0), table[range(4), SLOTS]
    assert (found.mse, found.weights_mse) == pytest.approx([reference.min_mse(rows)] * 2)
    assert np.allclose(found.weights, reference.combiner(rows)) and found.source == "model"
    fixed = reference.min_mse(reference.fixed_array_rows(rig, PLACES))
    assert baselines(users, 0) == pytest.approx((reference.mse_at(table, [3, 11, 19, 27]), fixed))


@pytest.mark.parametrize("count", [1, 4])
@pytest.mark.parametrize("sigma_m", [0.0003, 0.001, 0.002, 0.003, 0.05])
def test_both_errors_are_what_uncertain_users_really_get(sigma_m, count):
    users = tracked((0, positions(PLACES[:count], sigma_m)))
    true_m = np.pad(PLACES[:count], [(0, 0), (0, 1)]) + np.random.default_rng(0).normal(0, sigma_m, (20_000, count, 3))
    rows = pinch_rows(RIG.geometry, np.tile(np.array(SLOTS, float), (20_000, 1)), true_m, np.full(count, AMPLITUDE))
    found = at(users, 0)
    assert error_of(found.weights, rows).mean() == pytest.approx(found.weights_mse, rel=0.04)
    assert found.weights_mse <= count
    assert np.mean([at(users, n * 1e-5).mse for n in range(200)]) == pytest.approx(min_mse_batch(rows).mean(), rel=0.06)


def test_a_very_large_rig_is_forecast_from_single_draws():
    rig, rng = Rig(waveguides={"count": 32, "slots": 2}), np.random.default_rng(0)
    places = rng.uniform([0, -5], [30, 5], (40, 2))
    users, slots = tracked((0, positions(places)), rig=rig), [0, 1] * 16
    tables = (reference.channel_table(rig, places + rng.normal(0, 0.05, places.shape)) for _ in range(100))
    true = np.mean([reference.mse_at(table, slots) for table in tables])
    assert np.mean([at(users, n * 1e-3, slots).mse for n in range(100)]) == pytest.approx(true, rel=0.1)


def test_a_pinch_that_is_not_confirmed_has_no_weight():
    found = at(tracked((0, positions(PLACES, 0))), 0, in_transit=[1])
    assert found.weights[1] == 0 and reference.min_mse(ROWS) / 2 < found.mse < reference.min_mse(ROWS[[0, 2, 3]])
    assert np.allclose(found.weights[[0, 2, 3]], reference.combiner(ROWS[[0, 2, 3]]))


def test_fresh_csi_overrides_the_model_until_the_users_move():
    users = listened((0.0, TABLE), users=tracked((0, positions(PLACES + 0.04))))
    found = at(users, 0.01)
    assert found.source == "csi" and np.allclose(found.weights, reference.combiner(ROWS), atol=1e-4)
    for n in range(1, 21):
        users.report(positions(PLACES + np.outer([1, 0, 0, 0], [n / 20, 0])), n / 20)
        users.track()
    assert at(users, 1).source == "mixed" and at(users, 1).weights_mse > 1


def test_csi_that_keeps_changing_is_not_trusted():
    users = listened(*((n / 200, reference.channel_table(RIG, PLACES + n / 200)) for n in range(10)))
    assert at(users, 0.05).weights_mse == pytest.approx(4, abs=0.01)


def test_after_a_jump_the_new_csi_is_used_at_once():
    other = reference.channel_table(RIG, PLACES + 1)
    for repeats in (1, 2, 3):
        users = listened(*((n / 200, TABLE if n < 50 else other) for n in range(50 + repeats)))
        assert np.allclose(at(users, 0.27).weights, reference.combiner(other[range(4), SLOTS]), atol=1e-3)


def test_noisy_csi_is_averaged_and_one_glitch_spoils_nothing():
    rng, users = np.random.default_rng(0), Users(RIG, smooth=True)
    users.measure(csi(TABLE), [], 0.0)
    noisy = [TABLE + rng.normal(0, 0.2, (*TABLE.shape, 2)).view(complex)[..., 0] for _ in range(200)]
    listened(*((n / 200, TABLE[::-1] if n == 100 else table) for n, table in enumerate(noisy, 1)), users=users)
    belief = believe(users, users.estimates(1), np.arange(4) * 31 + SLOTS)
    assert abs(belief.gain - ROWS).max() < 0.08 and users.records["noise"] == pytest.approx([0.08] * 4, rel=0.3)
    assert users.records["steady_s"].min() > 0.9


def test_the_reported_table_takes_whichever_came_last():
    users = tracked((0, positions(PLACES)))
    users.measure(csi(2 * TABLE, SLOTS), [0, 1], 0.1)
    expected = TABLE.copy()
    expected[[0, 1], SLOTS[:2]] *= 2
    table, of_a_piece = reported_table(users)
    assert np.allclose(table, expected) and not of_a_piece
    users.report(positions(PLACES), 0.2)
    users.track()
    table, of_a_piece = reported_table(users)
    assert np.allclose(table, TABLE) and of_a_piece


@pytest.mark.parametrize("speed_m_s", [0.003, 0.03, 1.0])
@pytest.mark.parametrize(
    "lab", [{"tracker_noise_m": 0}, {"tracker_noise_m": 0.002}, {"receiver": "active", "tracker_hz": 0}], ids=str
)
def test_the_published_combiner_is_no_worse_than_zero(lab, speed_m_s):
    summary = replay(Rig(emulator=lab), walk(RIG, 4, 4, speed_m_s, 1))
    assert summary.mse <= summary.mse_combiner <= 1.02 * summary.mse_zero


@pytest.mark.parametrize("settle_s", [0, 0.01, 0.03])
def test_the_expected_error_counts_dark_time(settle_s):
    summary = replay(Rig(control={"policy": "tiered"}, actuators={"settle_s": settle_s}), walk(RIG, 4, 6, 0.8, 1))
    assert summary.mse_predicted == pytest.approx(summary.mse, rel=0.15)
