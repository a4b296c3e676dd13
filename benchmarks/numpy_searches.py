"""The baseline: the fastest single-threaded NumPy that we could write, in more than one form where size decides.

It checks no input and computes no MSE, both of which the product does.
"""

from collections.abc import Iterator

import numpy as np

from pinchloop import Rig
from pinchloop.controller.kernels.arrays import ComplexArray, FloatArray, IntArray


class Channel:
    """All that does not depend on the users is computed once."""

    def __init__(self, rig: Rig) -> None:
        geometry, radio = rig.geometry, rig.radio
        self.x, self.y = geometry.slot_x_m[0, :, None], geometry.y_m[:, None, None]
        self.height2, self.per_m = geometry.height_m**2, 1 / geometry.wavelength_m
        decibels = radio.user_power_dbm - radio.noise_dbm - geometry.loss_db_per_m * self.x
        self.gain = 10 ** (decibels / 20) * geometry.wavelength_m / (4 * np.pi)
        self.turns = -self.x * geometry.effective_index * self.per_m
        self.guided, self.wavenumber = self.gain * np.exp(2j * np.pi * self.turns), -2j * np.pi * self.per_m

    def by_exp(self, users: FloatArray) -> ComplexArray:
        """The fewest calls."""
        distance = np.sqrt((self.x - users[:, 0]) ** 2 + ((self.y - users[:, 1]) ** 2 + self.height2))
        table = np.exp(distance * self.wavenumber)
        table *= self.guided / distance
        return table

    def by_sine(self, users: FloatArray) -> ComplexArray:
        """One waveguide at a time, to stay in cache, with phases reduced to where the library's sine is quickest."""
        along, across = (self.x - users[:, 0]) ** 2, (self.y - users[:, 1]) ** 2 + self.height2
        table = np.empty((len(across), *along.shape), complex)
        for rows, offset in zip(table, across, strict=True):
            distance = np.sqrt(along + offset)
            phase = self.turns - distance * self.per_m
            phase -= np.rint(phase)
            phase *= 2 * np.pi
            size = np.divide(self.gain, distance, out=distance)
            np.multiply(np.cos(phase), size, out=rows.real)
            np.multiply(np.sin(phase, out=phase), size, out=rows.imag)
        return table


def cas(table: ComplexArray) -> list[int]:
    return abs(table @ np.ones(table.shape[2], complex)).argmax(axis=1).tolist()


def _survivors(mse: FloatArray, width: int) -> IntArray:
    if width == 1:
        return mse.argmin(keepdims=True)
    return mse.argpartition(width - 1)[:width] if width < len(mse) else np.arange(len(mse))


def _trace_back(choices: list[tuple[IntArray, IntArray]]) -> list[int]:
    path, slots = 0, []
    for parents, chosen in reversed(choices):
        slots.append(int(chosen[path]))
        path = parents[path]
    return slots[::-1]


def beam_by_inverses(table: ComplexArray, width: int) -> list[int]:
    """Each path holds G. Every child's hᴴGh comes from one real matrix product."""
    count, length, users = table.shape
    outers = (table.conj()[..., :, None] * table[..., None, :]).view(float).reshape(count, length, -1)
    inverse, residual = np.eye(users, dtype=complex)[None], np.ones((1, users), complex)
    mse, choices = np.array([float(users)]), []
    for m, rows in enumerate(table):
        scale = inverse.reshape(len(mse), -1).view(float) @ outers[m].T
        scale += 1
        signal = residual @ rows.T
        children = (mse[:, None] - (signal.real**2 + signal.imag**2) / scale).ravel()
        kept = _survivors(children, width if m < count - 1 else 1)
        parents, chosen = np.divmod(kept, length)
        choices.append((parents, chosen))
        if m < count - 1:
            inverse, mse = inverse[parents], children[kept]
            mapped = rows[chosen, None] @ inverse
            column = mapped[:, 0].conj() / scale.ravel()[kept, None]
            inverse -= column[:, :, None] * mapped
            residual = residual[parents] - column * signal.ravel()[kept, None]
    return _trace_back(choices)


def layers_by_factors(table: ComplexArray, width: int) -> Iterator[tuple[IntArray, IntArray]]:
    """Each path holds G·1 and its n rank-one factors, so a child costs O(nK). Yields survivors' parents and slots."""
    count, length, users = table.shape
    energies = 1 + np.einsum("mlk,mlk->ml", table.view(float), table.view(float))
    columns, mse = np.ones((1, 1, users), complex), np.array([float(users)])
    for m, rows in enumerate(table):
        products = (columns.reshape(-1, users) @ rows.T).reshape(len(mse), m + 1, length)
        parts = products.view(float)
        overlap, signal = np.einsum("bnl,bnl->bl", parts[:, 1:], parts[:, 1:]), parts[:, 0] ** 2
        scale = energies[m] - overlap[:, ::2] - overlap[:, 1::2]
        children = (mse[:, None] - (signal[:, ::2] + signal[:, 1::2]) / scale).ravel()
        kept = _survivors(children, width if m < count - 1 else 1)
        parents, chosen = np.divmod(kept, length)
        yield parents, chosen
        if m < count - 1:
            columns, own, mse = columns[parents], products[parents, :, chosen], children[kept]
            root = np.sqrt(scale.ravel()[kept, None])
            factor = (rows[chosen].conj() - (own[:, None, 1:].conj() @ columns[:, 1:])[:, 0]) / root
            columns[:, 0] -= factor * (own[:, :1] / root)
            columns = np.concatenate([columns, factor[:, None]], axis=1)


def beam_by_factors(table: ComplexArray, width: int) -> list[int]:
    return _trace_back(list(layers_by_factors(table, width)))


def exhaustive(table: ComplexArray) -> list[int]:
    """Every activation, in batches that stay in cache: one for each slot of the first waveguide. Needs M ≥ 3."""
    count, length, users = table.shape
    outers = (table[-1].conj()[:, :, None] * table[-1][:, None, :]).view(float).reshape(length, -1).T.copy()
    best, where = np.inf, 0
    for first in range(length):
        inverse = np.eye(users, dtype=complex)[None]
        for rows in (table[0, first, None], *table[1:-1]):
            mapped = rows @ inverse
            column = mapped.conj() / (1 + np.einsum("blk,lk->bl", mapped.view(float), rows.view(float)))[..., None]
            inverse = (inverse[:, None] - column[..., :, None] * mapped[..., None, :]).reshape(-1, users, users)
        residual = (inverse.reshape(-1, users) @ np.ones(users, complex)).reshape(-1, users)
        scale = inverse.reshape(len(inverse), -1).view(float) @ outers
        scale += 1
        parts = (residual @ table[-1].T).view(float)
        parts *= parts
        gains = parts[:, ::2] + parts[:, 1::2]
        gains /= scale
        gains -= (residual.real @ np.ones(users))[:, None]
        leaf = gains.argmax()
        if -gains.flat[leaf] < best:
            best, where = -gains.flat[leaf], first * gains.size + leaf
    return [int(slot) for slot in np.unravel_index(where, (length,) * count)]


def bounded(table: ComplexArray) -> list[int]:
    """The exact search with the product's own bound, a layer at a time. Its memory grows with the paths that pass."""
    count, length, users = table.shape
    rows = table[range(count), beam_by_inverses(table, 32)]
    best = np.linalg.solve(np.eye(users) + rows.conj().T @ rows, np.ones(users)).sum().real
    strengths = abs(table @ np.ones(users, complex)) ** 2 / users
    shortfalls = strengths.max(axis=1, keepdims=True) - strengths
    slack = np.array([strengths.max(axis=1).sum() * (1 + 1e-9) + 1 - users / best])
    inverse, choices = np.eye(users, dtype=complex)[None], []
    for m in range(count - 1):
        parents, chosen = (shortfalls[m] <= slack[:, None]).nonzero()
        choices.append((parents, chosen))
        inverse, rows, slack = inverse[parents], table[m, chosen], slack[parents] - shortfalls[m, chosen]
        mapped = np.einsum("bj,bjk->bk", rows, inverse)
        column = mapped.conj() / (1 + np.einsum("bk,bk->b", mapped.view(float), rows.view(float)))[:, None]
        inverse -= column[:, :, None] * mapped[:, None, :]
    outers = (table[-1].conj()[:, :, None] * table[-1][:, None, :]).view(float).reshape(length, -1)
    residual = (inverse.reshape(-1, users) @ np.ones(users, complex)).reshape(-1, users)
    signal, scale = residual @ table[-1].T, 1 + inverse.reshape(len(inverse), -1).view(float) @ outers.T
    leaves = (residual.real @ np.ones(users))[:, None] - (signal.real**2 + signal.imag**2) / scale
    return _trace_back([*choices, np.divmod(leaves.ravel().argmin(keepdims=True), length)])
