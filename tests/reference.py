"""The paper's equations in plain NumPy, by direct solves. Slow, and shares no code with the product."""

import itertools

import numpy as np


def _free_space(antennas, users, wavelength_m):
    users = np.asarray(users, float)
    users = np.pad(users, [(0, 0), (0, 3 - users.shape[1])])
    distance = np.linalg.norm(antennas[..., None, :] - users, axis=-1)
    return wavelength_m / (4 * np.pi * distance) * np.exp(-2j * np.pi * distance / wavelength_m)


def _amplitude(rig, power_dbm):
    power_dbm = rig.radio.user_power_dbm if power_dbm is None else np.asarray(power_dbm, float)
    return np.sqrt(10 ** (power_dbm / 10) / 10 ** (rig.radio.noise_dbm / 10))


def pinch_table(rig, x_m, users, power_dbm=None):
    """g·√P/σ for pinches at x_m [M, L] -> [M, L, K]."""
    geometry = rig.geometry
    pinches = np.stack(np.broadcast_arrays(x_m, geometry.y_m[:, None], geometry.height_m), axis=-1)
    to_feed = abs(x_m - geometry.feed_x_m[:, None])
    guided = 10 ** (-geometry.loss_db_per_m * to_feed / 20) * np.exp(
        -2j * np.pi * to_feed * geometry.effective_index / geometry.wavelength_m
    )
    return guided[..., None] * _free_space(pinches, users, geometry.wavelength_m) * _amplitude(rig, power_dbm)


def channel_table(rig, users, power_dbm=None):
    return pinch_table(rig, rig.geometry.slot_x_m, users, power_dbm) * rig.geometry.enabled[..., None]


def fixed_array_rows(rig, users, power_dbm=None):
    geometry = rig.geometry
    offsets = np.arange(len(geometry.y_m)) * geometry.wavelength_m / 2
    x = (geometry.slot_x_m.min() + geometry.slot_x_m.max()) / 2
    y = (geometry.y_m.min() + geometry.y_m.max()) / 2 + offsets - offsets.mean()
    antennas = np.stack(np.broadcast_arrays(x, y, geometry.height_m), axis=-1)
    return _free_space(antennas, users, geometry.wavelength_m) * _amplitude(rig, power_dbm)


def combiner(rows):
    return np.linalg.solve(rows @ rows.conj().T + np.eye(len(rows)), rows.sum(axis=1))


def min_mse(rows):
    """1ᴴ(I + HᴴH)⁻¹1 for rows [..., M, K], by singular values, which keep their digits at high SNR."""
    _, singular, right = np.linalg.svd(rows)
    shrink = np.ones(right.shape[:-1])
    shrink[..., : singular.shape[-1]] = 1 / (1 + singular**2)
    return (abs(right.sum(axis=-1)) ** 2 * shrink).sum(axis=-1)


def free_mse(rows):
    """tr (I + HᴴH)⁻¹ for rows [..., M, K]."""
    singular = np.linalg.svd(rows, compute_uv=False)
    return (1 / (1 + singular**2)).sum(axis=-1) + (rows.shape[-1] - singular.shape[-1])


def steered_mse(rows, starts=32, rounds=300):
    """The best of alternating the LMMSE combiner and its best weights, from random phases. rows: [..., M, K]"""
    rows = rows[..., None, :, :]
    weights = np.exp(2j * np.pi * np.random.default_rng(0).random((starts, 1, rows.shape[-1])))
    for _ in range(rounds):
        weighted = rows * weights
        gram = weighted @ weighted.conj().swapaxes(-1, -2) + np.eye(rows.shape[-2])
        gains = np.linalg.solve(gram, weighted.sum(axis=-1, keepdims=True)).conj().swapaxes(-1, -2) @ rows
        weights = np.exp(-1j * np.angle(gains)) / np.maximum(abs(gains), 1)
    return min_mse(rows * weights).min(axis=-1)


def mse_at(table, slots, objective=min_mse):
    """The MSE of slots [..., n] on the first n waveguides."""
    slots = np.asarray(slots)
    return objective(table[np.arange(slots.shape[-1]), slots])


def usable(rows):
    """A waveguide's slots but the disabled ones, whose rows are zero."""
    return np.flatnonzero(rows.any(axis=1)).tolist() or [0]


def cas(table):
    return [max(usable(rows), key=lambda slot: abs(rows[slot].sum())) for rows in table]


def beam(table, width=8, objective=min_mse):
    paths = [[]]
    for rows in table:
        children = [[*path, slot] for path in sorted(paths) for slot in usable(rows)]
        paths = [children[i] for i in np.argsort(mse_at(table, children, objective), kind="stable")[:width]]
    return paths[0]


def greedy(table):
    return beam(table, 1)


def exact(table, objective=min_mse):
    paths = list(itertools.product(*map(usable, table)))
    return list(paths[mse_at(table, paths, objective).argmin()])
