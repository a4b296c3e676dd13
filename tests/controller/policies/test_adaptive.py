import numpy as np
import pytest

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.loop.loop import Loop
from pinchloop.controller.recording import Recorder, Recording
from pinchloop.controller.recording.verify import verify
from pinchloop.controller.search import solve
from pinchloop.drivers.interface.board import BoardStatus
from pinchloop.sim.replay.engine import Replay, replay
from pinchloop.sim.traces import read_trace
from pinchloop.sim.world.walkers import walk
from tests import reference
from tests.controller.support import PLACES, RIG, csi, finish_job, over_optimum, positions, serving, watch
from tests.sim.world.support import standing
from tests.support import shared

SLIDING = {"kind": "sliding"}
BUDGET = 1_500_000


@pytest.mark.parametrize(("actuators", "duration_s", "most"), [({}, 10, 0.58), (SLIDING, 30, 0.62)])
def test_it_beats_parked_pinches_and_predicts_by_how_much(actuators, duration_s, most):
    runs = [replay(Rig(actuators=actuators), walk(RIG, 4, duration_s, 0.8, seed)) for seed in (11, 12, 13)]
    mse, parked, predicted = np.sum([(run.mse, run.mse_parked, run.mse_predicted) for run in runs], axis=0)
    assert mse < most * parked and predicted == pytest.approx(mse, rel=0.25)


def test_it_stays_put_where_moving_cannot_pay():
    assert replay(Rig(actuators=SLIDING | {"dark_in_transit": True}), walk(RIG, 4, 15, 1.2, 0)).moves == 0


def test_it_does_not_chase_the_trackers_noise():
    run = Replay(RIG, standing((0, 20, PLACES)))
    run.advance(5)
    assert 0 < run.summary().moves >= run.run().moves - 2


def test_it_loses_nothing_in_a_crowded_room():
    trace = read_trace(shared("scenarios/thor_lab.csv")).select(end_s=40)
    summary = replay(Rig.load(shared("scenarios/thor_lab.toml")), trace)
    assert summary.mse <= summary.mse_parked


@pytest.mark.parametrize("budget", [0, BUDGET])
@pytest.mark.parametrize("step_m", [0.0001, 0.01, 5.0])
@pytest.mark.parametrize("as_csi", [False, True])
def test_with_exact_knowledge_and_instant_moves_no_update_is_worse_than_tiered(as_csi, step_m, budget):
    rig, rng, places, gains = Rig(actuators={"settle_s": 0}), np.random.default_rng(0), PLACES, []
    loops = serving(rig), serving(rig.replace(control={"policy": "tiered"}))
    for n in range(40):
        places = np.clip(places + rng.normal(0, step_m, (4, 2)), [0, -5], [30, 5])
        table = reference.channel_table(rig, places)
        for loop in loops:
            loop.update(csi(table) if as_csi else positions(places, 0), n / 20)
        ours, theirs = (reference.mse_at(table, loop.decide(n / 20, budget).target) for loop in loops)
        gains.append(theirs / ours)
        for loop in loops:
            finish_job(loop)
    assert min(gains) >= 1 - 1e-9 and np.mean(gains) > 1


@pytest.mark.parametrize("lab", [{"tracker_noise_m": 0}, {"receiver": "full", "tracker_hz": 0}], ids=str)
def test_known_phases_lead_to_the_optimum(lab):
    run = Replay(Rig(emulator=lab), standing((0, 1, PLACES)))
    assert run.run().moves <= 8 and run.state["optimal"]
    assert over_optimum(RIG, PLACES, run.state["actual"]) == pytest.approx(1)


def test_a_failed_slot_is_planned_around():
    run = Replay(Rig(emulator={"tracker_noise_m": 0}), standing((0, 3, PLACES)))
    run.advance(1)
    table, broken = reference.channel_table(RIG, PLACES), run.state["actual"][1]
    run.boards[0].inject(f"fail-slot:1,{broken}")
    run.run()
    table[1, broken] = 0
    assert (run.state["status"], run.state["failed_slots"]) == ("degraded", [(1, broken)])
    assert reference.mse_at(table, run.state["actual"]) < 1.25 * solve(table, "exact").mse


def test_the_others_make_up_for_a_lost_waveguide_until_it_returns():
    boards = [{"port": "a", "waveguides": [0, 1, 2]}, {"port": "b", "waveguides": [3]}]
    run = Replay(Rig(boards=boards, emulator={"tracker_noise_m": 0}), standing((0, 4, PLACES)))
    run.advance(0.5)
    run.boards[1].inject("unplug")
    state, table = watch(run, 2)[-1], reference.channel_table(RIG, PLACES)[:3]
    assert (state["status"], state["failed_waveguides"], state["combiner"]["re"][3]) == ("degraded", [3], 0)
    assert state["mse"] == pytest.approx(solve(table, "exact").mse, rel=0.1)
    run.boards[1].inject("repair")
    run.run()
    assert run.state["status"] == "running" and over_optimum(RIG, PLACES, run.state["actual"]) < 1.1


def test_carriages_get_no_target_before_their_board_has_placed_them():
    loop = Loop(Rig(actuators=SLIDING))
    loop.update(positions(PLACES), 0.0)
    assert loop.decide(0.0, BUDGET).target == [None] * 4
    loop.board(0, BoardStatus((0, 0, 0, 0), (True,) * 4, online=True), 0.1)
    assert None not in loop.decide(0.1, BUDGET).target and loop.pinches.carriage(3, 0.1) == pytest.approx((0, 0))


@pytest.mark.parametrize("budget", [0, BUDGET])
def test_a_large_rig_is_planned_in_the_background_while_users_come_and_go(budget):
    rig = Rig(waveguides={"count": 16, "slots": 512})
    loop, places, jobs = serving(rig), np.random.default_rng(0).uniform([0, -5], [8, 5], (12, 2)), 0
    for n in range(40):
        update = positions(places, gone=[n - 1])
        update["users"][0]["id"] = n
        loop.update(update, n / 100)
        target = loop.decide(n / 100, budget).target
        jobs += loop.job is not None
        finish_job(loop)
    table = reference.channel_table(rig, places)
    assert jobs > 2 and reference.mse_at(table, target) < 0.5 * reference.mse_at(table, rig.geometry.parked_slots())


@pytest.mark.parametrize(
    "sections",
    [
        {"waveguides": {"count": 1, "slots": 1}},
        {"waveguides": {"slot_x_m": [[1], [2, 5, 9]], "disabled_slots": [[], [1]]}, "actuators": SLIDING},
        {"radio": {"user_power_dbm": 100, "carrier_hz": 10**6}, "actuators": {"settle_s": 60}},
        {"radio": {"user_power_dbm": -200}, "control": {"deadline_ms": 0.001}},
    ],
)
def test_odd_rigs_give_finite_figures(sections):
    rig = Rig(**sections, emulator={"receiver": "active", "receiver_hz": 50})
    summary = replay(rig, standing((0, 2.5, PLACES)))
    assert 0 <= summary.mse <= 4.001 and 0 <= summary.mse_predicted <= 4.001 and summary.mse_combiner <= 4.1


@pytest.mark.parametrize("actuators", [{}, SLIDING])
def test_a_recording_with_jobs_and_sounding_verifies(actuators, tmp_path):
    rig = Rig(actuators=actuators, emulator={"receiver": "active", "receiver_hz": 100})
    recorder = Recorder(tmp_path / "run.mcap", rig, overwrite=False, live=False)
    replay(rig, standing((0, 3.2, PLACES), (3.3, 4, PLACES[1:] + 1)), recorder=recorder)
    recorder.close()
    verdict = verify(Recording(tmp_path / "run.mcap"))
    assert verdict.decisions > 300 and verdict.differences == 0
