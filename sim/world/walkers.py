"""Seeded walks under a rig, for demos, tests and benchmarks."""

import math

import numpy as np

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.inputs import limits
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.kernels.arrays import FloatArray
from pinchloop.sim.traces import Trace

_STEP_S = 0.2
_FASTEST_M_S = 100.0
_MOST_SAMPLES = 20_000_000
_NARROWEST_M = 2.0


def floor_m(rig: Rig) -> tuple[FloatArray, FloatArray]:
    """The least and greatest (x, y) under the rig's slots, widened where they lie in a line."""
    x_m, y_m = rig.geometry.slot_x_m, rig.geometry.y_m
    low, high = np.array([x_m.min(), y_m.min()]), np.array([x_m.max(), y_m.max()])
    margin = np.where(high == low, _NARROWEST_M / 2, 0.0)
    return low - margin, high + margin


def walk(rig: Rig, users: int, duration_s: float, speed_m_s: float, seed: int) -> Trace:
    """Users u0, u1, … start anywhere on the floor, and walk straight to one random spot after another.

    A user's path depends on the seed alone, so a longer walk, or one with more users, extends a shorter one.
    """
    if not 1 <= users <= limits.MAX_USERS:
        raise InputError(f"A walk cannot have {users} users. Give 1 to {limits.MAX_USERS}.")
    if not 0 <= speed_m_s <= _FASTEST_M_S:
        raise InputError(f"Users cannot walk at {speed_m_s:g} m/s. Give 0 to {_FASTEST_M_S:g}.")
    longest_s = _MOST_SAMPLES * _STEP_S / users
    if not 0 < duration_s <= longest_s:
        raise InputError(f"A walk of {users} users cannot last {duration_s:g} s. Give over 0, up to {longest_s:.0f}.")
    if seed < 0:
        raise InputError(f"The seed is {seed}. Give 0 or more.")
    t_s = np.append(np.round(np.arange(math.ceil(round(duration_s / _STEP_S, 9))) * _STEP_S, 9), duration_s)
    position_m = np.zeros((len(t_s), users, 3))
    for k in range(users):
        position_m[:, k, :2] = _path(*floor_m(rig), t_s * speed_m_s, np.random.default_rng([seed, k]))
    return Trace(
        t_s=np.repeat(t_s, users),
        user=np.tile(np.arange(users), len(t_s)),
        users=tuple(f"u{k}" for k in range(users)),
        position_m=position_m.reshape(-1, 3),
        format="walk",
    )


def _path(low: FloatArray, high: FloatArray, walked_m: FloatArray, rng: np.random.Generator) -> FloatArray:
    """walked_m: [N], ascending -> [N, 2]"""
    spots, reached_m = rng.uniform(low, high, (1, 2)), np.zeros(1)
    while reached_m[-1] < walked_m[-1] and len(spots) < len(walked_m):  # more turns than samples would not show
        spots = np.concatenate([spots, rng.uniform(low, high, spots.shape)])
        reached_m = np.append(0.0, np.hypot(*np.diff(spots, axis=0).T).cumsum())
    return np.column_stack([np.interp(walked_m % (reached_m[-1] or 1), reached_m, axis) for axis in spots.T])
