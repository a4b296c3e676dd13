"""Takes the oscillators' phases out of CSI, so that packets can be compared and kept in one table.

A packet has an unknown phase for each user, the same on every waveguide. Locked users share it. Each user's entries
are kept in a frame of their own, and `turn` leads from there to the receiver's phase in the latest packet.
"""

import math

import numpy as np

from pinchloop.controller.belief.records import Entries, Records
from pinchloop.controller.kernels.arrays import BoolArray, ComplexArray, IntArray
from pinchloop.controller.kernels.jit import inline, subroutine
from pinchloop.controller.kernels.lanes import abs2

LOST_RAD = 5.0
_ALIKE = math.cos(0.15)  # two users' steps in phase that may be the same step
_LEAST_SHARE = 0.05
_TINY = 1e-300


@inline
def comparable(entry: np.void, user: np.void) -> bool:
    """Whether an entry was measured since the user last moved, and in their present frame."""
    return bool((entry["count"] > 0) & (entry["time_s"] >= user["changed_s"]) & (entry["time_s"] >= user["linked_s"]))


@inline
def unit(value: complex) -> complex:
    size = math.sqrt(abs2(value))
    return value * (1 / size) if size > _TINY else 1 + 0j


@subroutine
def align_each(known: Entries, user: np.void, cells: IntArray, gains: ComplexArray, now_s: float) -> bool:
    """Turn one user by the entries that are known already. False if there are none, and a new frame must begin."""
    overlap, power, blur, noise = 0j, 0.0, 0.0, user["noise"] / user["amplitude"] ** 2
    for n in range(len(cells)):
        entry = known[cells[n]]
        if comparable(entry, user):
            level = abs2(entry["mean"])
            weight = 1 / (1 + (1 + 2 * entry["blur"] * level / (noise + _TINY)) / entry["count"])
            overlap += gains[n] * entry["mean"].conjugate() * weight
            power, blur = power + level * weight, blur + entry["blur"] * level * weight
    if power <= _TINY:
        user["linked_s"], user["blur"] = now_s, 0.0
        return False
    user["blur"] = (noise / 2 + blur) / power
    _turn(user, overlap * user["turn"].conjugate(), 0.0, now_s)
    return True


@subroutine
def align_together(
    records: Records,
    entries: Entries,
    columns: IntArray,
    cells: IntArray,
    returning: BoolArray,
    gains: ComplexArray,
    now_s: float,
) -> None:
    """Turn locked users by the step that most of those who are still agree on. gains: [U, N]

    No MSE depends on the phase of a row. So a row that is `returning` to a slot, with the receiver's phase since then
    unknown, turns the kept entries instead.
    """
    for u in range(len(columns)):
        user = records[columns[u]]
        overlap, before, after = 0j, 0.0, 0.0
        for n in range(len(cells)):
            entry = entries[user["row"], cells[n]]
            if comparable(entry, user) and not returning[n]:
                overlap += gains[u, n] * (entry["mean"] * user["turn"]).conjugate()
                before, after = before + abs2(entry["mean"]), after + abs2(gains[u, n])
        noise = 6 * len(cells) * user["noise"] / user["amplitude"] ** 2
        still = before + after - 2 * math.sqrt(abs2(overlap)) < 0.01 * before + noise
        user["vote"] = overlap * user["amplitude"] ** 2 if still else 0j
    step, most = 0j, 0.0
    for u in range(min(len(columns), 16)):
        own, total, votes = records[columns[u]]["vote"], 0j, 0.0
        for v in range(len(columns)):
            other = records[columns[v]]["vote"]
            if (other * own.conjugate()).real > _ALIKE * math.sqrt(abs2(other) * abs2(own)):
                total, votes = total + other, votes + 1
        votes += 0.25 * unit(total).real * (votes > 0)  # of equals, the least step
        if votes > most:
            step, most = total, votes
    for u in range(len(columns)):
        user = records[columns[u]]
        _turn(user, step, user["noise"] / (2 * math.sqrt(abs2(step)) + _TINY), now_s)
    for n in range(len(cells)):
        if returning[n]:
            overlap = 0j
            for u in range(len(columns)):
                user = records[columns[u]]
                entry = entries[user["row"], cells[n]]
                if comparable(entry, user):
                    overlap += gains[u, n] * (entry["mean"] * user["turn"]).conjugate() * user["amplitude"] ** 2
            for u in range(len(columns)):
                entries[records[columns[u]]["row"], cells[n]]["mean"] *= unit(overlap)


@subroutine
def _turn(user: np.void, step: complex, noise_rad2: float, now_s: float) -> None:
    """Steps that noise alone would explain are followed slowly, so that a steady receiver's CSI is averaged."""
    step_rad = math.atan2(step.imag, step.real) if abs2(step) else 0.0
    if now_s > user["measured_s"] > -np.inf:
        user["step_rad2"] += 0.1 * (step_rad**2 - user["step_rad2"])
    step_rad *= max(1 - 2 * noise_rad2 / max(user["step_rad2"], step_rad**2 / 6, _TINY), _LEAST_SHARE)
    user["turn"] = unit(user["turn"] * complex(math.cos(step_rad), math.sin(step_rad)))
