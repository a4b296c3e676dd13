"""Tables and vectors that the searches' tests share."""

import json
from pathlib import Path

import numpy as np

from pinchloop import Rig, channel_table

METHODS = ["cas", "greedy", "beam", "exact", "anytime"]


def vectors(name):
    return json.loads((Path(__file__).parent / "vectors" / f"{name}.json").read_text())["cases"]


def complex_of(case, key):
    return np.array(case[f"{key}_re"]) + 1j * np.array(case[f"{key}_im"])


def gaussian(shape, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def deployment(count=4, slots=31, users=4, seed=0, power_dbm=0):
    rig = Rig(waveguides={"count": count, "slots": slots}, radio={"user_power_dbm": power_dbm})
    return channel_table(rig, np.random.default_rng(seed).uniform([0, -5], [30, 5], (users, 2)))


def random_table(seed):
    """Small enough to enumerate, with any of M, L and K the largest, from −80 to 180 dB."""
    rng = np.random.default_rng(seed)
    count = rng.integers(1, 6)
    slots = rng.integers(1, [70, 40, 18, 7, 5][count - 1])
    return gaussian((count, slots, rng.integers(1, 9)), seed) * 10.0 ** rng.choice([-4, -1, 0, 1, 2, 3, 6, 9])
