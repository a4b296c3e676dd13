"""The channel as the controller believes it to be: a gain for each entry, and how unsure its phase is."""

import math
from typing import NamedTuple

import numpy as np

from pinchloop.controller.belief.estimates import MODEL_RAD, UNKNOWN_RAD, UNSEEN_M
from pinchloop.controller.belief.measurements import FORGET_M
from pinchloop.controller.belief.model import WAVELENGTH, guided, modelled
from pinchloop.controller.belief.records import Entries, Records
from pinchloop.controller.belief.users import Users
from pinchloop.controller.kernels.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from pinchloop.controller.kernels.jit import kernel, subroutine
from pinchloop.controller.kernels.lanes import abs2
from pinchloop.controller.messages.incoming import Csi
from pinchloop.controller.radio.channel import slot_table

BLIND_RAD = 2.5
"""Beyond this spread a phase is as good as unknown."""
SHARP_RAD = 1.0
"""Within this spread a phase is worth searching on."""
KNOWN_RAD = 0.04
"""An error of phase that costs the optimum a few per cent."""


class Belief(NamedTuple):
    """Of some slots, all [..., K]. It shares nothing with the loop, so another thread may read it."""

    gain: ComplexArray
    """g·√P/σ"""
    spread_rad: FloatArray
    measured: IntArray
    """How many measurements the gain is the mean of; 0 where it is the model's."""


def reported_table(users: Users, sounded: bool = False) -> tuple[ComplexArray, bool]:
    """The table for the latest reports: the model, but for entries measured since their user's last position.

    sounded: the receiver vouches that nobody has moved, so every measured entry counts
    -> [M, L, K], and whether it is all of a piece: the model alone, or measurements alone that still hold
    """
    geometry = users.rig.geometry
    table = slot_table(geometry, users.reported_m, users.amplitude * users.records["level"])
    if not len(users.entries):
        return table, True
    flat = table.reshape(-1, len(users))
    return table, _overlay(users.records, users.entries, geometry.enabled.ravel(), users.wavenumber, sounded, flat)


def believe(users: Users, views: FloatArray, cells: IntArray) -> Belief:
    """views: `users.estimates`; cells: any shape, each waveguide·L + slot"""
    shape = cells.size, len(users)
    flat = Belief(np.empty(shape, np.complex128), np.empty(shape), np.empty(shape, np.int64))
    _believe(users.records, users.entries, views, users.guides, users.rig.geometry.slot_x_m, cells.ravel(), *flat)
    return Belief._make(part.reshape(*cells.shape, -1) for part in flat)


def measured_table(users: Users, now_s: float) -> Csi:
    """The table as an update: entries g·√P/σ with a noise of 1, and zero where none is measured."""
    shape = users.rig.geometry.enabled.shape
    belief = believe(users, users.estimates(now_s), np.arange(shape[0] * shape[1]).reshape(shape))
    return Csi(users.ids(), belief.gain * (belief.measured > 0), noise_var=np.ones(shape[0]))


def unknown_cells(users: Users, views: FloatArray) -> BoolArray:
    """The slots of which sounding would tell more. -> [M, L]"""
    unknown = np.zeros(users.rig.geometry.enabled.shape, np.bool_)
    for user, view in zip(users.records, views, strict=True):
        if view[MODEL_RAD] > KNOWN_RAD and not unknown.all():
            if user["row"] < 0:
                return np.ones_like(unknown)
            entries = users.entries[user["row"]].reshape(unknown.shape)
            moved_m = user["odometer_m"] - entries["odometer_m"] + view[UNSEEN_M]
            unknown |= (entries["count"] == 0) | (moved_m * users.wavenumber > KNOWN_RAD)
    return unknown


@kernel
def _overlay(
    records: Records, entries: Entries, enabled: BoolArray, wavenumber: float, sounded: bool, table: ComplexArray
) -> bool:
    measured = guessed = False
    for k in range(len(records)):
        user = records[k]
        for cell in range(len(table)):
            holds = False
            if not user["fix_count"]:
                table[cell, k] = 0
            if user["row"] >= 0:
                entry = entries[user["row"], cell]
                if entry["count"] and (sounded or entry["time_s"] >= user["fixes"][0, 0]):
                    gain = entry["mean"] if sounded else entry["latest"]
                    table[cell, k], measured = gain * user["turn"] * user["amplitude"], True
                    holds = (user["odometer_m"] - entry["odometer_m"]) * wavenumber < SHARP_RAD
            guessed |= enabled[cell] and not holds
    return not guessed if measured else True


@kernel
def _believe(
    records: Records,
    entries: Entries,
    views: FloatArray,
    guides: FloatArray,
    slot_x_m: FloatArray,
    cells: IntArray,
    gain: ComplexArray,
    spread_rad: FloatArray,
    measured: IntArray,
) -> None:
    for n in range(len(cells)):
        m, slot = divmod(cells[n], slot_x_m.shape[1])
        believe_row(
            records, entries, views, guides[m], slot_x_m[m, slot], cells[n], gain[n], spread_rad[n], measured[n]
        )


@subroutine
def believe_row(
    records: Records,
    entries: Entries,
    views: FloatArray,
    guide: FloatArray,
    x_m: float,
    cell: int,
    gain: ComplexArray,
    spread_rad: FloatArray,
    measured: IntArray,
) -> None:
    """One pinch's row: the model, but for measurements that are the better guide. x_m is NaN for a dark pinch, and
    `cell` negative for one that is in no slot."""
    wavenumber, (reach, turns) = 2 * math.pi / guide[WAVELENGTH], guided(guide, x_m)
    for k in range(len(records)):
        user, view = records[k], views[k]
        gain[k] = 0j if math.isnan(x_m) else modelled(guide, x_m, reach, turns, view)
        spread_rad[k], measured[k] = view[MODEL_RAD] if cell >= 0 else max(view[MODEL_RAD], UNKNOWN_RAD), 0
        if cell < 0 or user["row"] < 0 or not len(entries):
            continue
        entry = entries[user["row"], cell]
        moved_m = user["odometer_m"] - entry["odometer_m"] + view[UNSEEN_M]
        model_is_better = moved_m >= FORGET_M or spread_rad[k] < SHARP_RAD < moved_m * wavenumber
        if entry["count"] and not (model_is_better and user["fix_count"]):
            scale = user["turn"] * user["amplitude"]
            latest, mean = entry["latest"] * scale, entry["mean"] * scale
            is_noise = abs2(latest - mean) < 16 * user["noise"]
            gain[k], measured[k] = (mean, entry["count"]) if is_noise else (latest, 1)
            spread_rad[k] = moved_m * wavenumber
