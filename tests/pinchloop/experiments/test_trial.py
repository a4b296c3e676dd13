import random

import numpy as np
import pytest

from pinchloop.experiments.trial import Disturbed, Trial

TRUTH = {"a": 1.0, "b": 1.3}


class Lab:
    """A daemon in virtual time, with a result at every state. Its noise is slow, and a switch upsets it for 0.2 s."""

    def __init__(self, seed=0, drift=0.0, at=(np.inf, {})):
        self._rng, self._drift, self._at = random.Random(seed), drift, at
        self._policy, self._switched_t, self._noise, self._count, self._sum = "a", 0.0, 0.0, 0, 0.0

    def set_policy(self, name):
        self._policy, self._switched_t = name, self._count / 8
        return self._state()

    def state(self):
        self._count += 1
        self._noise = 0.7 * self._noise + self._rng.gauss(0, 0.2)
        upset = self._count / 8 - self._switched_t < 0.2
        self._sum += TRUTH[self._policy] + self._noise + self._drift * self._count / 8 + 50 * upset
        return self._state()

    def _state(self):
        state = {
            "t": self._count / 8,
            "status": "running",
            "policy": self._policy,
            "problems": [],
            "counters": {"updates": self._count, "decisions": 0},
            "results": {"mse": {"count": self._count, "sum": self._sum}} if self._count else {},
        }
        return state | self._at[1] if state["t"] >= self._at[0] else state


def summaries(trials, **lab):
    for seed in range(trials):
        trial = Trial(["a", "b"], block_s=2, settle_s=0.5, rounds=5, seed=seed)
        trial.run(Lab(10_000 + seed, **lab))
        yield trial.summary()


def covers(estimate, truth):
    return estimate["low"] <= truth <= estimate["high"]


def test_the_intervals_cover_the_truth_19_times_in_20():
    hits = [
        (covers(each["policies"]["b"]["mse"], 1.3), covers(each["differences"]["b - a"]["mse"], 0.3))
        for each in summaries(400)
    ]
    assert np.mean(hits, axis=0) == pytest.approx([0.95, 0.95], abs=0.03)


def test_a_drifting_room_favours_no_policy():
    differences = [each["differences"]["b - a"]["mse"] for each in summaries(200, drift=0.2)]
    assert np.mean([each["mean"] for each in differences]) == pytest.approx(0.3, abs=0.05)  # a fixed order gives 0.7
    assert 0.9 <= np.mean([covers(each, 0.3) for each in differences]) <= 0.99


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"status": "stopped"}, "stopped"),
        ({"status": "manual"}, "held"),
        ({"policy": "cas"}, "Someone else"),
        ({"counters": {"updates": 0, "decisions": 0}}, "started anew"),
    ],
)
def test_a_disturbed_trial_keeps_its_finished_blocks_alone(change, words):
    trial = Trial(["a", "b"], block_s=2, settle_s=0.5, rounds=5, seed=0)
    with pytest.raises(Disturbed, match=words):
        trial.run(Lab(at=(7, change)))
    summary = trial.summary()
    assert sorted(each["mse"]["blocks"] for each in summary["policies"].values()) == [1, 2]
    assert summary["differences"]["b - a"]["mse"] | {"mean": 0} == {"mean": 0, "low": None, "high": None, "blocks": 1}
