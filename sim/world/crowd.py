"""Who is truly present in a trace at any time, and where."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pinchloop.controller.kernels.arrays import FloatArray, IntArray
from pinchloop.sim.traces import MAX_GAP_S, Trace

INSTANT_S = 1e-9
"""Times closer than this are the same time: a grid of times must not miss a sample by a rounding."""


class People(NamedTuple):
    ids: list[str]
    position_m: FloatArray
    """[K, 3]"""


class _Stride(NamedTuple):
    """Until the trace's next sample, everyone moves in a line. A fast receiver asks many times in between."""

    visits: IntArray
    t_s: float
    span_s: float
    position_m: FloatArray
    velocity_m_s: FloatArray


class Crowd:
    """Users move linearly between samples, and are absent before their first, after their last and across gaps."""

    def __init__(self, trace: Trace) -> None:
        order = np.argsort(trace.user, kind="stable")
        user, self._t_s, self._axes_m = trace.user[order], trace.t_s[order], trace.position_m[order].T.copy()
        # A visit is one user's run of samples with no gap in it.
        parted = (np.diff(user) != 0) | (np.diff(self._t_s) > MAX_GAP_S + INSTANT_S)
        self._bounds = np.flatnonzero(np.concatenate([[True], parted, [True]]))[: len(user) + 1]
        self._names = [trace.users[k] for k in user[self._bounds[:-1]]]
        self._enter_s = self._t_s[self._bounds[:-1]] - INSTANT_S
        self._leave_s = self._t_s[self._bounds[1:] - 1] + INSTANT_S
        self._changes_s = np.unique(np.concatenate([[-np.inf], self._enter_s, self._leave_s, [np.inf]]))
        self._held: tuple[float, float, IntArray] = 0.0, 0.0, np.zeros(0, np.int64)
        self._times_s = np.append(trace.t_s, np.inf)
        self._stride: _Stride | None = None

    @property
    def most_at_once(self) -> int:
        entered = np.sort(self._enter_s)
        left = np.searchsorted(np.sort(self._leave_s), entered, side="right")
        return int((np.arange(1, len(entered) + 1) - left).max(initial=0))

    def at(self, t_s: float) -> People:
        visits, stride = self._visits(t_s), self._stride
        if stride is None or stride.visits is not visits or not 0 <= t_s - stride.t_s < stride.span_s:
            next_s = self._times_s[np.searchsorted(self._times_s, t_s + INSTANT_S)]
            span_s = float(np.clip(next_s - t_s, INSTANT_S, MAX_GAP_S))
            here_m, there_m = self._positions(visits, np.array([t_s, t_s + span_s]))
            stride = self._stride = _Stride(visits, t_s, span_s, here_m, (there_m - here_m) / span_s)
        ids = [self._names[visit] for visit in visits.tolist()]
        return People(ids, stride.position_m + stride.velocity_m_s * (t_s - stride.t_s))

    def over(self, t_s: FloatArray) -> Iterator[tuple[slice, list[str], FloatArray]]:
        """Each run of these times with the same users present, their ids and positions. Empty times are left out.

        t_s: [N], ascending -> (part of t_s, [K], [len(part), K, 3])
        """
        first = 0
        while first < len(t_s):
            visits = self._visits(t_s[first])
            part = slice(first, int(np.searchsorted(t_s, self._held[1])))
            if len(visits):
                yield part, [self._names[visit] for visit in visits.tolist()], self._positions(visits, t_s[part])
            first = part.stop

    def next_present_s(self, t_s: float) -> float:
        """The first time from `t_s` on at which anyone is present; infinite if there is none."""
        return t_s if len(self._visits(t_s)) else self._held[1]

    def _visits(self, t_s: float) -> IntArray:
        if not self._held[0] <= t_s < self._held[1]:
            change = np.searchsorted(self._changes_s, t_s, side="right")
            visits = np.flatnonzero((self._enter_s <= t_s) & (t_s < self._leave_s))
            self._held = float(self._changes_s[change - 1]), float(self._changes_s[change]), visits
        return self._held[2]

    def _positions(self, visits: IntArray, t_s: FloatArray) -> FloatArray:
        position_m = np.empty((len(t_s), len(visits), 3))
        for k, visit in enumerate(visits):
            samples = slice(self._bounds[visit], self._bounds[visit + 1])
            for axis, values in enumerate(self._axes_m):
                position_m[:, k, axis] = np.interp(t_s, self._t_s[samples], values[samples])
        return position_m
