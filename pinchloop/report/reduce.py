"""Summaries whose memory does not grow with the recording."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pinchloop.controller.kernels.arrays import FloatArray
from pinchloop.controller.messages.state import UserState

_BATCH = 2048


@dataclass(slots=True)
class Mean:
    total: float = 0.0
    weight: float = 0.0
    least: float = math.inf
    most: float = -math.inf

    @property
    def value(self) -> float:
        return self.total / self.weight if self.weight else math.nan

    def add(self, value: float, weight: float = 1.0) -> None:
        """NaN counts for nothing."""
        if not math.isnan(value):
            self.total, self.weight = self.total + value * weight, self.weight + weight
            self.least, self.most = min(self.least, value), max(self.most, value)


class Bins(NamedTuple):
    """A timeline's bins that hold rows. A column that was null throughout a bin is NaN there."""

    t_s: FloatArray
    """[N]: where each begins."""
    mean: FloatArray
    """[N, columns], as are low and high."""
    low: FloatArray
    high: FloatArray


class Timeline:
    """Columns over time, in a fixed number of bins that double in width whenever time outruns them."""

    BINS = 1024
    COARSE = 128
    """For errors, which fade and recover too quickly to be read in finer bins."""

    def __init__(self, columns: int, start_s: float = 0.0, bins: int = BINS) -> None:
        self.width_s, self._count = 0.001, bins
        self._start_s, self._waiting = start_s, list[list[float | None]]()
        self._rows = np.zeros(bins)
        self._sum, self._weight = np.zeros((2, bins, columns))
        self._low, self._high = np.full((2, bins, columns), np.nan)

    def __bool__(self) -> bool:
        return bool(self._waiting or self._rows.any())

    def append(self, t_s: float, weight: float, values: Sequence[float | None]) -> None:
        self._waiting.append([t_s - self._start_s, weight, *values])
        if len(self._waiting) == _BATCH:
            self._bin()

    def _bin(self) -> None:
        if not self._waiting:
            return
        rows, self._waiting = np.array(self._waiting, float), []
        t_s, weights, values = rows[:, 0], rows[:, 1], rows[:, 2:]
        while t_s.max() >= self._count * self.width_s:
            self._widen()
        index, known = np.clip(t_s // self.width_s, 0, self._count - 1).astype(int), ~np.isnan(values)
        np.add.at(self._rows, index, 1)
        np.add.at(self._sum, index, np.where(known, values, 0) * weights[:, None])
        np.add.at(self._weight, index, known * weights[:, None])
        np.fmin.at(self._low, index, values)
        np.fmax.at(self._high, index, values)

    def bins(self) -> Bins:
        self._bin()
        used = self._rows.nonzero()[0]
        low, weight = self._low[used], self._weight[used]
        mean = np.divide(self._sum[used], weight, out=low.copy(), where=weight > 0)
        return Bins(self._start_s + used.astype(float) * self.width_s, mean, low, self._high[used])

    def means(self) -> FloatArray:
        """[columns]: over the whole timeline, where each is known."""
        self._bin()
        weight = self._weight.sum(axis=0)
        means: FloatArray = self._sum.sum(axis=0) / np.where(weight > 0, weight, np.nan)
        return means

    def _widen(self) -> None:
        self.width_s *= 2
        for array, merge, empty in (
            *((array, np.add, 0) for array in (self._rows, self._sum, self._weight)),
            (self._low, np.fmin, np.nan),
            (self._high, np.fmax, np.nan),
        ):
            array[: self._count // 2] = merge(array[::2], array[1::2])
            array[self._count // 2 :] = empty


class Quantiles:
    """Of columns of milliseconds: never too low, and at most 1% too high from 0.1 µs to a quarter of an hour."""

    _EDGES = 1e-4 * 1.01 ** np.arange(2310)

    def __init__(self, columns: int) -> None:
        self._counts = np.zeros((len(self._EDGES) + 1, columns), int)
        self._most, self._waiting = np.zeros(columns), list[Sequence[float]]()

    @property
    def most(self) -> FloatArray:
        self._count()
        return self._most

    def append(self, values: Sequence[float]) -> None:
        self._waiting.append(values)
        if len(self._waiting) == _BATCH:
            self._count()

    def _count(self) -> None:
        if self._waiting:
            values, self._waiting = np.array(self._waiting, float), []
            np.add.at(self._counts, (np.searchsorted(self._EDGES, values), np.arange(values.shape[1])), 1)
            self._most = np.maximum(self._most, values.max(axis=0))

    def at(self, share: float) -> FloatArray:
        self._count()
        below = self._counts.cumsum(axis=0)
        edges: FloatArray = np.append(self._EDGES, np.inf)[(below >= share * below[-1]).argmax(axis=0)]
        return np.minimum(edges, self.most)


class Tracks:
    """Users' positions, thinned evenly in time. The first few users keep their names."""

    NAMED = 8
    _MOST_POINTS = 20_000

    def __init__(self) -> None:
        self.names: list[str] = []
        self._moments: list[list[tuple[float, float, int]]] = []
        self._period_s, self._due_s, self._points = 0.02, 0.0, 0

    def add(self, t_s: float, users: Sequence[UserState]) -> None:
        if t_s < self._due_s:
            return
        moment = [
            (user["x"], user["y"], self._number(str(user["id"])))
            for user in users
            if user["x"] is not None and user["y"] is not None
        ]
        if not moment:
            return
        self._moments.append(moment)
        self._points += len(moment)
        if self._points > self._MOST_POINTS:
            self._moments, self._period_s = self._moments[::2], 2 * self._period_s
            self._points = sum(map(len, self._moments))
        self._due_s = t_s + self._period_s

    def points(self) -> FloatArray:
        """[N, 3]: x, y and the index in `names`, or NAMED for any other user."""
        return np.array([point for moment in self._moments for point in moment], float).reshape(-1, 3)

    def _number(self, name: str) -> int:
        if name not in self.names and len(self.names) < self.NAMED:
            self.names.append(name)
        return self.names.index(name) if name in self.names else self.NAMED
