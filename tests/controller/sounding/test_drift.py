"""Sounding and stillness with oscillators that drift, and receivers that are not calibrated."""

import numpy as np
import pytest

from pinchloop import Rig, solve
from pinchloop.sim.replay.engine import Replay
from pinchloop.sim.world.radio import Radio
from pinchloop.sim.world.walkers import walk
from tests import reference
from tests.controller.sounding.test_sounding import soundings
from tests.controller.support import PLACES, watch
from tests.sim.world.support import standing

RADIOS = {"locked": {"common_offset_hz": 3}, "free": {"phase_drift": 30, "offset_hz": 20}}
OBJECTIVES = {"locked": reference.min_mse, "free": reference.free_mse}


def rig_of(kind, policy="adaptive", **lab):
    lab = {"receiver": "active", **RADIOS[kind], **lab}
    return Rig(radio={"transmitters": kind}, control={"policy": policy}, waveguides={"slots": 15}, emulator=lab)


def over_optimum(rig, table, slots):
    kind = rig.radio.transmitters
    true = Radio(rig).table(np.pad(PLACES, [(0, 0), (0, 1)]))
    slots = solve(table, "exact", transmitters=kind).slots if slots is None else slots
    return reference.mse_at(true, slots, OBJECTIVES[kind]) / solve(true, "exact", transmitters=kind).mse


@pytest.mark.parametrize("kind", RADIOS)
@pytest.mark.parametrize("lab", [{"scattered_paths": 8}, {"tracker_hz": 0, "receiver_gain_db": 47}], ids=str)
def test_still_users_are_sounded_once_for_their_own_objective(kind, lab):
    rig = rig_of(kind, **lab)
    states = watch(run := Replay(rig, standing((0, 4, PLACES))), 4)
    assert soundings(states) == 1 and over_optimum(rig, None, states[-1]["actual"]) <= 1.1
    assert over_optimum(rig, run.runner.loop.autopilot.sounded.gain, None) <= 1.1
    assert not any(state["problems"] for state in states[5:])


@pytest.mark.parametrize("kind", RADIOS)
@pytest.mark.parametrize("tracker_hz", [0, 20])
def test_the_papers_search_is_optimal_only_once_all_is_measured(kind, tracker_hz):
    rig = rig_of(kind, "exact", tracker_hz=tracker_hz)
    run = Replay(rig, standing((0, 2, PLACES)))
    guessing = watch(run, 0.5)
    run.runner.command({"command": "sound"}, run.now_s)
    state = watch(run, 2)[-1]
    assert tracker_hz or not any(state["optimal"] for state in guessing)
    assert state["optimal"] and over_optimum(rig, None, state["target"]) <= 1.1


@pytest.mark.parametrize(
    ("policy", "auto_sound", "tracker_hz", "expected"),
    [("beam", None, 0, 1), ("parked", None, 0, 0), ("adaptive", False, 20, 0), ("parked", True, 0, 1)],
)
def test_who_sounds_unasked(policy, auto_sound, tracker_hz, expected):
    rig = rig_of("locked", policy, tracker_hz=tracker_hz).replace(control={"auto_sound": auto_sound})
    assert soundings(watch(Replay(rig, standing((0, 2.5, PLACES))), 2.5)) == expected


def test_locked_users_who_drift_apart_are_named_with_the_cure():
    state = watch(Replay(rig_of("locked", offset_hz=1), standing((0, 2, PLACES))), 2)[-1]
    (problem,) = state["problems"]
    assert "drift apart" in problem and 'transmitters = "free"' in problem


@pytest.mark.parametrize("speed_m_s", [0.0005, 0.003, 0.03, 1])
def test_locked_users_who_move_are_not(speed_m_s):
    rig = rig_of("locked", "parked")
    assert not any(state["problems"] for state in watch(Replay(rig, walk(rig, 6, 3, speed_m_s, 3)), 3)[5:])
