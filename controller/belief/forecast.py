"""The error to expect, and a combiner that is safe to use, for the pinches as they stand.

A user's error of position δ turns their phase at a pinch by (2π/λ)·u·δ, where u points from the one to the other. So
each entry has a spread s, and the errors at two pinches have the correlation u·u′.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pinchloop.controller.belief.channels import SHARP_RAD, believe_row
from pinchloop.controller.belief.combining import ERRORS, combine
from pinchloop.controller.belief.estimates import COLUMNS, SIGMA, UNKNOWN_RAD, X, Y, Z, look
from pinchloop.controller.belief.model import GUIDE_Y, HEIGHT, WAVELENGTH, distance_m, guide_table
from pinchloop.controller.belief.records import Entries, Records
from pinchloop.controller.belief.sampling import NORMALS, absorb, clear, draw, lane_sum, mse_of
from pinchloop.controller.belief.users import Users
from pinchloop.controller.config.geometry import Geometry
from pinchloop.controller.kernels.arrays import ComplexArray, FloatArray, IntArray
from pinchloop.controller.kernels.jit import cis_turns, inline, kernel, subroutine
from pinchloop.controller.kernels.lanes import LANES, store
from pinchloop.controller.kernels.memory import empty
from pinchloop.controller.messages.state import Source
from pinchloop.controller.radio.mse import least_squares, set_column

_SAMPLES, _BASELINE_SAMPLES = 32, 256
_FULL_SIZE = 128  # M²·K up to which all of them are drawn. A larger rig's MSE varies less, so fewer serve.
_ONE_SAMPLE_SIZE = 2**15
_EXACT_RAD = 1e-3
_HELD = 0.6  # the root mean square of a combiner's age, in intervals of the CSI


class Forecast(NamedTuple):
    mse: float
    """The minimum MSE to expect: what a receiver gets that computes its own combiner from pilots."""
    weights: ComplexArray
    weights_mse: float
    """The MSE to expect from `weights`."""
    source: Source
    views: FloatArray
    """The users' estimates that it rests on."""


def forecast(users: Users, x_m: FloatArray, cells: IntArray, now_s: float) -> Forecast:
    """For unweighted users. The combiner is w = (E[HHᴴ] + I)⁻¹·E[H]·1: as spreads grow it goes to 0, and its MSE to K.

    x_m, cells: [M], from `Pinches.whereabouts`
    """
    weights, views = np.empty(len(users.guides), np.complex128), np.empty((len(users), COLUMNS))
    known = users.records, users.entries, users.guides, x_m, cells, float(now_s), users.smooth, not users.locked
    mse, weights_mse, from_csi, from_model = _expect(*known, _SAMPLES, NORMALS, weights, views)
    return Forecast(mse, weights, weights_mse, source_of(from_csi, from_model), views)


def source_of(from_csi: int, from_model: int) -> Source:
    return "model" if not from_csi else "mixed" if from_model else "csi"


def baselines(users: Users, now_s: float) -> tuple[float, float | None]:
    """The minimum MSE to expect with parked pinches, and with the fixed array if every user has a position."""
    parked, fixed = _baseline_rigs(users.rig.geometry)
    weights = np.empty(len(users.guides), np.complex128)

    def expect(entries: Entries, guides: FloatArray, x_m: FloatArray, cells: IntArray) -> float:
        known = users.records, entries, guides, x_m, cells, float(now_s), users.smooth, not users.locked
        return _expect(*known, _BASELINE_SAMPLES, NORMALS, weights, np.empty((len(users), COLUMNS)))[0]

    placed = users.records["fix_count"].all()
    return expect(users.entries, *parked), expect(users.entries[:0], *fixed) if placed else None


@lru_cache(maxsize=8)
def _baseline_rigs(geometry: Geometry) -> list[tuple[FloatArray, FloatArray, IntArray]]:
    """The guides, x and cells of the parked pinches, and of the array as pinches at the feeds of close waveguides."""
    count, slots = geometry.enabled.shape
    cells = np.arange(count) * slots + geometry.parked_slots()
    x_m, y_m = ((values.min() + values.max()) / 2 for values in (geometry.slot_x_m, geometry.y_m))
    across_m = (np.arange(count) - (count - 1) / 2) * geometry.wavelength_m / 2
    array = replace(geometry, y_m=y_m + across_m, feed_x_m=np.full(count, x_m))
    return [
        (guide_table(geometry), geometry.slot_x_m.take(cells), cells),
        (guide_table(array), array.feed_x_m, cells),
    ]


@kernel
def _expect(
    records: Records,
    entries: Entries,
    guides: FloatArray,
    x_m: FloatArray,
    cells: IntArray,
    now_s: float,
    smooth: bool,
    free: bool,
    samples: int,
    normals: FloatArray,
    weights: ComplexArray,
    views: FloatArray,
) -> tuple[float, float, int, int]:
    """Fills `weights` and `views`. Returns the two MSEs, and how many entries are fresh CSI and how many are not."""
    count, users = len(guides), len(records)
    errors = empty((count, users, ERRORS), np.float64)
    gain, spread_rad = empty((count, users), np.complex128), empty((count, users), np.float64)
    measured, lanes = empty((count, users), np.int64), empty((count + 2, users, 2, LANES), np.float64)
    covariance, columns = empty((count, count), np.complex128), empty((count + 1, 2, users + count), np.float64)
    row = empty((users,), np.complex128)
    for k in range(users):
        look(records[k], now_s, 2 * math.pi / guides[0, WAVELENGTH], smooth, views[k])
    exact, seed = True, int(now_s * 1e6) % 2**31  # so that no one set of draws biases a mean over time
    for m in range(count):
        believe_row(records, entries, views, guides[m], x_m[m], cells[m], gain[m], spread_rad[m], measured[m])
        _phase_errors(views, guides[m], m, x_m[m], spread_rad[m], errors[m])
        for k in range(users):
            exact = exact and (spread_rad[m, k] < _EXACT_RAD or gain[m, k] == 0)
    if (exact and not free) or count * count * users > _ONE_SAMPLE_SIZE:
        for m in range(count):
            for k in range(users):
                turned = 0.0 if exact else spread_rad[m, k] * normals.flat[(seed + m * users + k) % normals.size]
                turned += UNKNOWN_RAD * free * normals.flat[(seed // 2 + k) % normals.size]
                cos, sin = cis_turns(turned / (2 * math.pi))
                row[k] = gain[m, k] * complex(cos, sin) if turned else gain[m, k]
            set_column(columns, m, row)
        mse = least_squares(columns, users)
    else:
        mse = _sampled_mse(
            gain, errors, lanes, normals, seed, 1 if exact else sample_blocks(samples, count, users), free
        )
    from_csi = from_model = 0
    for m in range(count):
        covariance[m, m] = 1.0
        for k in range(users):
            fresh = measured[m, k] > 0 and spread_rad[m, k] < SHARP_RAD
            from_csi, from_model = from_csi + fresh, from_model + (cells[m] >= 0 and not fresh)
            covariance[m, m] += records[k]["noise"] / measured[m, k] if measured[m, k] else 0.0
            # The oscillators leave the least MSE alone, but turn away from a combiner while it is held.
            step_rad2 = records[k]["step_rad2"]
            turning_rad = _HELD * math.sqrt(step_rad2) * (1 + step_rad2 / 2)
            errors[m, k, 3] = UNKNOWN_RAD if free and not measured[m, k] else turning_rad
            spread_rad[m, k] = math.sqrt(spread_rad[m, k] ** 2 + errors[m, k, 3] ** 2)
            if cells[m] < 0:
                gain[m, k] = 0
    return min(mse, users), combine(gain, spread_rad, errors, covariance, columns, weights), from_csi, from_model


@inline
def sample_blocks(samples: int, count: int, users: int) -> int:
    return max(min(samples, samples * _FULL_SIZE // (count * count * users)) // LANES, 1)


@subroutine
def _phase_errors(
    views: FloatArray, guide: FloatArray, m: int, x_m: float, spread_rad: FloatArray, out: FloatArray
) -> None:
    """s·u for each user. For one with no position, the pinches are taken to lie on a cone. out: [K, ERRORS]"""
    for k in range(len(views)):
        view = views[k]
        if view[SIGMA] < 0 or math.isnan(x_m):
            cos, sin = cis_turns(0.382 * m)
            x, y, z, length = cos, sin, 1.0, math.sqrt(2.0)
        else:
            x, y, z = x_m - view[X], guide[GUIDE_Y] - view[Y], guide[HEIGHT] - view[Z]
            length = distance_m(guide, x_m, view)
        scale = spread_rad[k] / length
        out[k, 0], out[k, 1], out[k, 2] = x * scale, y * scale, z * scale


@subroutine
def _sampled_mse(
    gain: ComplexArray, errors: FloatArray, lanes: FloatArray, normals: FloatArray, seed: int, blocks: int, free: bool
) -> float:
    row, basis, total = lanes[0], lanes[1:], 0.0
    for block in range(blocks):
        clear(basis)
        for m in range(len(gain)):
            for k in range(len(row)):
                turned = draw(normals, seed, 3 * k, block) * errors[m, k, 0]
                for axis in range(1, 3):
                    turned = turned + draw(normals, seed, 3 * k + axis, block) * errors[m, k, axis]
                cos, sin = cis_turns(turned * (0.5 / math.pi))
                store(row, (k, 0), cos * gain[m, k].real - sin * gain[m, k].imag)
                store(row, (k, 1), sin * gain[m, k].real + cos * gain[m, k].imag)
            absorb(row, basis, m)
        total += lane_sum(mse_of(basis, len(gain), free), basis)
    return total / (blocks * LANES)
