"""Searches for better slots, and judges whether a move pays, each within a budget of work."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pinchloop.controller.belief.channels import SHARP_RAD
from pinchloop.controller.kernels.arrays import FloatArray, IntArray
from pinchloop.controller.kernels.lanes import LANES
from pinchloop.controller.planning.futures import sample
from pinchloop.controller.planning.objective import OBJECTIVES, column_mses, improve
from pinchloop.controller.planning.situation import WORK_PER_ENTRY, Situation
from pinchloop.controller.radio.mse import min_mse_batch

_CANDIDATES = 32
_PLAN_SAMPLES, _JUDGE_SAMPLES = 96, 1024
_FEWEST_SWEEPS, _SWEEPS = 4, 12
_STANDARD_ERRORS = 2.0
_MOST_ENTRIES = 2**21  # of sampled rows, which take 16 bytes each
_GLUE_WORK = 60_000  # the Python around the kernels


@dataclass(frozen=True)
class Effort:
    samples: int
    steps: int
    work: int


def shortlist(
    starts: Sequence[Sequence[int]], length: int, users: int, budget: int, rng: np.random.Generator
) -> IntArray:
    """[M, C]: each start, then every slot; or, if they are many, an even spread that shifts from plan to plan."""
    affordable = budget // (WORK_PER_ENTRY * len(starts[0]) * users) - len(starts)
    count = min(length, _CANDIDATES, max(affordable, 4))
    slots = np.empty((len(starts[0]), len(starts) + count), np.int64)
    slots[:, : len(starts)] = np.transpose(starts)
    slots[:, len(starts) :] = (np.arange(count) + rng.random((len(slots), 1)) * (count < length)) * (length / count)
    return slots


def plan_effort(shape: tuple[int, ...], budget: int) -> Effort:
    """The most that is worth doing within the budget; or else the least that is of any use. shape: (M, C, K)"""
    count, candidates, users = shape
    fill, step = _fill_work(count * candidates, users), (count + candidates) * _row_work(count, users)
    samples = _samples(budget // (fill + _SWEEPS // 2 * count * step), _PLAN_SAMPLES, shape)
    steps = min(max(((budget - _GLUE_WORK) // samples - fill) // step, _FEWEST_SWEEPS * count), _SWEEPS * count)
    return Effort(samples, steps, _GLUE_WORK + samples * (fill + steps * step))


def judge_effort(shape: tuple[int, ...], budget: int) -> Effort:
    """As `plan_effort`, for C options."""
    count, options, users = shape
    each = _fill_work(count * options, users) + count * options * _row_work(count, users) + 4 * count * users
    fixed = 2 * _GLUE_WORK + WORK_PER_ENTRY * count * options * users
    samples = _samples((budget - fixed) // each, _JUDGE_SAMPLES, shape)
    return Effort(samples, 0, fixed + samples * each)


def plan(situation: Situation, starts: int, effort: Effort, seed: int) -> list[list[int]]:
    """Two sets of slots: the present target improved, and the best found from any of the first `starts` candidates."""
    dice = np.random.default_rng(seed).integers(2**31, size=(effort.steps, 3))
    futures, objective = sample(situation, effort.samples, seed), OBJECTIVES[situation.objective]
    choices = improve(*futures, situation.margin, situation.x_m, starts, dice, objective)
    found: list[list[int]] = situation.slots[np.arange(len(situation.slots)), choices].tolist()
    return found


def judge(situation: Situation, effort: Effort, seed: int) -> FloatArray:
    """The cost of each column of the situation's slots, on samples of its own that keep a plan's luck out of it.

    A move must also beat staying by more than the samples' noise, or the pinches would wander among equally good slots.
    """
    if situation.objective == "steered" and situation.belief.spread_rad.max() < SHARP_RAD:  # levels are not all
        mses = min_mse_batch(situation.belief.gain.transpose(1, 0, 2), "steered")
        return np.asarray(mses * (1 + situation.margin.sum(axis=0)))
    shares = column_mses(*sample(situation, effort.samples, seed), OBJECTIVES[situation.objective])
    noise = (shares - shares[0]).std(axis=1) * math.sqrt(LANES)
    costs: FloatArray = shares.sum(axis=1) * (1 + situation.margin.sum(axis=0)) + _STANDARD_ERRORS * noise
    return costs


def _fill_work(rows: int, users: int) -> int:
    return rows * (3 * users + 8)


def _row_work(waveguides: int, users: int) -> int:
    return (waveguides + 1) * (users + 1) // 3


def _samples(affordable: int, most: int, shape: tuple[int, ...]) -> int:
    return max(min(affordable, most, _MOST_ENTRIES // math.prod(shape)) // LANES, 1) * LANES
