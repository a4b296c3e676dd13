"""Predicts the active rows over the window in which the next weights will hold, and finds those weights."""

import math
from functools import cache

import numpy as np

from pinchloop.controller.belief.alignment import unit
from pinchloop.controller.belief.sampling import draw
from pinchloop.controller.kernels.arrays import ComplexArray, FloatArray, IntArray
from pinchloop.controller.kernels.jit import cis_turns, inline, kernel, subroutine
from pinchloop.controller.kernels.lanes import LANES, abs2, store
from pinchloop.controller.kernels.memory import empty
from pinchloop.controller.steering.ramps import INSTANTS, fit_ramps
from pinchloop.controller.steering.tracks import LOST_GAPS, Radios, Tracks, angle, cis, unsure_rad2

_SPACING = 0.36  # of the instants, in windows: they then stand for the whole of it
_SWEEPS, _FEWEST_SWEEPS = 32, 3
_MOST_WORK = 400_000
_POWERLESS_RAD2 = 1.0
_MEMORY_S = 0.1
_BLIND_RAD2 = 4.0
_DOUBT, _RATE = range(2)


@cache
def sweeps_and_work(count: int, users: int) -> tuple[int, int]:
    """A large rig gets fewer sweeps, and still converges over several packets from its last answer."""
    each = 60 + INSTANTS * (10 * count + 12 * users + 8 * count * users)
    sweeps = min(max(_MOST_WORK // each, _FEWEST_SWEEPS), _SWEEPS)
    return sweeps, 10_000 + (sweeps + 2) * each


@inline
def is_live(track: np.void, cell: int, radio: np.void) -> bool:
    """Whether the track is of the slot that its pinch is in, and recent."""
    return bool(
        (track["count"] > 0) & (track["cell"] == cell) & (radio["t_s"] - track["t_s"] <= LOST_GAPS * radio["period_s"])
    )


@kernel
def weigh(
    radios: Radios,
    tracks: Tracks,
    cells: IntArray,
    t_s: float,
    middle_s: float,
    window_s: float,
    sweeps: int,
    seed: int,
    normals: FloatArray,
    out: FloatArray,
) -> None:
    """cells: [M], where each pinch will be in the window, or -1; out: [3, K], each weight's re, im and Hz at `t_s`"""
    users, count = tracks.shape
    rows, known = empty((INSTANTS, count, users), np.complex128), empty((users, 2), np.float64)
    starts, spacing_s = empty((users, 2, LANES), np.float64), _SPACING * window_s
    found = empty((3, users), np.complex128)
    weights, turns, before = found[0], found[1], found[2]
    for k in range(users):
        radio = radios[k]
        strongest = _predict(radio, tracks[k], cells, middle_s, spacing_s, rows, k, known[k])
        # A start gives each waveguide a random phase, and each user that of the waveguide which hears them best.
        cos, sin = cis_turns(draw(normals, seed, strongest, 0))
        phase = unit(rows[1, strongest, k]).conjugate()
        store(starts, (k, 0), cos * phase.real - sin * phase.imag)
        store(starts, (k, 1), sin * phase.real + cos * phase.imag)
        before[k] = radio["weight"] * cis(radio["turn_rad_s"] * (middle_s - radio["weight_s"]))
        if abs2(before[k]):
            starts[k, 0, 0], starts[k, 1, 0] = before[k].real, before[k].imag
    fit_ramps(rows, starts, sweeps, weights, turns)
    # The combiner absorbs a phase or a turn that all users share. Keep the one, and take out the other.
    phase, turn = 0j, 0j
    for k in range(users):
        phase, turn = phase + before[k] * weights[k].conjugate(), turn + turns[k].conjugate()
    for k in range(users):
        radio, doubt_rad2 = radios[k], known[k, _DOUBT]
        if abs2(weights[k]):
            # Power is given up only for a phase that will be right: unweighted is the best that a blind user can do.
            size = abs2(weights[k]) ** (0.5 * max(1 - doubt_rad2 / _POWERLESS_RAD2, 0.0))
            weight = unit(weights[k] * phase if abs2(phase) else weights[k]) * min(size, 1 - 1e-9)
            radio["turn_rad_s"] = angle(turns[k] * unit(turn)) / spacing_s - known[k, _RATE]
            radio["jump_rad"] = max(math.sqrt(abs2(weight - before[k]) / abs2(weight)), 0.8 * radio["jump_rad"])
            radio["doubt_rad2"] += (min(doubt_rad2, _BLIND_RAD2) - radio["doubt_rad2"]) * min(window_s / _MEMORY_S, 0.5)
        else:
            weight = before[k]
        radio["weight"], radio["weight_s"] = weight, middle_s
        weight *= cis(radio["turn_rad_s"] * (t_s - middle_s))
        out[0, k], out[1, k], out[2, k] = weight.real, weight.imag, radio["turn_rad_s"] / (2 * math.pi)


@subroutine
def _predict(
    radio: np.void,
    own: Tracks,
    cells: IntArray,
    middle_s: float,
    spacing_s: float,
    rows: ComplexArray,
    k: int,
    known: FloatArray,
) -> int:
    """Fill user k's column, less their mean rate. Note that rate and their doubt. Returns their strongest waveguide."""
    power, rate, doubt_rad2, strongest, most = 1e-300, 0.0, 0.0, 0, 0.0
    for m in range(len(own)):
        track = own[m]
        if is_live(track, cells[m], radio):
            level2, ahead_s = track["level"] ** 2, middle_s - track["t_s"]
            power, rate = power + level2, rate + level2 * track["rate_rad_s"]
            doubt_rad2 += level2 * (unsure_rad2(track, ahead_s) + radio["drift_rad2_s"] * ahead_s)
            if level2 > most:
                strongest, most = m, level2
    known[_RATE], known[_DOUBT] = rate / power, doubt_rad2 / power
    for m in range(len(own)):
        track, middle, step = own[m], 0j, 0j
        if is_live(track, cells[m], radio):
            middle = cis(track["phase_rad"] + track["rate_rad_s"] * (middle_s - track["t_s"])) * track["level"]
            step = cis((track["rate_rad_s"] - known[_RATE]) * spacing_s)
        rows[0, m, k], rows[1, m, k], rows[2, m, k] = middle * step.conjugate(), middle, middle * step
    return strongest
