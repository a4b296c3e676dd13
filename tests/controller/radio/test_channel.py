import numpy as np
import pytest
from numpy.testing import assert_allclose

from pinchloop import InputError, Rig, channel_table
from pinchloop.controller.radio.channel import amplitudes, fixed_array_rows, pinch_rows, slot_table
from tests import reference
from tests.controller.search.cases import complex_of, vectors

SURVEYED = Rig(
    radio={"carrier_hz": 60e9, "noise_dbm": -80, "user_power_dbm": 3},
    waveguides={
        "y_m": [-1.5, 0.2, 4.0],
        "slot_x_m": [[0.5, 1.0, 4.2], [-2.0, 3.0], np.linspace(0, 9, 19).tolist()],
        "feed_x_m": [0.0, 5.0, 2.5],
        "disabled_slots": [[1], [], [0, 17]],
        "height_m": 2.2,
    },
)


@pytest.mark.parametrize("case", vectors("channels"), ids=lambda case: case["name"])
def test_channels_match_the_authors(case):
    keys = {"count": "M", "slots": "L", "length_m": "Dx_m", "span_m": "Dy_m", "loss_db_per_m": "kappa_db_per_m"}
    rig = Rig(waveguides={ours: case[theirs] for ours, theirs in keys.items()})
    users, amplitude = np.array(case["users_xyz_m"]), 10 ** (90 / 20)
    assert_allclose(channel_table(rig, users), complex_of(case, "g") * amplitude, rtol=1e-9)
    fixed = fixed_array_rows(rig.geometry, users[None], np.full(len(users), amplitude))
    assert_allclose(fixed[0], complex_of(case, "fixed_array") * amplitude, rtol=1e-9)


@pytest.mark.parametrize("slots", [1, 15, 16, 17, 151])
@pytest.mark.parametrize("users", [1, 3, 16, 37])
def test_even_rigs_match_the_reference(slots, users):
    rig = Rig(waveguides={"count": 3, "slots": slots})
    positions = np.random.default_rng(users).uniform([0, -5, 0], [30, 5, 2], (users, 3))
    assert_allclose(channel_table(rig, positions), reference.channel_table(rig, positions), rtol=1e-9)


def test_a_surveyed_rig_with_unequal_powers_matches_the_reference():
    users, powers = [[1.0, 2.0], [7.0, -1.0]], [-7, 12.5]
    table = channel_table(SURVEYED, users, powers)
    assert_allclose(table, reference.channel_table(SURVEYED, users, powers), rtol=1e-9)
    assert (table.any(axis=2) == SURVEYED.geometry.enabled).all()


def test_pinches_between_slots_and_dark_ones():
    users, x_m = np.array([[1.0, 2.0, 0.5], [7.0, -1.0, 0.0]]), np.array([0.77, np.nan, 8.1])
    rows = pinch_rows(SURVEYED.geometry, x_m[None], users[None], amplitudes(SURVEYED, [3, 3]))[0]
    expected = reference.pinch_table(SURVEYED, np.nan_to_num(x_m)[:, None], users)[:, 0]
    assert_allclose(rows, expected * [[1], [0], [1]], rtol=1e-9)


def test_the_unchecked_table_is_the_checked_one():
    users = np.array([[1.0, 2.0, 0.5], [7.0, -1.0, 0.0]])
    assert (slot_table(SURVEYED.geometry, users, amplitudes(SURVEYED, [3, 3])) == channel_table(SURVEYED, users)).all()


def test_a_user_at_a_pinch_has_a_finite_channel():
    assert np.isfinite(channel_table(Rig(), [[0, -5, 3]])).all()


@pytest.mark.parametrize("convert", [np.ndarray.tolist, np.asfortranarray, np.float32, np.int16, np.object_])
def test_positions_come_in_any_form(convert):
    users = np.array([[3.0, -2.0], [12.0, 4.0], [20.0, 0.0]])
    assert (channel_table(Rig(), convert(users)) == channel_table(Rig(), users)).all()


@pytest.mark.parametrize(
    ("users", "powers", "words"),
    [
        ([], None, "shape"),
        ([1, 2], None, "shape"),
        ([[1, 2, 3, 4]], None, "shape"),
        ([[1, 2], [3]], None, "ragged"),
        ([["1", "2"]], None, "real numbers"),
        ([[1j, 2]], None, "real numbers"),
        ([[1, 2], [np.nan, 0]], None, r"users\[1\]"),
        ([[1, 2, np.inf]], None, r"users\[0\]"),
        ([[10_001, 0]], None, "10,000 m"),
        (np.zeros((257, 2)), None, "256"),
        ([[1, 2]], [0, 0], "power_dbm has shape"),
        ([[1, 2]], np.nan, "power_dbm"),
    ],
)
def test_bad_users_are_refused(users, powers, words):
    with pytest.raises(InputError, match=words):
        channel_table(Rig(), users, powers)


def test_too_large_a_table_and_a_path_for_a_rig_are_refused():
    with pytest.raises(InputError, match="16,777,216"):
        channel_table(Rig(waveguides={"count": 64, "slots": 4096}), np.zeros((65, 2)))
    with pytest.raises(InputError, match=r"Rig\.load"):
        channel_table("rig.toml", [[0, 0]])
