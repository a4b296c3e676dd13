import numpy as np
import pytest

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.inputs.errors import InputError
from pinchloop.drivers.interface.board import BoardStatus
from pinchloop.sim.replay.engine import Replay
from pinchloop.sim.world.walkers import walk
from tests import reference
from tests.controller.support import PLACES, RIG, csi, finish_job, over_optimum, positions, serving, watch
from tests.sim.world.support import standing

WRONG = {"slot_error_m": 0.003, "effective_index": 1.45, "scattered_paths": 4, "blocked_share": 0.3}
ACTIVE = Rig(emulator={"receiver": "active"})


def soundings(states):
    statuses = [state["status"] for state in states]
    return sum(now == "sounding" != before for before, now in zip([None, *statuses], statuses, strict=False))


@pytest.mark.parametrize(
    "sections",
    [
        {},
        {"emulator": {"tracker_hz": 0}},
        {"emulator": {"receiver_hz": 20}},
        {"emulator": {"pilot_symbols": 8}},
        {"emulator": WRONG},
        {"emulator": WRONG | {"tracker_noise_m": 0}, "actuators": {"settle_s": 0}},
    ],
    ids=str,
)
def test_still_users_are_sounded_once_and_the_true_optimum_is_held(sections):
    rig = ACTIVE.replace(**sections)
    states = watch(Replay(rig, standing((0, 6, PLACES))), 6)
    (slots,) = {tuple(state["actual"]) for state in states if state["t"] > 5}
    assert soundings(states) == 1 and over_optimum(rig, PLACES, slots) <= 1.1
    assert states[-1]["combiner"]["source"] == states[-1]["mse_source"] == "csi"


@pytest.mark.parametrize(("transmitters", "lasts_s"), [("locked", 0.6), ("free", 1.3), ("steered", 1.3)])
def test_a_sounding_lasts_as_long_as_the_manual_says(transmitters, lasts_s):
    states = watch(Replay(ACTIVE.replace(radio={"transmitters": transmitters}), standing((0, 6, PLACES))), 6)
    first_s, *_, last_s = (state["t"] for state in states if state["status"] == "sounding")
    assert last_s - first_s == pytest.approx(lasts_s, rel=0.2)


def test_a_shift_that_no_tracker_would_see_makes_the_table_stale():
    shifted = PLACES + np.array([[0.004, 0.004], [0, 0], [0, 0], [-0.003, 0.005]])
    states = watch(Replay(ACTIVE, standing((0, 3.5, PLACES), (3.501, 9, shifted))), 9)
    assert soundings(states) == 2 and over_optimum(RIG, shifted, states[-1]["actual"]) <= 1.1


@pytest.mark.parametrize(
    ("rig", "trace"),
    [
        (ACTIVE, walk(RIG, 4, 4, 0.01, 0)),
        (ACTIVE, standing((0, 1.5, PLACES), (2, 3.5, PLACES + 0.4))),
        (ACTIVE, standing((0, 4, PLACES[:1]))),
        (ACTIVE.replace(actuators={"kind": "sliding"}), standing((0, 5, PLACES))),
        (ACTIVE.replace(emulator={"tracker_noise_m": 0}), standing((0, 4, PLACES))),
    ],
    ids=["users creep", "users only pause", "one user", "slow carriages", "the model is right"],
)
def test_it_does_not_sound_unasked_where_that_would_not_pay(rig, trace):
    assert soundings(watch(Replay(rig, trace), trace.duration_s)) == 0


def test_an_operator_can_sound_with_carriages():
    rig = ACTIVE.replace(
        actuators={"kind": "sliding"}, waveguides={"slots": 7, "length_m": 6}, emulator={"receiver_hz": 50}
    )
    places = PLACES * [0.2, 1]
    run = Replay(rig, standing((0, 16, places)))
    run.advance(0.3)
    run.runner.command({"command": "sound"}, run.now_s)
    states = watch(run, 16)
    assert soundings(states) == 1 and over_optimum(rig, places, states[-1]["actual"]) <= 1.1


def test_an_operators_sounding_runs_to_its_end_among_walkers_and_a_stop_ends_it():
    run = Replay(ACTIVE, walk(RIG, 4, 4, 1.0, 0))
    run.advance(0.3)
    run.runner.command({"command": "sound"}, run.now_s)
    states = watch(run, 3.5)
    assert len({state["target"][0] for state in states}) == 31 and states[-1]["status"] == "running"
    for command in ("sound", "stop", "resume"):
        run.runner.command({"command": command}, run.now_s)
    assert soundings(watch(run, 4)) == 0


def test_sounding_without_a_receiver_is_refused():
    run = Replay(RIG, standing((0, 1, PLACES)))
    run.advance(0.5)
    with pytest.raises(InputError, match="No receiver reports"):
        run.runner.command({"command": "sound"}, run.now_s)
    assert soundings(watch(run, 1)) == 0


def test_a_slot_that_fails_under_way_does_not_hold_the_sounding_up():
    run = Replay(ACTIVE, standing((0, 4, PLACES)))
    run.boards[0].inject("fail-slot:0,30")
    states = watch(run, 4)
    assert soundings(states) == 1 and states[-1]["failed_slots"] == [(0, 30)]
    assert over_optimum(RIG, PLACES, states[-1]["actual"]) <= 1.1


def test_a_sounding_ends_when_the_receiver_falls_silent():
    loop = serving(RIG.replace(tracking={"user_timeout_s": 60}))
    loop.update(csi(reference.channel_table(RIG, PLACES), [3, 11, 19, 27]), 0.0)
    loop.command({"command": "sound"}, 0.0)
    loop.decide(0.0, 10**6)
    assert loop.status == "sounding"
    loop.decide(2.0, 10**6)
    assert loop.status == "running"


def test_csi_taken_during_a_move_is_ignored_however_late_it_comes():
    loop, table, moved = serving(RIG), reference.channel_table(RIG, PLACES), [4, 11, 19, 27]

    def rows_taken(taken_s, now_s):
        loop.update(csi(table, moved, t=1000 + taken_s), now_s)
        return np.flatnonzero(loop.users.entries["time_s"][0].reshape(4, 31).max(axis=1) == now_s).tolist()

    assert rows_taken(0.5, 0.5) == [0, 1, 2, 3]
    loop.command({"command": "move", "slots": [4, None, None, None]}, 1.0)
    assert rows_taken(1.001, 1.001) == [1, 2, 3]
    loop.board(0, BoardStatus((None, 11, 19, 27), (True,) * 4, online=True), 1.002)
    assert rows_taken(1.005, 1.005) == [1, 2, 3]
    loop.board(0, BoardStatus(tuple(moved), (True,) * 4, online=True), 1.012)
    assert rows_taken(1.009, 1.03) == [1, 2, 3]
    assert rows_taken(1.02, 1.04) == [0, 1, 2, 3]


def test_a_sounded_table_is_given_up_when_only_the_tracker_sees_users_leave():
    run = Replay(ACTIVE, standing((0, 3, PLACES)))
    run.run()
    loop, huddle = run.runner.loop, PLACES * [0.1, 1]
    assert loop.optimal
    for n in range(1, 40):
        loop.update(positions(huddle), 3 + n / 20)
        target = loop.decide(3 + n / 20, 10**6).target
        finish_job(loop)
    assert max(target) < 8 and not loop.optimal
