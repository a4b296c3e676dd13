from dataclasses import replace

import numpy as np
import pytest

from pinchloop import Rig
from pinchloop.controller.recording import Recorder, Recording
from pinchloop.controller.recording.verify import verify
from pinchloop.sim.replay.engine import Replay, replay
from pinchloop.sim.world.radio import fixed_array_rig
from pinchloop.sim.world.walkers import walk
from tests import reference
from tests.controller.steering.world import EPOCH_S, World
from tests.controller.support import PLACES, positions
from tests.sim.world.support import standing

RNG = np.random.default_rng(1)
REGULAR = np.arange(0, 1.2, 0.005)
STEERED = Rig(radio={"transmitters": "steered"}, emulator={"receiver": "active", "offset_hz": 20, "phase_drift": 0.3})


@pytest.mark.parametrize(
    ("times_s", "late_s", "options"),
    [
        (REGULAR, 0, {}),
        (REGULAR, 0.02, {}),
        (REGULAR + RNG.uniform(0, 0.003, len(REGULAR)), 0, {}),
        (REGULAR[RNG.random(len(REGULAR)) > 0.2], 0, {}),
        (np.arange(0, 0.5, 0.001), 0, {}),
        (REGULAR, 0, {"feedback_delay_s": 0.02}),
        (REGULAR, 0, {"tracked": False, "speed": 0.6}),
        (np.arange(0, 2.4, 0.005), 0, {"offsets_hz": 2900 + np.array([31, -17, 4, -40])}),
    ],
    ids=["200 Hz", "late", "jittered", "lost", "1 kHz", "a long delay", "CSI alone", "a large common offset"],
)
def test_walkers_are_steered_and_the_error_is_known(times_s, late_s, options):
    world = World(**options)
    true, predicted, free = world.run(times_s, late_s)
    assert true < 0.45 * free and predicted == pytest.approx(true, rel=0.25)
    assert world.state["problems"] == [] and all(user["followed"] for user in world.state["users"])


def test_still_users_get_the_best_weights_their_offsets_cancelled_and_a_combiner():
    world = World(speed=0, drift=0, tracked=False)
    true, _, _ = world.run(REGULAR)
    assert true < 1.1 * reference.steered_mse(world.rows(0))
    assert world.state["transmit"]["offset_hz"] == pytest.approx(-world.offsets_hz, abs=2)
    combiner = world.state["combiner"]
    w = np.array(combiner["re"]) + 1j * np.array(combiner["im"])
    assert (abs(w.conj() @ world.weighted(world.now_s + 0.007) - 1) ** 2).sum() + (abs(w) ** 2).sum() < 1.5 * true


def test_users_who_turn_back_are_found_again_before_the_tracker_notices():
    world = World()
    before = world.run(REGULAR)[0]
    world.turn_s = 1.2
    assert world.run(np.arange(1.2, 1.3, 0.005))[0] < 1.5 * before


@pytest.mark.parametrize("drift", [5, 10, 20, 200])
def test_the_more_they_drift_the_nearer_to_free_and_never_worse(drift):
    world = World(drift=drift)
    true, predicted, free = world.run(np.arange(0, 2.4, 0.005))
    assert true < 1.1 * free and predicted == pytest.approx(true, rel=0.3)
    if drift >= 20:
        assert np.hypot(world.state["transmit"]["re"], world.state["transmit"]["im"]) == pytest.approx(np.ones(4))
        (problem,) = world.state["problems"]
        assert '"u0"' in problem and "cannot be followed" in problem and world.loop.users.objective == "free"


def test_users_keep_their_tracks_as_others_come_and_go():
    world = World()
    world.present = [0, 1, 2]
    world.run(REGULAR[:120])
    world.loop.update({"type": "positions", "users": [], "gone": ["u0"]}, world.now_s)
    for present, times_s in (([1, 2], REGULAR[119:121]), ([1, 2, 3], REGULAR[120:])):
        world.present = present
        assert world.run(times_s)[0] < 1.4 * reference.steered_mse(world.rows(world.now_s))
        assert world.state["transmit"]["users"] == [f"u{k}" for k in present]


def test_two_receivers_on_their_own_clocks_steer_together():
    def halves(csi):
        north = replace(csi, users=csi.users[:2], gain=csi.gain[:, :2].copy(), source="north")
        return north, replace(csi, users=csi.users[2:], gain=csi.gain[:, 2:].copy(), source="south", t=csi.t - EPOCH_S)

    world = World()
    true, _, free = world.run(REGULAR, messages=halves)
    assert true < 0.45 * free


def test_weights_go_on_under_a_stop_and_end_with_the_csi():
    world = World()
    world.loop.command({"command": "stop"}, 0.0)
    true, _, free = world.run(REGULAR[:100])
    assert true < 0.45 * free
    for now_s in np.arange(0.7, 2, 0.05):
        state = world.send(now_s=now_s)
        assert state["transmit"]["users"] == []
    assert "No CSI comes for users" in state["problems"][0] and not any(user["followed"] for user in state["users"])
    world.run(np.arange(2, 2.2, 0.005))
    assert world.state["problems"] == [] and len(world.state["transmit"]["users"]) == 4


def test_a_user_whom_no_receiver_hears_is_named_and_unweighted():
    world = World(tracked=False)
    for t_s in REGULAR:
        state = world.send(world.csi(t_s), {"type": "positions", "users": [{"id": "mute", "x": 1, "y": 1}]}, now_s=t_s)
    assert "mute" not in state["transmit"]["users"] and 'user "mute"' in state["problems"][0]
    assert [user["followed"] for user in state["users"]] == [True] * 4 + [False]


def test_csi_without_a_time_and_an_offset_near_an_alias_are_named():
    world = World(speed=0, offsets_hz=(0, 5, -5, 97))
    world.run(np.arange(0, 1.5, 0.005))
    (problem,) = world.state["problems"]
    assert 'user "u3"' in problem and "alias" in problem
    assert 'no "t"' in world.send(replace(world.csi(1.6), t=None), now_s=1.6)["problems"][-1]


@pytest.mark.parametrize("seed", range(4))
def test_any_csi_gives_finite_weights_within_the_unit_circle(seed):
    world, rng = World(), np.random.default_rng(seed)
    for n in range(150):
        csi = world.csi(n / 200)
        csi = replace(
            csi,
            gain=csi.gain * rng.choice([0, 1e-160, 1e-9, 1, 1, 1, 1e8], (4, 1)) * rng.choice([0, 1, 1, 1], 4),
            slots=[rng.choice([None, slot, slot, slot, 0]) for slot in csi.slots],
            t=rng.choice([None, csi.t, csi.t, csi.t, 7.0, csi.t * 1e9]),
        )
        state = world.send(csi, positions(PLACES * rng.choice([1, 300])), now_s=n * rng.choice([0.005, 0.0051]))
        transmit, combiner = state["transmit"], state["combiner"]
        assert np.isfinite([*transmit["offset_hz"], *combiner["re"], combiner["mse"]]).all()
        assert (np.hypot(transmit["re"], transmit["im"]) <= 1).all() and 0 <= state["mse"] <= 4 + 1e-6


@pytest.mark.parametrize(
    ("sections", "most"),
    [
        ({}, 0.12),
        ({"emulator": {"receiver": "full"}}, 0.12),
        ({"control": {"policy": "cas"}}, 0.8),
        ({"actuators": {"kind": "sliding"}}, 0.2),
    ],
    ids=str,
)
def test_a_replay_through_moves(sections, most):
    summary = replay(STEERED.replace(**sections), walk(STEERED, 4, 4, 0.9, 5))
    assert summary.mse < most * summary.mse_parked and summary.mse_combiner < summary.mse_zero
    assert summary.mse_predicted == pytest.approx(summary.mse, rel=0.3)


def test_a_steered_recording_with_a_sounding_verifies(tmp_path):
    rig = STEERED.replace(waveguides={"slots": 9}, emulator={"receiver_gain_db": 40})
    recorder = Recorder(tmp_path / "run.mcap", rig, overwrite=False, live=False)
    run = Replay(rig, standing((0, 3, PLACES)), recorder=recorder)
    run.run()
    recorder.close()
    verdict = verify(Recording(tmp_path / "run.mcap"))
    assert run.runner.loop.autopilot.sounded is not None and verdict.decisions > 500 and verdict.differences == 0


def test_a_simulated_receiver_whose_clock_runs_slow_is_still_followed():
    world = World(speed=0, tracked=False)
    states = [world.send(world.csi(t_s), now_s=25 * t_s) for t_s in REGULAR[:14]]
    assert all(user["followed"] for state in states[4:] for user in state["users"]) and not states[-1]["problems"]


def test_the_fixed_array_is_steered_as_well_though_a_walk_turns_all_its_phases_alike():
    run = Replay(fixed_array_rig(STEERED), walk(STEERED, 4, 4, 0.9, 100))
    run.advance(2)
    early, whole = run.summary(), run.run()
    assert 2 * whole.mse - early.mse == pytest.approx(2 * whole.mse_predicted - early.mse_predicted, rel=0.25)
