"""Takes in CSI, and tells from it how far each user has moved.

While new CSI agrees with the old, nobody has moved. Each user has an odometer that runs when it does not, and an
entry's trust fades with the distance on the odometer since it was measured.
"""

import math

import numpy as np

from pinchloop.controller.belief.alignment import LOST_RAD, align_each, align_together, comparable
from pinchloop.controller.belief.estimates import AGREES_RAD, SIGMA, X, Y, look, strayed_m
from pinchloop.controller.belief.model import WAVELENGTH
from pinchloop.controller.belief.model_errors import learn_level, learn_misfit
from pinchloop.controller.belief.noise_floor import steady_noise
from pinchloop.controller.belief.records import Entries, Records
from pinchloop.controller.kernels.arrays import ComplexArray, FloatArray, IntArray
from pinchloop.controller.kernels.jit import kernel, subroutine
from pinchloop.controller.kernels.lanes import abs2
from pinchloop.controller.kernels.memory import empty

FORGET_M = 0.5
"""After this much motion even an entry's level is no guide."""
_MAX_NOISE = 1.0  # what a single pilot symbol gives
_NOISE_SAMPLES = 50


@kernel
def measure(
    records: Records,
    entries: Entries,
    floors: Records,
    guides: FloatArray,
    slot_x_m: FloatArray,
    heard: ComplexArray,
    noise_var: FloatArray,
    columns: IntArray,
    cells: IntArray,
    gains: ComplexArray,
    views: FloatArray,
    now_s: float,
    smooth: bool,
    locked: bool,
) -> int:
    """Take in CSI, and return for how many users it is a surprise: their first, or a change after calm.

    floors: [M], of `noise_floor`; slot_x_m: [M, L]
    heard: [M, U], or [M·L, U] for a whole table; noise_var: [M], or empty; then a `Packet`, which it completes
    """
    surprises, whole = 0, len(cells) == entries.shape[1]
    wavenumber, calibrated = 2 * math.pi / guides[0, WAVELENGTH], not len(noise_var)
    aligned, returning = empty((len(cells),), np.complex128), empty((len(cells),), np.bool_)
    for k in range(len(records)):
        look(records[k], now_s, wavenumber, smooth, views[k])
    sigma = 1.0
    for n in range(len(cells)):
        m, slot = divmod(cells[n], slot_x_m.shape[1])
        row = heard[n if whole else m]
        returning[n] = not whole and floors[m]["cell"] != cells[n]
        if not (whole and slot):
            sigma = 1.0 if calibrated else math.sqrt(steady_noise(floors[m], row, cells[n], noise_var[m]))
            floors[m]["cell"] = cells[n]
        for u in range(len(columns)):
            gains[u, n] = row[u] * (1.0 if calibrated else 1 / (records[columns[u]]["amplitude"] * sigma))
    if locked:
        align_together(records, entries, columns, cells, returning, gains, now_s)
    for u in range(len(columns)):
        user, view = records[columns[u]], views[columns[u]]
        known = entries[user["row"]]
        if not locked:
            user["misfit"] = 2.0  # the model's phases are in another frame
            if not align_each(known, user, cells, gains[u], now_s):
                user["odometer_m"] += LOST_RAD / wavenumber
        for n in range(len(cells)):
            aligned[n] = gains[u, n] * user["turn"].conjugate()
        changed_s, calm = user["changed_s"], user["steady_s"] > 0 or not user["noise_samples"]
        if user["measured_s"] == -np.inf:
            user["measured_s"] = user["changed_s"] = now_s
        moved_m = strayed_m(user, view, now_s, wavenumber)
        count, power, residual, level_residual, expected, blur = _compare(known, user, cells, aligned)
        agrees = False
        if count:
            if not user["doubted"]:
                _learn_noise(user, level_residual / count)
            noise = user["noise"] * expected
            tolerance = noise * (1 + 5 / math.sqrt(count) + 3 / count) + 12 * blur
            agrees = residual <= AGREES_RAD**2 * power + tolerance
            if agrees:
                user["doubted"], user["steady_s"], moved_m = False, now_s - user["changed_s"], 0.0
            elif user["steady_s"] > 0 and not user["doubted"] and not whole:
                user["doubted"] = True
            else:
                change_rad = math.sqrt(max(residual - noise, 0.0) / (power + 1e-300))
                change_m = (change_rad if change_rad < 1 else LOST_RAD) / wavenumber
                _note_change(user, change_m, now_s)
                moved_m = max(moved_m, FORGET_M if level_residual > 0.1 * power + tolerance else change_m)
        surprises += calm and user["changed_s"] != changed_s
        user["odometer_m"] += moved_m
        user["measured_s"] = now_s
        user["anchor_m"][0], user["anchor_m"][1], user["anchor_m"][2] = view[X], view[Y], view[SIGMA]
        _store(known, user, cells, aligned, agrees, wavenumber)
        if not calibrated and view[SIGMA] >= 0:
            learn_level(user, view, cells, gains[u], guides, slot_x_m)
        if whole:
            user["table_s"] = now_s
        elif locked and view[SIGMA] >= 0 and agrees:
            learn_misfit(user, view, cells, gains[u], guides, slot_x_m, wavenumber)
    return surprises


@subroutine
def _compare(
    known: Entries, user: np.void, cells: IntArray, gains: ComplexArray
) -> tuple[int, float, float, float, float, float]:
    """Against the entries measured since the last change: their number and power, the power of the difference and of
    the difference in level, what the difference's would be for noise of variance 1, and what their blur adds to it."""
    count, power, residual, level_residual, expected, blur = 0, 0.0, 0.0, 0.0, 0.0, 0.0
    for n in range(len(cells)):
        entry = known[cells[n]]
        if comparable(entry, user):
            old, share = entry["mean"], 1 + 1 / entry["count"]
            count, power, expected = count + 1, power + abs2(old), expected + share
            residual, blur = residual + abs2(gains[n] - old), blur + abs2(old) * entry["blur"]
            level_residual += 2 * (math.sqrt(abs2(gains[n])) - math.sqrt(abs2(old))) ** 2 / share
    scale = user["amplitude"] ** 2
    return count, power * scale, residual * scale, level_residual * scale, expected, blur * scale


@subroutine
def _learn_noise(user: np.void, sample: float) -> None:
    """Levels hardly change with small motion, so their differences show the noise. A lone large one is a jump."""
    capped = min(sample, 6 * max(user["noise"], user["last_noise"]), _MAX_NOISE)
    user["noise_samples"] += 1
    user["noise"] += (capped - user["noise"]) / min(max(user["noise_samples"] - 1, 1), _NOISE_SAMPLES)
    user["last_noise"] = sample


@subroutine
def _note_change(user: np.void, change_m: float, now_s: float) -> None:
    speeds = user["speeds_m_s"]
    speed_m_s = change_m / max(now_s - user["changed_s"], 1e-4)
    # After calm, a large change is a jump or the start of a walk. The next measurement tells which.
    sudden = user["steady_s"] > 0 and speed_m_s > 10 * speeds[0]
    speeds[1], speeds[0] = 0.0 if sudden else speeds[0], speed_m_s
    user["doubted"], user["changed_s"], user["steady_s"] = False, now_s, 0.0


@subroutine
def _store(
    known: Entries, user: np.void, cells: IntArray, gains: ComplexArray, agrees: bool, wavenumber: float
) -> None:
    for n in range(len(cells)):
        entry = known[cells[n]]
        holds = entry["count"] > 0 and (user["odometer_m"] - entry["odometer_m"]) * wavenumber < AGREES_RAD
        if holds and agrees and comparable(entry, user):
            entry["count"] += 1
            entry["mean"] += (gains[n] - entry["mean"]) * (1 / entry["count"])
        elif not (holds and user["doubted"] and entry["count"] > 1):  # a mean outlasts one doubtful measurement
            entry["mean"], entry["count"], entry["blur"] = gains[n], 1, user["blur"] if agrees else 0.0
        entry["latest"], entry["odometer_m"], entry["time_s"] = gains[n], user["odometer_m"], user["measured_s"]
