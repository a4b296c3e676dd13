"""The loop alone: events in, decisions out."""

import json

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pydantic_core import to_json

from pinchloop import InputError, Rig
from pinchloop.controller.loop.describe import Describer
from pinchloop.controller.loop.loop import Loop
from pinchloop.controller.messages.incoming import Csi, parse_update
from pinchloop.drivers.interface.board import BoardStatus
from tests import reference

USERS = [(3.1, -2.0), (11.7, 4.2), (19.4, 0.3), (26.0, -3.9)]
OTHERS = [(0.5, -5.0), (1.0, 4.0), (29.0, -3.3)]
AMPLE = 10**9
POLICIES = ["adaptive", "tiered", "cas", "greedy", "beam", "exact", "parked"]


def positions(places, **more):
    return {"type": "positions", "users": [{"id": k, "x": x, "y": y} for k, (x, y) in enumerate(places)], **more}


def online(policy="tiered", **sections):
    loop = Loop(Rig(control={"policy": policy}, **{"waveguides": {"slots": 7}} | sections))
    loop.board(0, BoardStatus(tuple(loop.rig.geometry.parked_slots()), (True,) * 4, online=True), 0.0)
    return loop


def decide(loop, places, now_s=0.0, budget=AMPLE):
    loop.update(positions(places, gone=list(range(len(places), 4))), now_s)
    return loop.decide(now_s, budget)


def finish(loop, now_s=0.0):
    loop.finished(loop.job.run())
    return loop.decide(now_s, 0)


@pytest.mark.parametrize(
    ("policy", "method"),
    [("cas", "cas"), ("greedy", "greedy"), ("beam", "beam"), ("exact", "exact"), ("tiered", "beam")],
)
def test_a_policy_commands_its_search(policy, method):
    loop = online(policy)
    for places in (USERS, OTHERS):
        decision = decide(loop, places)
        assert decision.target == getattr(reference, method)(reference.channel_table(loop.rig, places))
        assert (decision.method, loop.job) == (method, None)


def test_parked_ignores_the_users():
    assert decide(online("parked", waveguides={}), USERS).target == [3, 11, 19, 27]


def test_with_no_time_tiered_commands_cas_and_then_the_beam():
    loop = online()
    table = reference.channel_table(loop.rig, USERS)
    assert decide(loop, USERS, budget=0)[:2] == (reference.cas(table), "cas")
    assert finish(loop)[:2] == (reference.beam(table), "beam")
    assert decide(loop, USERS, budget=0)[:2] == (reference.beam(table), "beam"), "it must not fall back to CAS"


def test_a_late_beam_counts_only_if_it_is_still_better():
    loop = online(radio={"user_power_dbm": -20})
    decide(loop, USERS, budget=0)
    decide(loop, OTHERS, budget=0)
    old, new = (reference.channel_table(loop.rig, places) for places in (USERS, OTHERS))
    assert reference.mse_at(new, reference.beam(old)) > reference.mse_at(new, reference.cas(new))
    assert finish(loop).target == reference.cas(new)
    assert finish(loop).target == reference.beam(new)


def test_a_late_exact_answer_is_not_called_optimal_on_a_newer_table():
    loop = online("exact")
    assert decide(loop, USERS, budget=0) is None
    decide(loop, OTHERS, budget=0)
    assert not finish(loop).optimal
    assert finish(loop) == (reference.exact(reference.channel_table(loop.rig, OTHERS)), "exact", True)


def test_a_search_from_before_a_stop_moves_nothing():
    loop = online("beam")
    decide(loop, USERS, budget=0)
    loop.command({"command": "stop"}, 0.0)
    loop.command({"command": "resume"}, 0.0)
    loop.update(positions(OTHERS, gone=[3]), 0.0)
    assert finish(loop) is None
    assert finish(loop).target == reference.beam(reference.channel_table(loop.rig, OTHERS))


def test_users_stay_until_gone_or_silent_and_then_the_pinches_hold_still():
    loop = online()
    decide(loop, USERS)
    loop.update(positions(USERS[:2], gone=["3"]), 0.8)
    assert loop.decide(0.8, AMPLE).target == reference.beam(reference.channel_table(loop.rig, USERS[:3]))
    target = loop.decide(1.1, AMPLE).target
    assert target == reference.beam(reference.channel_table(loop.rig, USERS[:2]))
    assert (loop.decide(2.0, AMPLE), loop.status, loop.pinches.target) == (None, "idle", target)


def test_each_user_has_its_own_power_and_height():
    loop = online()
    update = positions(USERS)
    update["users"][1] |= {"power_dbm": -17.0, "z": 1.2}
    loop.update(update, 0.0)
    places = [(x, y, 1.2 * (k == 1)) for k, (x, y) in enumerate(USERS)]
    assert loop.decide(0.0, AMPLE).target == reference.beam(reference.channel_table(loop.rig, places, [0, -17, 0, 0]))


def test_rows_at_given_slots_override_the_model():
    loop = online("cas")
    slots = [(slot + 3) % 7 for slot in decide(loop, USERS).target]
    loop.update(Csi([0, 1, 2, 3], np.full((4, 4), 0.1 + 0j), slots), 0.1)
    assert loop.decide(0.1, AMPLE).target == slots


@pytest.mark.parametrize("policy", POLICIES)
def test_disabled_and_failed_slots_are_never_commanded(policy):
    loop = online(policy, waveguides={"slots": 7, "disabled_slots": [0, 1, 2, 4]})
    usable = (True, False, True, True)
    loop.board(0, BoardStatus((3, None, 3, 3), usable, online=True, failed_slots=((0, 3), (0, 5))), 0.0)
    decide(loop, USERS)
    while loop.job is not None:
        finish(loop)
    first, second, *others = loop.pinches.target
    assert (first, second, loop.status) == (6, None, "degraded")
    assert set(others) <= {3, 5, 6}
    with pytest.raises(InputError, match="disabled or has failed"):
        loop.command({"command": "move", "slots": [5, None, None, None]}, 0.0)


def test_too_many_users_change_nothing():
    loop = online()
    decide(loop, USERS)
    crowd = {"type": "positions", "seq": 5, "users": [{"id": f"u{k}", "x": 1, "y": 1} for k in range(253)]}
    with pytest.raises(InputError, match="limit is 256"):
        loop.update(crowd, 0.0)
    assert (len(loop.users), loop.seq, loop.decide(0.0, AMPLE)) == (4, None, None)


def test_csi_of_too_many_users_does_not_count_as_a_receiver():
    loop = online("adaptive")
    decide(loop, USERS)
    crowd = Csi([f"u{k}" for k in range(253)], np.full((4, 253), 1e-4j), loop.pinches.actual)
    with pytest.raises(InputError, match="limit is 256"):
        loop.update(crowd, 0.0)
    with pytest.raises(InputError, match="receiver"):
        loop.command({"command": "sound"}, 0.0)


def test_seq_is_that_of_the_newest_update_used():
    loop = online("adaptive")
    for seq in (1, 3, 2):
        loop.update(positions(USERS, seq=seq), seq / 1000)
    assert loop.seq == 3
    loop.update(positions([], seq=4, gone=[0]), 0.004)
    assert loop.seq == 4


def test_a_stop_found_on_a_board_holds_the_loop():
    loop = online()
    loop.board(0, BoardStatus((0,) * 4, (True,) * 4, online=True, stopped=True), 0.0)
    assert (decide(loop, USERS), loop.status) == (None, "stopped")
    loop.command({"command": "resume"}, 0.0)
    assert loop.decide(0.0, AMPLE) is not None


def test_exact_refuses_a_rig_past_its_limit():
    with pytest.raises(InputError, match=r"10\^10"):
        Loop(Rig(control={"policy": "exact"}, waveguides={"count": 8}))


def extreme(low, high):
    return st.sampled_from([low, high, 0.0, 3.0]) | st.floats(low, high)


NAMES = st.sampled_from(["a", "b", 1, "1"])
PLACE = {"id": NAMES, "x": extreme(-1e4, 1e4), "y": extreme(-1e4, 1e4)}
MORE = {"z": extreme(-1e4, 1e4), "sigma_m": extreme(0, 1e4), "power_dbm": extreme(-200, 100)}
STAMP = {"t": extreme(-1e19, 1e19)}
POSITIONS = st.fixed_dictionaries(
    {"type": st.just("positions"), "users": st.lists(st.fixed_dictionaries(PLACE, optional=MORE), max_size=3)},
    optional=STAMP | {"gone": st.lists(NAMES, max_size=2)},
)
ROWS = st.lists(st.lists(extreme(-1e6, 1e6), min_size=1, max_size=1), min_size=4, max_size=4)
SLOTS = st.lists(st.none() | st.integers(0, 6), min_size=4, max_size=4)
CSI = st.fixed_dictionaries(
    {"type": st.just("csi"), "users": st.tuples(NAMES), "slots": SLOTS, "re": ROWS, "im": ROWS}, optional=STAMP
)


@pytest.mark.parametrize("policy", ["adaptive", "tiered", "exact"])
@settings(max_examples=60, derandomize=True, deadline=None, phases=[Phase.generate])  # shrinking takes minutes
@given(st.lists(st.tuples(POSITIONS | CSI, st.sampled_from([0.0, 0.001, 0.3])), max_size=8))
def test_any_accepted_updates_give_legal_slots_and_a_finite_state(policy, script):
    loop, now_s = online(policy), 0.0
    describer = Describer(loop)
    for message, wait_s in script:
        now_s += wait_s
        try:
            loop.update(parse_update([json.dumps(message).encode()], (4, 7)), now_s)
        except InputError:
            continue
        loop.decide(now_s, 10**6)
        if loop.job is not None:
            finish(loop, now_s)
        describer.refresh(now_s)
        state = describer.state(now_s)
        assert all(slot is None or 0 <= slot < 7 for slot in state["target"])
        json.loads(to_json(state), parse_constant=pytest.fail)
        assert state["mse"] is None or 0 <= state["mse"] <= len(state["users"]) + 1e-6


@pytest.mark.parametrize("policy", POLICIES)
def test_a_table_too_loud_to_search_is_still_decided(policy):
    loop = online(policy, radio={"user_power_dbm": 100})
    loop.update(Csi(["a", "b"], np.random.default_rng(0).uniform(0, 1e6, (4, 7, 2)) + 0j), 0.0)
    assert None not in loop.decide(0.0, AMPLE).target
