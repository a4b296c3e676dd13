"""Samples of the near future: in each, a moment, where the users are then, and the channel at each candidate slot.

A pinch sent to a candidate is dark or in transit in the samples that come before it arrives. So one weighted mean over
the samples counts uncertainty, dark time and travel, for every kind of actuator.
"""

import math
from functools import lru_cache

import numpy as np

from pinchloop.controller.belief.channels import BLIND_RAD
from pinchloop.controller.belief.estimates import AMPLITUDE, SIGMA, SPEED, UNKNOWN_RAD, VELOCITY_SIGMA, VX, X, Z
from pinchloop.controller.belief.measurements import FORGET_M
from pinchloop.controller.belief.model import GUIDE_Y, HEIGHT, WAVELENGTH, guided
from pinchloop.controller.belief.sampling import NORMALS, draw
from pinchloop.controller.kernels.arrays import ComplexArray, FloatArray, IntArray
from pinchloop.controller.kernels.jit import cis_turns, kernel, subroutine
from pinchloop.controller.kernels.lanes import LANES, abs2, load, sqrt, store
from pinchloop.controller.kernels.memory import empty
from pinchloop.controller.motion.carriage import glide
from pinchloop.controller.planning.situation import Situation
from pinchloop.controller.radio.channel import NEAREST_M

_HEADING_LASTS_S = 6.0  # an assumption: people keep their course for about this long
_USER_STREAMS = 2


def sample(situation: Situation, count: int, seed: int) -> tuple[FloatArray, FloatArray]:
    """count: a multiple of LANES -> rows [blocks, M, C, K, 2, LANES], and weights [blocks, LANES] that sum to 1"""
    moments, weights = _moments(count)
    rows = np.empty((len(weights), *situation.belief.gain.shape, 2, LANES))
    pinches = situation.guides, situation.x_m, situation.slots, situation.carriages, situation.mechanics
    gain, spread_rad, measured = situation.belief
    _fill(rows, moments * situation.horizon_s, situation.views, gain, spread_rad, measured, *pinches, NORMALS, seed)
    return rows, weights


@lru_cache(maxsize=64)
def _moments(count: int) -> tuple[FloatArray, FloatArray]:
    """Times in horizons, weighted by exp(−t). They crowd towards now, so that a short dark time is resolved."""
    root = (np.arange(count).reshape(-1, LANES) + 0.5) / count
    weights = root * np.exp(-3 * root**2)
    return 3 * root**2, weights / weights.sum()


@kernel
def _fill(
    rows: FloatArray,
    time_s: FloatArray,
    views: FloatArray,
    gain: ComplexArray,
    spread_rad: FloatArray,
    measured: IntArray,
    guides: FloatArray,
    goal_m: FloatArray,
    slots: IntArray,
    carriages: FloatArray,
    mechanics: tuple[bool, bool, float, float, float],
    normals: FloatArray,
    seed: int,
) -> None:
    blocks, count, candidates, users = rows.shape[:4]
    floor_m, path = empty((blocks, users, 2, LANES), np.float64), empty((blocks, 3, LANES), np.float64)
    drawn = empty((blocks, users, 4, LANES), np.float64)
    _walk(floor_m, time_s, views, normals, seed)
    for m in range(count):
        guide = guides[m]
        wavenumber = 2 * math.pi / guide[WAVELENGTH]
        # A phase error is drawn once for all candidates: their differences then hold far less noise than their values.
        for block in range(blocks):
            for k in range(users):
                normal = draw(normals, seed, (_USER_STREAMS + m) * users + k, block)
                cos, sin = cis_turns(normal)
                across = load(floor_m, (block, k, 1)) - guide[GUIDE_Y]
                store(drawn, (block, k, 0), normal * (0.5 / math.pi))
                store(drawn, (block, k, 1), cos)
                store(drawn, (block, k, 2), sin)
                store(drawn, (block, k, 3), across * across + ((views[k, Z] - guide[HEIGHT]) ** 2 + NEAREST_M**2))
        for c in range(candidates):
            _travel(path, time_s, guide, goal_m[m, c], slots[m, c] != slots[m, 0], carriages[m], mechanics)
            for k in range(users):
                level, speed_m_s = math.sqrt(abs2(gain[m, c, k])), views[k, SPEED]
                phase = gain[m, c, k] * (1 / level) if level else 1 + 0j
                for block in range(blocks):
                    x_m, reach, seated = load(path, (block, 0)), load(path, (block, 1)), load(path, (block, 2))
                    along = x_m - load(floor_m, (block, k, 0))
                    size = reach * views[k, AMPLITUDE] / sqrt(along * along + load(drawn, (block, k, 3)))
                    strayed_m = speed_m_s * time_s[block, 0]
                    if measured[m, c, k] and (strayed_m < FORGET_M or views[k, SIGMA] < 0):
                        size = size + seated * (level - size)
                    cos, sin = load(drawn, (block, k, 1)), load(drawn, (block, k, 2))
                    if spread_rad[m, c, k] + strayed_m * wavenumber < BLIND_RAD:
                        turned = load(time_s, (block,)) * (speed_m_s * wavenumber) + (1.0 - seated) * UNKNOWN_RAD
                        a, b = cis_turns(load(drawn, (block, k, 0)) * sqrt(turned * turned + spread_rad[m, c, k] ** 2))
                        cos, sin = a * phase.real - b * phase.imag, a * phase.imag + b * phase.real
                    store(rows, (block, m, c, k, 0), size * cos)
                    store(rows, (block, m, c, k, 1), size * sin)


@subroutine
def _walk(floor_m: FloatArray, time_s: FloatArray, views: FloatArray, normals: FloatArray, seed: int) -> None:
    """Where users may be. A velocity that forgets its heading (an Ornstein-Uhlenbeck process) gives a mean path, and a
    scatter about it.

    floor_m: [blocks, K, 2, LANES]
    """
    for block in range(len(time_s)):
        for lane in range(LANES):
            headings = time_s[block, lane] / _HEADING_LASTS_S
            forgotten = -math.expm1(-headings)
            floor_m[block, 0, 0, lane] = _HEADING_LASTS_S * forgotten
            floor_m[block, 0, 1, lane] = _HEADING_LASTS_S**2 * max(headings - forgotten - forgotten**2 / 2, 0.0)
        ahead_s, scatter_s2 = load(floor_m, (block, 0, 0)), load(floor_m, (block, 0, 1))
        for k in range(len(views)):
            view = views[k]
            speed2 = view[VX] ** 2 + view[VX + 1] ** 2
            unsure_m = sqrt(ahead_s * ahead_s * view[VELOCITY_SIGMA] ** 2 + scatter_s2 * speed2 + view[SIGMA] ** 2)
            for axis in range(2):
                error_m = unsure_m * draw(normals, seed, 2 * k + axis, block)
                store(floor_m, (block, k, axis), ahead_s * view[VX + axis] + error_m + view[X + axis])


@subroutine
def _travel(
    path: FloatArray,
    time_s: FloatArray,
    guide: FloatArray,
    goal_m: float,
    switches: bool,
    carriage: FloatArray,
    mechanics: tuple[bool, bool, float, float, float],
) -> None:
    """If the pinch is sent to `goal_m`: its x, its `guided` gain (0 while dark), and 1 once it is there.

    path: [blocks, 3, LANES]
    """
    sliding, dark, settle_s, speed_m_s, accel_m_s2 = mechanics
    allowed = not math.isnan(goal_m)
    arrival_s, reach = settle_s * switches if allowed else np.inf, guided(guide, goal_m)[0]
    if sliding and allowed:
        arrival_s = glide(carriage[0], carriage[1], goal_m, speed_m_s, accel_m_s2, 0.0)[2]
    for block in range(len(time_s)):
        for lane in range(LANES):
            x_m, gain, seated = goal_m, reach, time_s[block, lane] >= arrival_s
            if not seated and (dark or not allowed):
                x_m = gain = 0.0
            elif not seated:
                x_m = glide(carriage[0], carriage[1], goal_m, speed_m_s, accel_m_s2, time_s[block, lane])[0]
                gain = guided(guide, x_m)[0]
            path[block, 0, lane], path[block, 1, lane], path[block, 2, lane] = x_m, gain, seated
