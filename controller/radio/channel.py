"""The line-of-sight channel from each user, through a pinch, to its waveguide's feed.

With d the distance from user to pinch and s that from pinch to feed,
g = 10^(−κs/20) · λ/(4πd) · exp(−2πj·(d + n·s)/λ). Tables and rows hold g·√P/σ.
"""

import math
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pinchloop.controller.config.geometry import Geometry
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.inputs.limits import MAX_COORDINATE_M, MAX_TABLE_ENTRIES, MAX_USERS
from pinchloop.controller.kernels.arrays import ComplexArray, FloatArray
from pinchloop.controller.kernels.jit import cis_turns, inline, kernel, plain
from pinchloop.controller.kernels.lanes import LANES, at_least, load, scatter, sqrt, store
from pinchloop.controller.kernels.memory import empty
from pinchloop.controller.radio.mse import numbers

if TYPE_CHECKING:
    from pinchloop.controller.config.rig import Rig

NEAREST_M = 0.001
"""A user nearer to a pinch than this counts as this far away, which keeps 1/d finite."""
_LOWEST_DBM, _HIGHEST_DBM = -200, 100


def channel_table(rig: "Rig", users: ArrayLike, power_dbm: ArrayLike | None = None) -> ComplexArray:
    """g·√P/σ from every user to every slot. The rows of disabled slots are zero.

    users: metres, [K, 2] or [K, 3]; power_dbm: one or [K], by default the rig's -> [M, L, K]
    """
    try:
        geometry = rig.geometry
    except AttributeError:
        raise InputError(f"rig is a {type(rig).__name__}. Give pinchloop.Rig() or pinchloop.Rig.load(path).") from None
    given = numbers(users, "users", "fiu")
    shape = given.shape
    if len(shape) != 2 or not 2 <= shape[1] <= 3 or not shape[0]:
        raise InputError(f"users has shape {shape}. Give [x, y] or [x, y, z] for each of one or more users.")
    if shape[0] > MAX_USERS:
        raise InputError(f"There are {shape[0]} users. The limit is {MAX_USERS}.")
    if shape[0] * geometry.enabled.size > MAX_TABLE_ENTRIES:
        raise InputError(
            f"{shape[0]} users at {geometry.enabled.size:,} slots pass the limit of {MAX_TABLE_ENTRIES:,} "
            "table entries. Use fewer users or slots."
        )
    if power_dbm is None:
        radio = rig.radio
        amplitude = _equal_amplitudes(radio.user_power_dbm - radio.noise_dbm, shape[0])
    else:
        amplitude = amplitudes(rig, _checked_powers(power_dbm, shape[0]))
    slots, guides, count, length = prepared(geometry)
    table = np.empty((count, length, shape[0]), np.complex128)
    if not _fill_table(slots, guides, plain(given, np.float64), amplitude, table):
        k = int(np.abs(given.astype(np.float64)).max(axis=1).argmax())
        raise InputError(f"users[{k}] is {given[k].tolist()}. Give finite metres, within {MAX_COORDINATE_M:,.0f} m.")
    return table


def amplitudes(rig: "Rig", power_dbm: ArrayLike) -> FloatArray:
    """√P/σ. Unchecked.

    power_dbm: [K] -> [K]
    """
    return 10.0 ** ((np.asarray(power_dbm, np.float64) - rig.radio.noise_dbm) / 20)


def slot_table(geometry: Geometry, users_xyz: FloatArray, amplitude: FloatArray) -> ComplexArray:
    """`channel_table` with no check of shapes. Users may stand anywhere that is finite.

    users_xyz: [K, 3]; amplitude: [K] -> [M, L, K]
    """
    slots, guides, count, length = prepared(geometry)
    table = np.empty((count, length, len(amplitude)), np.complex128)
    _fill_table(slots, guides, plain(users_xyz, np.float64), plain(amplitude, np.float64), table)
    return table


def pinch_rows(geometry: Geometry, x_m: FloatArray, users_xyz: FloatArray, amplitude: FloatArray) -> ComplexArray:
    """Rows for pinches anywhere along their waveguides. One whose x is NaN is dark: its row is zero. Unchecked.

    x_m: [N, M]; users_xyz: [N, K, 3]; amplitude: [K] -> [N, M, K]
    """
    gain, turns = _guided(geometry, np.abs(x_m - geometry.feed_x_m))
    return _rows(geometry, x_m, geometry.y_m, gain, turns, users_xyz, amplitude)


def fixed_array_rows(geometry: Geometry, users_xyz: FloatArray, amplitude: FloatArray) -> ComplexArray:
    """Rows for the baseline: M antennas half a wavelength apart along y, over the middle of the rig. Unchecked.

    users_xyz: [N, K, 3]; amplitude: [K] -> [N, M, K]
    """
    count = len(geometry.y_m)
    x_m = np.full((len(users_xyz), count), (geometry.slot_x_m.min() + geometry.slot_x_m.max()) / 2)
    y_m = (geometry.y_m.min() + geometry.y_m.max() + (np.arange(count) - (count - 1) / 2) * geometry.wavelength_m) / 2
    gain, turns = _guided(geometry, np.zeros_like(x_m))
    return _rows(geometry, x_m, y_m, gain, turns, users_xyz, amplitude)


def _checked_powers(power_dbm: ArrayLike, users: int) -> FloatArray:
    powers = numbers(power_dbm, "power_dbm", "fiu").astype(np.float64)
    if powers.shape not in ((), (users,)):
        raise InputError(f"power_dbm has shape {powers.shape}. Give one number, or one for each of {users} users.")
    if not _LOWEST_DBM <= powers.min() <= powers.max() <= _HIGHEST_DBM:
        raise InputError(f"power_dbm is not finite, or out of range. Give {_LOWEST_DBM} to {_HIGHEST_DBM} dBm.")
    return np.full(users, powers)


@lru_cache(maxsize=64)
def _equal_amplitudes(snr_db: float, users: int) -> FloatArray:
    return np.full(users, 10.0 ** (snr_db / 20))


def _guided(geometry: Geometry, to_feed_m: FloatArray) -> tuple[FloatArray, FloatArray]:
    """What does not depend on the user: the gain but for 1/d, and the phase in turns but for −d/λ."""
    gain = np.exp(to_feed_m * (-geometry.loss_db_per_m * math.log(10) / 20)) * (geometry.wavelength_m / (4 * math.pi))
    return gain, to_feed_m * (-geometry.effective_index / geometry.wavelength_m)


@lru_cache(maxsize=8)
def prepared(geometry: Geometry) -> tuple[FloatArray, FloatArray, int, int]:
    """Each slot's x, gain and turns, [M, blocks, 3, LANES]; each waveguide's y, z and 1/λ, [M, 3]; M; and L."""
    count, length = geometry.enabled.shape
    gain, turns = _guided(geometry, np.abs(geometry.slot_x_m - geometry.feed_x_m[:, None]))
    slots = np.stack([geometry.slot_x_m, gain * geometry.enabled, turns])
    padded = np.pad(slots, [(0, 0), (0, 0), (0, -length % LANES)], mode="edge").reshape(3, count, -1, LANES)
    guides = np.array([[y, geometry.height_m, 1 / geometry.wavelength_m] for y in geometry.y_m])
    return padded.transpose(1, 2, 0, 3).copy(), guides, count, length


def _rows(
    geometry: Geometry,
    x_m: FloatArray,
    y_m: FloatArray,
    gain: FloatArray,
    turns: FloatArray,
    users_xyz: FloatArray,
    amplitude: FloatArray,
) -> ComplexArray:
    rows = np.empty((*gain.shape, len(amplitude)), np.complex128)
    x_m, y_m, gain, turns, users_xyz, amplitude = (
        plain(array, np.float64) for array in (x_m, y_m, gain, turns, users_xyz, amplitude)
    )
    _fill_rows(x_m, y_m, geometry.height_m, 1 / geometry.wavelength_m, gain, turns, users_xyz, amplitude, rows)
    return rows


@inline
def off_axis(users: FloatArray, k: int, y_m: float, z_m: float) -> float:
    """The square of user k's distance from a waveguide's line."""
    across, down = y_m - users[k, 1], z_m - users[k, 2] if users.shape[1] > 2 else z_m
    return float(across * across + down * down)


@inline
def polar(along: Any, aside: Any, gain: Any, turns: Any, per_m: float, noted: FloatArray, place: int) -> None:
    """Note lanes of the table's sizes and phases, for `entry`. Two short loops keep the CPU busier than one long one.

    noted: [N, 2, LANES]
    """
    distance = sqrt(at_least(along * along + aside, NEAREST_M**2))
    store(noted, (place, 0), gain / distance)
    store(noted, (place, 1), turns - distance * per_m)


@inline
def entry(noted: FloatArray, place: int) -> tuple[Any, Any]:
    """Lanes of the table's real and imaginary parts."""
    size, (cos, sin) = load(noted, (place, 0)), cis_turns(load(noted, (place, 1)))
    return size * cos, size * sin


@kernel
def _fill_table(
    slots: FloatArray, guides: FloatArray, users: FloatArray, amplitude: FloatArray, table: ComplexArray
) -> bool:
    """Returns whether every coordinate is within the limit, which is far cheaper to ask here than in NumPy."""
    count, length, total = table.shape
    # Lanes hold slots, or users where they fill them: then the stores are in order, which large tables need.
    in_lanes = total - total % LANES
    group, noted = empty((3, LANES), np.float64), empty((LANES, 2, LANES), np.float64)
    by_user = table.reshape(count * length, total, 1)
    for m in range(count):
        y, z, per_m = guides[m, 0], guides[m, 1], guides[m, 2]
        for first in range(0, in_lanes, LANES):
            for lane in range(LANES):
                group[0, lane], group[1, lane] = users[first + lane, 0], off_axis(users, first + lane, y, z)
                group[2, lane] = amplitude[first + lane]
            xs, squares, sizes = load(group, (0,)), load(group, (1,)), load(group, (2,))
            for block in range(slots.shape[1]):
                for lane in range(min(LANES, length - block * LANES)):
                    x, gain, turns = slots[m, block, 0, lane], slots[m, block, 1, lane], slots[m, block, 2, lane]
                    polar(x - xs, squares, gain * sizes, turns, per_m, noted, lane)
                for lane in range(min(LANES, length - block * LANES)):
                    real, imaginary = entry(noted, lane)
                    scatter(by_user, (m * length + block * LANES + lane, first, 0), real, imaginary)
        for block in range(slots.shape[1]):
            xs, gains, phases = load(slots, (m, block, 0)), load(slots, (m, block, 1)), load(slots, (m, block, 2))
            for k in range(in_lanes, total):
                aside = off_axis(users, k, y, z)
                polar(xs - users[k, 0], aside, gains * amplitude[k], phases, per_m, noted, k - in_lanes)
            for k in range(in_lanes, total):
                real, imaginary = entry(noted, k - in_lanes)
                scatter(table, (m, block * LANES, k), real, imaginary)
    within = True
    for coordinate in users.flat:
        within &= bool(abs(coordinate) <= MAX_COORDINATE_M)
    return within


@kernel
def _fill_rows(
    x_m: FloatArray,
    y_m: FloatArray,
    z_m: float,
    per_m: float,
    gain: FloatArray,
    turns: FloatArray,
    users: FloatArray,
    amplitude: FloatArray,
    rows: ComplexArray,
) -> None:
    for n in range(rows.shape[0]):
        for m in range(rows.shape[1]):
            dark = math.isnan(x_m[n, m])
            for k in range(rows.shape[2]):
                along, across, down = x_m[n, m] - users[n, k, 0], y_m[m] - users[n, k, 1], z_m - users[n, k, 2]
                distance = sqrt(max(along * along + across * across + down * down, NEAREST_M**2))
                cos, sin = cis_turns(turns[n, m] - distance * per_m)
                size = gain[n, m] * amplitude[k] / distance
                rows[n, m, k] = 0j if dark else complex(size * cos, size * sin)
