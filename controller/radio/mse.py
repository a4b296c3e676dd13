"""The LMMSE combiner and its MSE, by a direct solve.

Both come from one least-squares problem: MSE = min over w of ‖1 − Hᴴw‖² + ‖w‖². Solving it by orthogonalisation
forms no Gram matrix and subtracts nothing from K, so it keeps its digits at high SNR, for any M and K.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pinchloop.controller.inputs import limits
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.kernels.arrays import ComplexArray, FloatArray
from pinchloop.controller.kernels.jit import kernel, plain, subroutine
from pinchloop.controller.kernels.lanes import abs2
from pinchloop.controller.kernels.memory import empty
from pinchloop.controller.radio.weights import best_weights

MAX_AMPLITUDE = 1e12
"""An SNR of 240 dB. Beyond it, rounding in the signal outweighs the noise."""


def combiner(rows: ArrayLike) -> ComplexArray:
    """w = (HHᴴ + I)⁻¹·H·1. The estimate of the users' sum is wᴴ·y/σ.

    rows: H, the table's row at each waveguide's slot, [M, K] -> [M]
    """
    given = numbers(rows, "rows", "iufc")
    if given.ndim != 2 or not given.size:
        raise InputError(f"rows has shape {given.shape}. Give [waveguides, users], as table[range(M), slots] is.")
    if len(given) > limits.MAX_WAVEGUIDES or given.shape[1] > limits.MAX_USERS:
        raise InputError(
            f"rows has shape {given.shape}. The limits are {limits.MAX_WAVEGUIDES} waveguides "
            f"and {limits.MAX_USERS} users."
        )
    weights = np.empty(len(given), np.complex128)
    if not _combine(plain(given, np.complex128), weights):
        raise bad_entry(given, "rows")
    return weights


def min_mse(rows: ArrayLike, transmitters: str = "locked") -> float:
    """Locked, 1ᴴ(I + HᴴH)⁻¹1. Free, tr (I + HᴴH)⁻¹. Steered, the first under the best weights found. Unchecked.

    rows: [M, K]
    """
    return float(min_mse_batch(np.asarray(rows)[None], transmitters)[0])


def min_mse_batch(rows: ArrayLike, transmitters: str = "locked") -> FloatArray:
    """rows: [N, M, K] -> [N]. Unchecked."""
    batch = plain(rows, np.complex128)
    if transmitters == "steered":
        return np.array([steered_mse(each)[0] for each in batch])
    result = np.empty(len(batch))
    _min_mses(batch, transmitters == "free", result)
    return result


def steered_mse(rows: ComplexArray, pulls: ComplexArray | None = None) -> tuple[float, ComplexArray]:
    """The MSE under `best_weights`, by a direct solve, and those weights. They never do worse than none."""
    weights = np.ones((2, 1, rows.shape[1]), np.complex128)
    weights[0, 0] = best_weights(rows, pulls)
    mses = min_mse_batch(rows * weights).tolist()
    better = int(mses[1] < mses[0])
    return mses[better], weights[better, 0]


def numbers(values: ArrayLike, name: str, kinds: str) -> NDArray[Any]:
    """A caller's argument as an array, if it holds numbers of these NumPy kinds."""
    try:
        array = np.asarray(values)
        if array.dtype.kind == "O":
            array = np.array(array.tolist())
    except (TypeError, ValueError):
        raise InputError(f"{name} is ragged. Give an array of numbers, with rows of one length.") from None
    if array.dtype.kind not in kinds:
        raise InputError(f"{name} holds {array.dtype.name}. Give {'' if 'c' in kinds else 'real '}numbers.")
    return array


def bad_entry(channel: NDArray[Any], name: str) -> InputError:
    """The error for a channel in which a kernel met an entry that it cannot use."""
    with np.errstate(all="ignore"):
        size = np.abs(channel.astype(np.complex128))
    index = [int(i) for i in np.unravel_index(size.argmax(), size.shape)]
    return InputError(
        f"{name}{index} is {channel[tuple(index)]}. Entries are g·√P/σ: they must be finite, "
        f"and a row's norm at most {MAX_AMPLITUDE:g}."
    )


@subroutine
def least_squares(columns: FloatArray, users: int) -> float:
    """The MSE, by modified Gram-Schmidt on [Hᴴ 1; I 0]. The last column ends as [1 − Hᴴw; −w].

    columns: real and imaginary parts, [M + 1, 2, K + M], filled by `set_column` and overwritten
    """
    count, length = len(columns) - 1, columns.shape[2]
    for i in range(length):
        columns[count, 0, i], columns[count, 1, i] = i < users, 0.0
    for m in range(count + 1):
        used = min(users + m + 1, length)
        norm = 0.0
        for i in range(used):
            norm += columns[m, 0, i] ** 2 + columns[m, 1, i] ** 2
        for later in range(m + 1, count + 1):
            real = imaginary = 0.0
            for i in range(used):
                real += columns[m, 0, i] * columns[later, 0, i] + columns[m, 1, i] * columns[later, 1, i]
                imaginary += columns[m, 0, i] * columns[later, 1, i] - columns[m, 1, i] * columns[later, 0, i]
            real, imaginary = real / norm, imaginary / norm
            for i in range(used):
                columns[later, 0, i] -= real * columns[m, 0, i] - imaginary * columns[m, 1, i]
                columns[later, 1, i] -= real * columns[m, 1, i] + imaginary * columns[m, 0, i]
    return norm


@subroutine
def set_column(columns: FloatArray, m: int, row: ComplexArray) -> None:
    for k in range(len(row)):
        columns[m, 0, k], columns[m, 1, k] = row[k].real, -row[k].imag
    for i in range(len(row), columns.shape[2]):
        columns[m, 0, i], columns[m, 1, i] = i == len(row) + m, 0.0


@kernel
def _combine(rows: ComplexArray, weights: ComplexArray) -> bool:
    count, users = rows.shape
    columns = empty((count + 1, 2, users + count), np.float64)
    for m in range(count):
        energy = 0.0
        for k in range(users):
            energy += abs2(rows[m, k])
        if not energy <= MAX_AMPLITUDE**2:
            return False
        set_column(columns, m, rows[m])
    least_squares(columns, users)
    for m in range(count):
        weights[m] = complex(-columns[count, 0, users + m], -columns[count, 1, users + m])
    return True


@subroutine
def direct(rows: ComplexArray, free: bool, columns: FloatArray) -> tuple[float, float]:
    """The MSE, and K less the MSE. Each is summed by itself, to keep its digits when it is small.

    rows: [M, K]; columns: scratch, [M + 1, 2, K + M]
    """
    count, users = rows.shape
    turned = free and users < count  # tr (I + HᴴH)⁻¹ = K − M + tr (I + HHᴴ)⁻¹, so take the smaller matrix
    short, long = (users, count) if turned else (count, users)
    for n in range(short):
        for i in range(long):
            entry = rows[i, n] if turned else rows[n, i]
            columns[n, 0, i], columns[n, 1, i] = entry.real, -entry.imag
        for i in range(short):
            columns[n, 0, long + i], columns[n, 1, long + i] = i == n, 0.0
    mse, explained = least_squares(columns[: short + 1], long), 0.0
    if not free:
        for m in range(count):
            for k in range(users):  # Re 1ᴴHᴴw
                explained -= rows[m, k].real * columns[count, 0, users + m]
                explained -= rows[m, k].imag * columns[count, 1, users + m]
        return mse, explained
    mse = users - short
    for n in range(short):  # the columns are now orthogonal: normalised, their lower part is R⁻¹
        upper = lower = 0.0
        for i in range(long + n + 1):
            power = columns[n, 0, i] ** 2 + columns[n, 1, i] ** 2
            upper, lower = upper + (power if i < long else 0.0), lower + (0.0 if i < long else power)
        mse, explained = mse + lower / (upper + lower), explained + upper / (upper + lower)
    return mse, explained


@kernel
def _min_mses(rows: ComplexArray, free: bool, result: FloatArray) -> None:
    batch, count, users = rows.shape
    columns = empty((count + 1, 2, users + count), np.float64)
    for n in range(batch):
        result[n] = direct(rows[n], free, columns)[0]
