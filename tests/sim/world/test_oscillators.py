from dataclasses import replace

import numpy as np
import pytest

from pinchloop import Rig, channel_table
from pinchloop.sim.replay.engine import replay
from pinchloop.sim.replay.score import Score
from pinchloop.sim.traces import from_updates
from pinchloop.sim.world.crowd import Crowd
from pinchloop.sim.world.feedback import Feedback
from pinchloop.sim.world.oscillators import Oscillators
from pinchloop.sim.world.radio import fixed_array_rig
from pinchloop.sim.world.sensors import Sensors
from pinchloop.sim.world.truth import truth
from tests.sim.world.support import standing

PLACES = [(3.0, -2.0), (11.0, 4.0), (19.0, 0.3)]
TRACE = standing((0, 1, PLACES))
MANY = [f"user {k}" for k in range(150)]
SLOTS = Rig().geometry.parked_slots()
X_M = Rig().geometry.slot_x_m[range(4), SLOTS].tolist()
ROWS = channel_table(Rig(), PLACES)[range(4), SLOTS]


def phases(ids, t_s, transmitters="locked", **emulator):
    return Oscillators(Rig(radio={"transmitters": transmitters}, emulator=emulator)).phase_rad(ids, np.array(t_s))


def order(t, users, weights, offset_hz):
    weights = np.asarray(weights, complex)
    return {"t": t, "users": users, "re": [*weights.real], "im": [*weights.imag], "offset_hz": offset_hz}


def test_offsets_and_first_phases_are_as_the_rig_says():
    start, later = phases(MANY, [0, 3.0], offset_hz=20, common_offset_hz=-100)
    offset_hz = (later - start) / (2 * np.pi * 3)
    assert not start.any()
    assert (offset_hz.mean(), offset_hz.std()) == pytest.approx((-100, 20), abs=4)
    start, later = phases(MANY, [0, 3.0], "free")
    assert start == pytest.approx(later) and abs(np.exp(1j * start).mean()) < 0.2


@pytest.mark.parametrize("t_s", [[0, 0.001], [1.0, 1.05], [2090.0, 2100.0], [5.0, 3e7]])
def test_drift_grows_with_the_root_of_time(t_s):
    before, after = phases(MANY, t_s, phase_drift=3)
    assert (after - before).std() == pytest.approx(3 * np.sqrt(t_s[1] - t_s[0]), rel=0.2)


def test_a_phase_depends_on_neither_company_nor_earlier_questions():
    t_s, lab = np.arange(0, 4, 0.0007), {"offset_hz": 20, "phase_drift": 1}
    together = phases(["a", "b"], t_s, "free", **lab)
    assert phases(["b"], t_s[4000:4001], "free", **lab)[0, 0] == pytest.approx(together[4000, 1])
    assert phases(["b"], t_s[4000:4001], "free", seed=1, **lab)[0, 0] != pytest.approx(together[4000, 1])
    assert np.abs(np.diff(together, 2, axis=0)).max() < 0.3  # no jump where two stretches meet


def test_weights_hold_from_the_delay_after_their_csi_and_never_before_they_are_published():
    feedback = Feedback(Rig(radio={"feedback_delay_s": 0.01}))
    feedback.hear(order(1.0, [7, "gone"], [0.5j, 1], [25.0, 0.0]), 1.0)
    feedback.hear(order(1.01, ["b", 7], [3, -1], [0.0, 0.0]), 1.05)
    feedback.hear(None, 1.1)
    t_s = np.array([1.009, 1.01, 1.04, 1.05, 1.109, 1.11])
    weights = feedback.weigh(np.ones((6, 1, 2), complex), ["7", "b"], t_s)[:, 0]
    assert weights == pytest.approx(np.array([[1, 1], [-0.5, 1], [0.5j, 1], [-1, 1], [-1, 1], [1, 1]]))


def test_weights_worked_out_from_uncalibrated_csi_alone_undo_the_oscillators():
    lab = {"receiver": "active", "pilot_symbols": 10**15, "offset_hz": 20, "receiver_gain_db": 130, "tracker_hz": 0}
    rig = Rig(radio={"transmitters": "steered"}, emulator=lab)
    sensors, score = Sensors(rig, Crowd(TRACE).at, lambda _: X_M), Score(rig, truth(rig, TRACE))
    (first,), (second,) = sensors.poll(0.0), sensors.poll(0.005)
    assert second.noise_var == pytest.approx([1e4] * 4)
    offset_hz = np.angle(second.gain[0] / first.gain[0]) / (2 * np.pi * 0.005)
    transmit = order(0.005, second.users, ROWS[0] / second.gain[0] * 100, [*-offset_hz])
    score.hear({"mse": None, "combiner": None, "transmit": transmit}, 0.005)
    for t_s in np.arange(0.01, 1, 0.01):
        score.sample(t_s, X_M)
    means, inverse = score.means(), np.linalg.inv(np.eye(3) + ROWS.conj().T @ ROWS)
    assert means.mse == pytest.approx(inverse.sum().real, rel=1e-4)
    assert means.mse_parked == pytest.approx(inverse.trace().real, rel=0.05) != means.mse


def test_recorded_csi_as_received_is_scored_in_its_own_noise():
    rig = Rig(emulator={"receiver": "full", "pilot_symbols": 10**15})
    (csi,) = Sensors(rig, Crowd(TRACE).at, list).poll(0.0)
    noise_var = np.array([1.0, 4, 9, 1369])
    received = replace(csi, gain=channel_table(rig, PLACES) * noise_var[:, None, None] ** 0.5, noise_var=noise_var)
    scores = [Score(rig, truth(rig, from_updates([(0.0, update)], "jsonl"))) for update in (csi, received)]
    for score in scores:
        score.sample(0.0, X_M)
    assert scores[1].means().mse == pytest.approx(scores[0].means().mse, rel=1e-5)


def test_the_fixed_array_as_a_rig_scores_as_the_baseline_does():
    rig = Rig(radio={"transmitters": "free"}, control={"policy": "parked"}, emulator={"offset_hz": 20})
    assert replay(fixed_array_rig(rig), TRACE).mse == pytest.approx(replay(rig, TRACE).mse_fixed_array)
