"""The true MSE of a run, beside its baselines and beside what the controller published."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.kernels.arrays import FloatArray
from pinchloop.controller.messages.state import State
from pinchloop.controller.radio.mse import min_mse_batch
from pinchloop.sim.traces import MAX_GAP_S
from pinchloop.sim.world.coverage import Coverage
from pinchloop.sim.world.feedback import Feedback
from pinchloop.sim.world.slots import parked_x_m
from pinchloop.sim.world.truth import Truth

STEP_S = 0.002
"""How often a replay samples the truth."""
_BUFFERED = 1024


@dataclass(frozen=True)
class Means:
    """Averages over the time that anyone is present. Each is None if there was nothing to average."""

    mse: float | None
    """The minimum MSE for the true users and the true pinch positions, under the weights in force."""
    mse_parked: float | None
    """Unweighted, as the fixed array is."""
    mse_fixed_array: float | None
    """None where the truth is recorded CSI, which says nothing of the array."""
    mse_predicted: float | None
    """What the controller's state gave as `mse`."""
    mse_combiner: float | None
    """The true error of the published combiner; that of estimating zero while there is none."""
    mse_zero: float | None
    """The error of estimating zero, which is the number of users."""
    unmeasured_share: float | None
    """Of the entries behind `mse`, those that the trace's CSI had not measured. None for a trace with no CSI."""
    unmeasured_share_parked: float | None


class Scored(NamedTuple):
    """A run of samples with someone present."""

    t_s: FloatArray
    x_m: FloatArray
    """[N, M], as the boards have them"""
    figures: dict[str, FloatArray]
    """[N] under each of those names of `Means` that the truth can give"""


class Score:
    """Every sample counts alike, so take them evenly in time. Memory does not grow with their number."""

    def __init__(self, rig: Rig, truth: Truth, coverage: Coverage | None = None) -> None:
        self.listeners: list[Callable[[Scored], None]] = []
        """Are told of the samples as they are scored: in batches, and at the latest when `means` is called."""
        self._truth, self._coverage, self._feedback = truth, coverage, Feedback(rig)
        self._parked_x_m = parked_x_m(rig.geometry)
        self._t_s, self._predicted = np.empty(_BUFFERED), np.empty(_BUFFERED)
        self._x_m = np.empty((_BUFFERED, len(rig.geometry.y_m)))
        self._combiner = np.empty((_BUFFERED, 2, len(rig.geometry.y_m)))
        self._filled = self._labelled = 0
        self._published: tuple[float, Sequence[list[float]] | float] = math.nan, 0.0
        self._totals: defaultdict[str, FloatArray] = defaultdict(lambda: np.zeros(2))

    def hear(self, state: State, now_s: float) -> None:
        """Note what the controller publishes, before any later sample. The time is on the clock of the CSI's t."""
        self._label()
        mse, combiner = state["mse"], state["combiner"]
        self._published = math.nan if mse is None else mse, (combiner["re"], combiner["im"]) if combiner else 0.0
        self._feedback.hear(state["transmit"], now_s)

    def sample(self, t_s: float, pinch_x_m: Sequence[float]) -> None:
        """Note where the boards have their pinches (NaN while dark). The trace's time `t_s` must not step back."""
        self._t_s[self._filled], self._x_m[self._filled] = t_s, pinch_x_m
        self._filled += 1
        if self._filled == _BUFFERED:
            self._flush()

    def means(self) -> Means:
        """Of the samples so far."""
        self._flush()
        totals = [self._totals[field.name] for field in fields(Means)]
        return Means(*(float(total / count) if count else None for total, count in totals))

    def _label(self) -> None:
        if self._labelled < self._filled:
            fresh = slice(self._labelled, self._filled)
            self._predicted[fresh], self._combiner[fresh] = self._published
            self._labelled = self._filled

    def _flush(self) -> None:
        self._label()
        t_s, x_m = self._t_s[: self._filled].copy(), self._x_m[: self._filled].copy()
        for part, ids, taken_s, unweighted, parked, fixed_array in self._truth.rows(t_s, x_m):
            rows = self._feedback.weigh(unweighted, ids, taken_s)
            combiner = self._combiner[part, 0] + 1j * self._combiner[part, 1]
            misfit = np.einsum("nm,nmk->nk", combiner.conj(), rows) - 1
            figures = {
                "mse": min_mse_batch(rows),
                "mse_parked": min_mse_batch(parked),
                "mse_combiner": (np.abs(misfit) ** 2).sum(axis=1) + (np.abs(combiner) ** 2).sum(axis=1),
                "mse_zero": np.full(len(rows), float(len(ids))),
            }
            if fixed_array is not None:
                figures["mse_fixed_array"] = min_mse_batch(fixed_array)
            if self._coverage is not None:
                figures["unmeasured_share"] = self._coverage.unmeasured(ids, t_s[part], x_m[part])
                figures["unmeasured_share_parked"] = self._coverage.unmeasured(ids, t_s[part], self._parked_x_m[None])
            predicted = self._predicted[part]
            for name, values in (*figures.items(), ("mse_predicted", predicted[~np.isnan(predicted)])):
                self._totals[name] += values.sum(), len(values)
            for listener in self.listeners:
                listener(Scored(t_s[part], x_m[part], figures))
        if len(t_s):
            self._feedback.forget(t_s[-1] - MAX_GAP_S)
        self._filled = self._labelled = 0
