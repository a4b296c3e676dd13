"""A lab's own policy in the loop, in virtual time."""

import numpy as np
import pytest

from pinchloop import Rig, channel_table
from pinchloop.controller.loop.consulting import in_process, named_after
from pinchloop.controller.messages.incoming import Csi
from pinchloop.controller.own.calling import Caller
from pinchloop.sim.replay.engine import Replay
from pinchloop.sim.world.walkers import walk
from tests.controller.loop.bench import Bench
from tests.support import ROOT


def bench_of(policy, **sections):
    rig = named_after(Rig(tracking={"user_timeout_s": 600}, **sections), policy)
    return Bench(rig, advisers=in_process(rig, policy))


def test_the_view_holds_the_belief():
    views = []
    bench = bench_of(views.append, waveguides={"disabled_slots": [[2], [], [], []]})
    assert views == []
    bench.runner.update(Csi([7], np.full((4, 1), 1e-4j), [0, 0, 0, 0]), bench.now_s)
    bench.report()
    (view,) = views
    assert (view.t_s, view.users, view.actual, view.target) == (bench.now_s, [7, "a"], [0] * 4, [None] * 4)
    np.testing.assert_equal(view.positions, [[np.nan] * 3, [3, 1, 0]])
    assert np.argwhere(~view.allowed).tolist() == [[0, 2]]
    assert view.table[..., 1] == pytest.approx(channel_table(Rig(), [(3, 1)])[..., 0] * view.allowed)
    assert view.table[:, 0, 0] == pytest.approx(np.full(4, 1e-4j * 10**4.5))


def test_none_leaves_a_pinch_and_the_policy_is_asked_with_no_news_too():
    answers = iter([[1, 2, 3, 4], None, [None, 9, None, None]])
    bench = bench_of(lambda view: next(answers, None))
    bench.report()
    states = [bench.step() for _ in range(8)]
    assert bench.drivers[0].moves == [[1, 2, 3, 4], [1, 9, 3, 4]]
    assert states[-1]["method"] == "own"


@pytest.mark.parametrize(
    "between",
    [
        [{"command": "stop"}],
        [{"command": "stop"}, {"command": "resume"}],
        [{"command": "move", "slots": [5] * 4}, {"command": "resume"}],
        [{"command": "policy", "name": "parked"}],
    ],
)
def test_an_answer_from_before_a_hold_or_another_policy_is_void(between):
    answers = iter([[1, 2, 3, 4]])
    bench = bench_of(lambda view: next(answers, None))
    bench.report()
    for command in between:
        bench.runner.command(command, bench.now_s)
    for _ in range(4):
        bench.step()
    assert [1, 2, 3, 4] not in bench.drivers[0].moves


def test_a_slot_that_fails_while_the_policy_thinks_is_not_commanded_and_its_next_choice_of_it_is_a_problem():
    bench = bench_of(lambda view: [1, 2, 3, 4])
    bench.report()
    bench.drivers[0].answer(failed_slots=((0, 1),))
    bench.step()
    assert "slot 1 of waveguide 0" in bench.step()["problems"][0]
    assert [move[0] != 1 for move in bench.drivers[0].moves] == [True]


def test_after_a_sounding_the_pinches_return_to_the_last_answer(tmp_path):
    (tmp_path / "once.py").write_text("said = iter([[1, 2, 3, 4]])\ndef choose(view):\n    return next(said, None)")
    rig = Rig(
        waveguides={"slots": 5}, emulator={"receiver": "active"}, control={"policy": f"{tmp_path}/once.py:choose"}
    )
    run = Replay(rig, walk(rig, 2, 3, 0, 0))
    run.advance(0.2)
    run.runner.command({"command": "sound"}, run.now_s)
    run.advance(0.25)
    assert run.state["status"] == "sounding"
    run.advance(2.9)
    assert (run.state["status"], run.state["actual"]) == ("running", [1, 2, 3, 4])


@pytest.mark.parametrize("seed", range(3))
def test_the_sum_rate_example_beats_parked_and_leaves_no_single_move_worth_making(seed):
    views, slots = [], 6
    bench = bench_of(views.append, waveguides={"slots": slots})
    places = np.random.default_rng(seed).uniform((0, -5), (30, 5), (4, 2)).tolist()
    bench.runner.update({"type": "positions", "users": [{"id": x, "x": x, "y": y} for x, y in places]}, bench.now_s)
    bench.step()

    def rate(choice):
        return np.log2(1 + np.linalg.svd(views[0].table[range(4), choice], compute_uv=False) ** 2).sum()

    chosen = Caller(f"{ROOT}/examples/sum_rate.py:choose").answer(views[0]).slots
    neighbours = [[*chosen[:m], slot, *chosen[m + 1 :]] for m in range(4) for slot in range(slots)]
    assert max(map(rate, neighbours)) <= rate(chosen) + 0.05
    assert rate(chosen) > rate(views[0].rig.geometry.parked_slots())
