"""Takes in CSI, and tells from it how far each user has moved.

While new CSI agrees with the old, nobody has moved. Each user has an odometer that runs when it does not, and an
entry's trust fades with the distance on the odometer since it was measured.
"""

import math

import numpy as np

from pinchloop.controller.belief.estimates import AGREES_RAD, SIGMA, X, Y, strayed_m
from pinchloop.controller.belief.model import guided, modelled
from pinchloop.controller.belief.records import Entries, Records
from pinchloop.controller.kernels.arrays import ComplexArray, FloatArray, IntArray
from pinchloop.controller.kernels.jit import kernel, subroutine
from pinchloop.controller.kernels.lanes import abs2

FORGET_M = 0.5
"""After this much motion even an entry's level is no guide."""
_LOST_RAD = 5.0
_MAX_NOISE = 1.0  # what a single pilot symbol gives
_NOISE_SAMPLES = 50
_CLAIMS_RAD = 0.7  # a model that is sharper than this can be caught out


@kernel
def measure(
    records: Records,
    entries: Entries,
    views: FloatArray,
    columns: IntArray,
    cells: IntArray,
    gains: ComplexArray,
    guides: FloatArray,
    slot_x_m: FloatArray,
    now_s: float,
    wavenumber: float,
) -> int:
    """Take in a CSI update, and return for how many users it is a surprise: their first, or a change after calm.

    views: `estimates`; columns: [U], the update's users; cells: [N]; gains: [U, N]; slot_x_m: [M, L]
    """
    surprises, whole = 0, len(cells) == entries.shape[1]
    for u in range(len(columns)):
        user, view = records[columns[u]], views[columns[u]]
        known = entries[user["row"]]
        changed_s, calm = user["changed_s"], user["steady_s"] > 0 or not user["noise_samples"]
        if user["measured_s"] == -np.inf:
            user["measured_s"] = user["changed_s"] = now_s
        moved_m = strayed_m(user, view, now_s, wavenumber)
        count, power, residual, level_residual, expected = _compare(known, user, cells, gains[u])
        agrees = False
        if count:
            if not user["doubted"]:
                _learn_noise(user, level_residual / count)
            noise = user["noise"] * expected
            tolerance = noise * (1 + 5 / math.sqrt(count) + 3 / count)
            agrees = residual <= AGREES_RAD**2 * power + tolerance
            if agrees:
                user["doubted"], user["steady_s"], moved_m = False, now_s - user["changed_s"], 0.0
            elif user["steady_s"] > 0 and not user["doubted"] and not whole:
                user["doubted"] = True
            else:
                change_rad = math.sqrt(max(residual - noise, 0.0) / (power + 1e-300))
                change_m = (change_rad if change_rad < 1 else _LOST_RAD) / wavenumber
                _note_change(user, change_m, now_s)
                moved_m = max(moved_m, FORGET_M if level_residual > 0.1 * power + tolerance else change_m)
        surprises += calm and user["changed_s"] != changed_s
        user["odometer_m"] += moved_m
        user["measured_s"] = now_s
        user["anchor_m"][0], user["anchor_m"][1], user["anchor_m"][2] = view[X], view[Y], view[SIGMA]
        _store(known, user, cells, gains[u], agrees, wavenumber)
        if whole:
            user["table_s"] = now_s
        elif view[SIGMA] >= 0 and view[SIGMA] * wavenumber < _CLAIMS_RAD and agrees:
            _test_model(user, view, cells, gains[u], guides, slot_x_m, wavenumber)
    return surprises


@subroutine
def _compare(
    known: Entries, user: np.void, cells: IntArray, gains: ComplexArray
) -> tuple[int, float, float, float, float]:
    """Against the entries measured since the last change: their number and power, the power of the difference and of
    the difference in level, and what the difference's would be for noise of variance 1."""
    count, power, residual, level_residual, expected = 0, 0.0, 0.0, 0.0, 0.0
    for n in range(len(cells)):
        entry = known[cells[n]]
        if entry["count"] > 0 and entry["time_s"] >= user["changed_s"]:
            old, share = entry["mean"], 1 + 1 / entry["count"]
            count, power, expected = count + 1, power + abs2(old), expected + share
            residual += abs2(gains[n] - old)
            level_residual += 2 * (math.sqrt(abs2(gains[n])) - math.sqrt(abs2(old))) ** 2 / share
    scale = user["amplitude"] ** 2
    return count, power * scale, residual * scale, level_residual * scale, expected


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
        if holds and agrees and entry["time_s"] >= user["changed_s"]:
            entry["count"] += 1
            entry["mean"] += (gains[n] - entry["mean"]) * (1 / entry["count"])
        elif not (holds and user["doubted"] and entry["count"] > 1):  # a mean outlasts one doubtful measurement
            entry["mean"], entry["count"] = gains[n], 1
        entry["latest"], entry["odometer_m"], entry["time_s"] = gains[n], user["odometer_m"], user["measured_s"]


@subroutine
def _test_model(
    user: np.void,
    view: FloatArray,
    cells: IntArray,
    gains: ComplexArray,
    guides: FloatArray,
    slot_x_m: FloatArray,
    wavenumber: float,
) -> None:
    """Where the model claims a phase and the receiver finds another, the rig file is off for the other slots too."""
    power = residual = 0.0
    for n in range(len(cells)):
        m, slot = divmod(cells[n], slot_x_m.shape[1])
        gain, turns = guided(guides[m], slot_x_m[m, slot])
        model = modelled(guides[m], slot_x_m[m, slot], gain, turns, view)
        power += abs2(model)
        residual += abs2(gains[n] * user["amplitude"] - model) - 2 * user["noise"]  # noise alone must not convict
    misfit = min(residual / (power + 1e-300), 2.0) - (wavenumber * view[SIGMA]) ** 2
    user["misfit"] += (misfit - user["misfit"]) * (0.5 if misfit > user["misfit"] + 0.01 else 0.05)
