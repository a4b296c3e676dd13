"""The error to expect under the published weights, and a combiner for the window in which they hold."""

import math

import numpy as np

from pinchloop.controller.belief.channels import believe_row
from pinchloop.controller.belief.combining import ERRORS, combine
from pinchloop.controller.belief.estimates import COLUMNS, UNKNOWN_RAD, look
from pinchloop.controller.belief.forecast import sample_blocks
from pinchloop.controller.belief.model import WAVELENGTH
from pinchloop.controller.belief.records import Entries, Records
from pinchloop.controller.belief.sampling import absorb, clear, draw, lane_sum, mse_of
from pinchloop.controller.kernels.arrays import ComplexArray, FloatArray, IntArray
from pinchloop.controller.kernels.jit import cis_turns, kernel
from pinchloop.controller.kernels.lanes import LANES, store
from pinchloop.controller.kernels.memory import empty
from pinchloop.controller.steering.tracks import Radios, Tracks, cis, unsure_rad2
from pinchloop.controller.steering.weights import is_live

_SAMPLES = 32
_RATE, _OWN, _SHARED = 0, 1, 3  # an entry's errors: its turning, its filter's, and its user's oscillator's


@kernel
def expect(
    radios: Radios,
    tracks: Tracks,
    records: Records,
    entries: Entries,
    guides: FloatArray,
    x_m: FloatArray,
    cells: IntArray,
    now_s: float,
    smooth: bool,
    delay_s: float,
    window_s: float,
    normals: FloatArray,
    weights: ComplexArray,
    views: FloatArray,
) -> tuple[float, float, int, int]:
    """As `forecast`'s kernel. A pinch that is lit but not followed counts with its believed levels and any phase."""
    users, count = tracks.shape
    gain, errors = empty((count, users), np.complex128), empty((count, users, ERRORS), np.float64)
    spread_rad, measured = empty((count, users), np.float64), empty((count, users), np.int64)
    lanes, covariance = empty((count + 2, users, 2, LANES), np.float64), empty((count, count), np.complex128)
    from_csi = from_model = 0
    for k in range(users):
        look(records[k], now_s, 2 * math.pi / guides[0, WAVELENGTH], smooth, views[k, :COLUMNS])
    for m in range(count):
        believe_row(records, entries, views, guides[m], x_m[m], cells[m], gain[m], spread_rad[m], measured[m])
        for k in range(users):
            radio, track, error = radios[k], tracks[k, m], errors[m, k]
            error[_RATE], error[_OWN], error[2], error[_SHARED] = 0.0, UNKNOWN_RAD, 0.0, 0.0
            if radio["weight"] != 0 and is_live(track, cells[m], radio):
                ahead_s = radio["weight_s"] - track["t_s"]
                gain[m, k] = cis(track["phase_rad"] + track["rate_rad_s"] * ahead_s) * track["level"]
                error[_RATE] = track["rate_rad_s"] + radio["turn_rad_s"]
                error[_OWN] = math.sqrt(max(unsure_rad2(track, ahead_s), 0.0))
                error[_SHARED] = math.sqrt(radio["drift_rad2_s"] * max(ahead_s, 0.0))
                from_csi += 1
            else:
                from_model += not math.isnan(x_m[m])
            gain[m, k] *= radio["weight"] if radio["weight"] != 0 else 1 + 0j
    total, blocks, seed = 0.0, sample_blocks(_SAMPLES, count, users), int(now_s * 1e6) % 2**31
    row, basis, period_s = lanes[0], lanes[1:], 0.0
    for k in range(users):
        period_s = max(period_s, radios[k]["period_s"])
    # How far an instant lies from the window's middle. Where packets are lost, some windows last much longer.
    age_s = math.sqrt(window_s**2 / 12 + 0.3 * window_s * max(window_s - period_s, 0.0))
    for block in range(blocks):
        clear(basis)
        off_s = draw(normals, seed, users, block) * age_s
        for m in range(count):
            for k in range(users):
                turned = off_s * errors[m, k, _RATE] + draw(normals, seed, k, block) * errors[m, k, _SHARED]
                turned = turned + draw(normals, seed, 1 + (m + 1) * users + k, block) * errors[m, k, _OWN]
                cos, sin = cis_turns(turned * (0.5 / math.pi))
                store(row, (k, 0), cos * gain[m, k].real - sin * gain[m, k].imag)
                store(row, (k, 1), sin * gain[m, k].real + cos * gain[m, k].imag)
            absorb(row, basis, m)
        total += lane_sum(mse_of(basis, count, False), basis)
    for m in range(count):
        covariance[m, m] = 1.0
        for k in range(users):
            error = errors[m, k]  # the combiner is used from now on, while older weights still hold
            error[_RATE] *= delay_s + window_s / 2
            error[_SHARED] = math.sqrt(error[_SHARED] ** 2 + (1.5 * radios[k]["jump_rad"]) ** 2)
            spread_rad[m, k] = math.sqrt(error[_RATE] ** 2 + error[_OWN] ** 2 + error[_SHARED] ** 2)
            error[_OWN] = 0.0  # no other entry shares it
            if cells[m] < 0:
                gain[m, k] = 0
    columns = empty((count + 1, 2, users + count), np.float64)
    return (
        total / (blocks * LANES),
        combine(gain, spread_rad, errors, covariance, columns, weights),
        from_csi,
        from_model,
    )
