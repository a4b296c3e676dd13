"""The true MSE of a run, beside its baselines and beside what the controller published."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.kernels.arrays import FloatArray
from pinchloop.controller.radio.mse import min_mse_batch
from pinchloop.sim.traces import MAX_GAP_S
from pinchloop.sim.world.feedback import Feedback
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


class Score:
    """Every sample counts alike, so take them evenly in time. Memory does not grow with their number."""

    def __init__(self, rig: Rig, truth: Truth) -> None:
        self._truth = truth
        self.feedback = Feedback(rig)
        """Must hear every `transmit` before the samples that it could weight."""
        self._t_s, self._predicted = np.empty(_BUFFERED), np.empty(_BUFFERED)
        self._x_m = np.empty((_BUFFERED, len(rig.geometry.y_m)))
        self._weights = np.empty(self._x_m.shape, np.complex128)
        self._filled = self._labelled = 0
        self._published: tuple[float, Sequence[complex] | int] = math.nan, 0
        self._totals: defaultdict[str, FloatArray] = defaultdict(lambda: np.zeros(2))

    def publish(self, mse: float | None, weights: Sequence[complex] | None) -> None:
        """Note the controller's `mse` and combiner, which hold for the samples that follow."""
        self._label()
        self._published = math.nan if mse is None else mse, 0 if weights is None else weights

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
        fresh = slice(self._labelled, self._filled)
        self._predicted[fresh], self._weights[fresh] = self._published
        self._labelled = self._filled

    def _flush(self) -> None:
        self._label()
        t_s, x_m = self._t_s[: self._filled], self._x_m[: self._filled]
        for part, ids, taken_s, unweighted, parked, fixed_array in self._truth.rows(t_s, x_m):
            rows = self.feedback.weigh(unweighted, ids, taken_s)
            self._add("mse", min_mse_batch(rows))
            self._add("mse_parked", min_mse_batch(parked))
            if fixed_array is not None:
                self._add("mse_fixed_array", min_mse_batch(fixed_array))
            predicted, weights = self._predicted[part], self._weights[part]
            self._add("mse_predicted", predicted[~np.isnan(predicted)])
            misfit = np.einsum("nm,nmk->nk", weights.conj(), rows) - 1
            self._add("mse_combiner", (np.abs(misfit) ** 2).sum(axis=1) + (np.abs(weights) ** 2).sum(axis=1))
            self._add("mse_zero", np.full(len(rows), float(rows.shape[2])))
        if len(t_s):
            self.feedback.forget(t_s[-1] - MAX_GAP_S)
        self._filled = self._labelled = 0

    def _add(self, name: str, values: FloatArray) -> None:
        self._totals[name] += values.sum(), len(values)
