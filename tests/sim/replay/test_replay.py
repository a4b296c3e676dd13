import io
import tracemalloc

import numpy as np
import pytest

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.messages.incoming import Csi
from pinchloop.controller.search import solve
from pinchloop.sim.replay.engine import Replay, replay
from pinchloop.sim.replay.score import Score
from pinchloop.sim.traces import from_updates
from pinchloop.sim.world.crowd import Crowd
from pinchloop.sim.world.radio import Radio
from pinchloop.sim.world.truth import truth
from pinchloop.sim.world.walkers import walk
from tests import reference
from tests.sim.world.support import standing, trace_of

PLACES = [(2.0, 1.0), (9.0, -4.0), (25.0, 3.0)]
TIERED = Rig(control={"policy": "tiered"})
SLIDING = {"kind": "sliding"}


def with_timeline(rig, trace):
    file = io.StringIO()
    summary = replay(rig, trace, timeline=file)
    assert file.getvalue().startswith("t,x0,x1,x2,x3\n0.000,")
    return summary, np.genfromtxt(io.StringIO(file.getvalue()), delimiter=",", skip_header=1)


@pytest.mark.parametrize("actuators", [{}, SLIDING, SLIDING | {"dark_in_transit": True}])
def test_the_summary_follows_from_the_timeline(actuators):
    rig, trace = TIERED.replace(actuators=actuators), walk(Rig(), 3, 1, 1.0, 0)
    summary, timeline = with_timeline(rig, trace)
    assert timeline[:, 0] == pytest.approx(np.arange(501) * 0.002)
    crowd, errors = Crowd(trace), []
    for t, *x_m in timeline:
        users, lit = crowd.at(t).position_m, ~np.isnan(x_m)
        rows = reference.pinch_table(rig, np.nan_to_num(x_m)[:, None], users)[:, 0] * lit[:, None]
        parked = reference.pinch_table(rig, np.array([[3.0], [11], [19], [27]]), users)[:, 0]
        errors.append([reference.min_mse(each) for each in (rows, parked, reference.fixed_array_rows(rig, users))])
    assert [summary.mse, summary.mse_parked, summary.mse_fixed_array] == pytest.approx(
        np.mean(errors, axis=0), rel=1e-5
    )
    assert np.isnan(timeline).any() == (actuators != SLIDING)
    if actuators == SLIDING:
        assert summary.travel_m == pytest.approx(abs(np.diff(timeline[:, 1:], axis=0)).sum(), rel=0.01)
    assert summary.moves > 0 and summary.duration_s == 1 and summary.decisions >= 20


def test_a_replay_is_the_same_every_time_and_follows_the_seed():
    rig, trace = Rig(emulator={"receiver": "active"}), walk(Rig(), 4, 1.5, 0.8, 1)
    assert replay(rig, trace) == replay(rig, trace) != replay(rig.replace(emulator={"seed": 1}), trace)


def test_parked_pinches_score_as_parked():
    summary = replay(Rig(control={"policy": "parked"}), walk(Rig(), 4, 1, 1, 2))
    assert (summary.mse, summary.moves, summary.travel_m) == (summary.mse_parked, 0, 0)


def test_grbl_and_several_boards_reach_the_same_slots_as_one():
    exact = TIERED.replace(actuators=SLIDING | {"speed_m_s": 20, "accel_m_s2": 100}, emulator={"tracker_noise_m": 0})
    boards = [{"driver": "grbl", "port": "a", "waveguides": [3, 0]}, {"driver": "theirs", "waveguides": [2, 1]}]
    _, timeline = with_timeline(exact.replace(boards=boards), standing((0, 4, PLACES)))
    assert timeline[-1, 1:] == pytest.approx(reference.beam(reference.channel_table(exact, PLACES)), abs=1e-3)


def test_an_empty_gap_takes_no_steps_and_troubles_no_board():
    steps = []
    run = Replay(TIERED.replace(emulator={"tracker_noise_m": 0}), standing((0, 1, PLACES), (1e6, 1e6 + 1, PLACES[:2])))
    summary = run.run(steps.append)
    assert len(steps) < 20 and steps[-1] == summary.duration_s == 1e6 + 1
    assert summary.mse_zero == pytest.approx(2.5) and run.state["t"] > 1e6 and not run.state["problems"]
    assert run.state["actual"] == list(reference.beam(reference.channel_table(TIERED, PLACES[:2])))


def test_the_timeline_runs_on_through_a_gap():
    _, timeline = with_timeline(Rig(), standing((0, 0.5, PLACES), (8, 8.2, PLACES)))
    assert timeline[:, 0] == pytest.approx(np.arange(4101) * 0.002)


def test_a_single_sample_is_scored():
    summary = replay(Rig(), trace_of((0, "a", 3, 0)))
    assert summary.mse == summary.mse_parked > 0 and summary.mse_predicted is None


def recorded(table, times):
    gain = table / Radio(Rig()).amplitude
    return from_updates([(t, Csi(list("abc"), gain)) for t in times], "jsonl")


def test_recorded_tables_are_the_truth_of_a_trace_with_no_positions():
    table = np.random.default_rng(0).normal(0, 3, (4, 31, 3, 2)).view(complex)[..., 0]
    run = Replay(Rig(), recorded(table, np.arange(21) / 10))
    summary = run.run()
    assert run.state["actual"] == solve(table, "exact").slots
    assert summary.mse_parked == pytest.approx(reference.mse_at(table, [3, 11, 19, 27]))
    assert reference.mse_at(table, run.state["actual"]) < summary.mse < summary.mse_parked
    assert summary.mse_fixed_array is None


def test_a_trace_that_does_not_fit_the_rig_is_refused():
    with pytest.raises(InputError, match="4 waveguides and 7 slots, and the rig has 4 and 31"):
        replay(Rig(), recorded(np.ones((4, 7, 3), complex), [0, 1]))
    with pytest.raises(InputError, match="257 users at once"):
        replay(Rig(), trace_of(*((0, f"u{k}", 1, 1) for k in range(257))))


def test_the_published_combiner_is_scored_from_when_it_is_published():
    rig, score = Rig(), Score(Rig(), truth(Rig(), standing((0, 1, PLACES))))
    rows = reference.channel_table(rig, PLACES)[:, 5]
    score.sample(0.0, [5.0] * 4)
    weights = reference.combiner(rows)
    score.hear({"mse": 0.25, "combiner": {"re": weights.real, "im": weights.imag}, "transmit": None}, 0.1)
    score.sample(0.5, [5.0] * 4)
    score.sample(1.5, [5.0] * 4)
    means = score.means()
    assert means.mse_combiner == pytest.approx((3 + reference.min_mse(rows)) / 2)
    assert (means.mse_predicted, means.mse_zero) == (0.25, 3)


def test_scoring_takes_no_more_memory_for_a_longer_run():
    def peak(duration_s):
        trace = walk(Rig(), 4, 60, 1, 0)
        score = Score(Rig(), truth(Rig(), trace))
        tracemalloc.start()
        for t in np.arange(0, duration_s, 0.002):
            score.sample(t, [3.0, 11.0, 19.0, 27.0])
        peak_bytes = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak_bytes

    assert peak(5) > 0 and peak(50) < 1.5 * peak(5)
