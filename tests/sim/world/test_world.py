import math

import numpy as np
import pytest

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.messages.incoming import Csi
from pinchloop.sim.world.crowd import Crowd
from pinchloop.sim.world.radio import Radio
from pinchloop.sim.world.sensors import Sensors
from pinchloop.sim.world.walkers import walk
from tests import reference
from tests.sim.world.support import standing, trace_of

USERS = np.array([[4.0, 1.0, 0.0], [22.0, -3.0, 0.0]])
PARKED_X_M = [3.0, 11.0, 19.0, 27.0]


def test_walkers_keep_their_speed_and_stay_under_the_rig():
    path = walk(Rig(), 3, 120, 1.2, seed=5).position_m.reshape(-1, 3, 3)
    speeds = np.linalg.norm(np.diff(path, axis=0), axis=2) / 0.2
    assert np.median(speeds) == pytest.approx(1.2) and speeds.max() < 1.2 + 1e-9
    assert (path >= [0, -5, 0]).all() and (path <= [30, 5, 0]).all()
    assert np.ptp(path[:, :, 0]) > 20


def test_a_walk_depends_on_its_seed_alone():
    short, long = walk(Rig(), 2, 10, 1, 3), walk(Rig(), 4, 90, 1, 3)
    assert np.allclose(short.position_m.reshape(-1, 2, 3), long.position_m.reshape(-1, 4, 3)[:51, :2])
    assert not np.allclose(short.position_m, walk(Rig(), 2, 10, 1, 4).position_m)


@pytest.mark.parametrize(
    "given", [(0, 1, 1, 0), (257, 1, 1, 0), (1, 0, 1, 0), (1, math.inf, 1, 0), (1, 1, math.nan, 0)]
)
def test_impossible_walks_are_refused(given):
    with pytest.raises(InputError, match="Give"):
        walk(Rig(), *given)


def test_users_move_linearly_and_are_absent_outside_their_samples_and_across_gaps():
    crowd = Crowd(trace_of((0, "a", 0, 0), (1, "a", 2, 4), (2.1, "a", 9, 9), (2.2, "a", 9, 8), (0.5, "b", 1, 1)))
    assert [crowd.at(t).ids for t in (0, 0.5, 0.6, 1, 1.5, 2.1, 2.3)] == [
        ["a"],
        ["a", "b"],
        ["a"],
        ["a"],
        [],
        ["a"],
        [],
    ]
    for t, place in [(0.25, [0.5, 1, 0]), (0.3, [0.6, 1.2, 0]), (2.15, [9, 8.5, 0]), (0.75, [1.5, 3, 0])]:
        assert crowd.at(t).position_m[0] == pytest.approx(place)
    assert crowd.next_present_s(1.5) == pytest.approx(2.1) and crowd.next_present_s(3) == math.inf
    assert crowd.most_at_once == 2


def test_the_crowd_at_one_time_and_at_many_agree():
    rng = np.random.default_rng(0)
    crowd = Crowd(trace_of(*((rng.uniform(0, 20), f"u{rng.integers(4)}", *rng.uniform(0, 9, 2)) for _ in range(120))))
    times = np.arange(0, 20, 0.01)
    many = {t: at for part, _, places in crowd.over(times) for t, at in zip(times[part], places, strict=True)}
    assert 0 < len(many) < len(times)
    for t in times:
        assert np.allclose(crowd.at(t).position_m, many.get(t, np.zeros((0, 3))))


def test_the_radio_is_the_model_unless_told_to_disagree():
    rig, radio = Rig(), Radio(Rig())
    assert np.allclose(radio.table(USERS), reference.channel_table(rig, USERS))
    assert np.allclose(radio.fixed_array_rows(USERS[None])[0], reference.fixed_array_rows(rig, USERS))
    other = Rig(waveguides={"effective_index": 1.5})
    assert np.allclose(
        Radio(Rig(emulator={"effective_index": 1.5})).table(USERS), reference.channel_table(other, USERS)
    )


def test_slots_lie_off_by_a_seeded_error():
    rig = Rig(emulator={"slot_error_m": 0.002})
    true_m = Radio(rig).true_x_m(rig.geometry.slot_x_m.T).T
    assert (true_m - rig.geometry.slot_x_m).std() == pytest.approx(0.002, rel=0.2)
    surveyed = Rig(waveguides={"slot_x_m": true_m.tolist()})
    assert np.allclose(Radio(rig).table(USERS), reference.channel_table(surveyed, USERS))
    assert not np.allclose(Radio(rig.replace(emulator={"seed": 1})).table(USERS), Radio(rig).table(USERS))


@pytest.mark.parametrize("share", [0.3, 1.0])
def test_a_blocked_stretch_hears_only_the_scatterers(share):
    blocked = ~Radio(Rig(emulator={"blocked_share": share})).table(USERS).any(axis=2)
    assert blocked.mean(axis=1) == pytest.approx([share] * 4, abs=0.04)
    assert Radio(Rig(emulator={"blocked_share": share, "scattered_paths": 2})).table(USERS).all()


def test_a_scattered_path_has_its_stated_strength_and_the_phase_of_its_length():
    rig = Rig(waveguides={"loss_db_per_m": 0})
    radio = Radio(rig.replace(emulator={"scattered_paths": 1, "scattered_db": -6, "blocked_share": 1}))
    (point,), echo = radio._scatterers_m, radio.table(USERS)[0]
    pinches = np.array([[x, -5, 3] for x in range(31)])
    length_m = np.linalg.norm(pinches - point, axis=1)[:, None] + np.linalg.norm(USERS - point, axis=1)
    wavelength_m = rig.geometry.wavelength_m
    free = (
        wavelength_m / (4 * np.pi * length_m) * np.exp(-2j * np.pi * (length_m + 1.4 * pinches[:, :1]) / wavelength_m)
    )
    ratio = echo / (free * radio.amplitude)
    assert np.allclose(ratio, ratio[0, 0]) and abs(ratio[0, 0]) == pytest.approx(10 ** (-6 / 20))


def delivered(rig, trace, x_m=PARKED_X_M):
    sensors, updates = Sensors(rig, Crowd(trace).at, lambda t: x_m, trace.csi), []
    while (t := sensors.wake_s) <= trace.duration_s + 0.1:
        updates += [(t, update) for update in sensors.poll(t)]
    return updates


def test_the_tracker_is_late_and_noisy_and_says_who_has_gone():
    updates = delivered(Rig(), trace_of(*((t, "a", t, 0) for t in range(21))))
    *fixes, (_, last) = updates
    assert [t for t, _ in fixes] == pytest.approx(np.arange(401) / 20 + 0.02)
    errors = [update["users"][0]["x"] - (t - 0.02) for t, update in fixes]
    assert np.std(errors) == pytest.approx(0.05, rel=0.15) and abs(np.mean(errors)) < 0.01
    assert (last["users"], last["gone"], last["seq"]) == ([], ["a"], 402)


def test_the_tracker_states_its_accuracy_unless_the_rig_file_claims_one():
    rig, trace = Rig(emulator={"tracker_noise_m": 0.002}), standing((0, 1, [(1, 1)]))
    assert delivered(rig, trace)[0][1]["users"][0]["sigma_m"] == 0.002
    assert "sigma_m" not in delivered(rig.replace(tracking={"position_sigma_m": 0.3}), trace)[0][1]["users"][0]


def test_the_active_receiver_measures_seated_pinches_with_the_pilots_noise():
    rig = Rig(emulator={"tracker_hz": 0, "receiver": "active", "pilot_symbols": 16})
    updates = [update for _, update in delivered(rig, standing((0, 2, USERS[:, :2])), [3.0, math.nan, 19.5, 27.0])]
    assert len(updates) == 401 and updates[0].slots == [3, None, None, 27]
    errors = np.array([u.gain[0] for u in updates]) * Radio(rig).amplitude - reference.channel_table(rig, USERS)[0, 3]
    assert np.mean(abs(errors) ** 2) == pytest.approx(1 / 16, rel=0.15)


def test_a_late_poll_delivers_only_the_newest():
    trace = standing((0, 9, [(1, 1)]))
    sensors = Sensors(Rig(emulator={"receiver": "full"}), Crowd(trace).at, lambda t: PARKED_X_M)
    positions, csi = sensors.poll(5.001)
    assert positions["t"] == 4.95 and isinstance(csi, Csi) and csi.gain.shape == (4, 31, 1)
    assert sensors.wake_s == pytest.approx(5.005)
