"""Puts what a reader found in order, as a trace."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pinchloop.controller.config.frame import METRES_PER, in_metres
from pinchloop.controller.inputs import limits
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.kernels.arrays import BoolArray, FloatArray, IntArray
from pinchloop.controller.messages.incoming import Csi
from pinchloop.sim.traces.trace import MAX_GAP_S, Trace

_WALK_M_S = 2.0
_NEAR_FLOOR_M = 0.1
_NOISE_M = 0.05
_SURGE = 3.0  # how many times its own pace a user may reach or leave the origin at


@dataclass(frozen=True)
class Samples:
    """Fixes in any order. `user` indexes `names`."""

    t_ns: IntArray
    user: IntArray
    names: Sequence[str]
    position_m: FloatArray
    skipped: int = 0
    csi: Sequence[tuple[int, Csi]] = field(default=(), repr=False)

    def take(self, which: BoolArray | IntArray) -> "Samples":
        """Those that are left out count as skipped."""
        t_ns = self.t_ns[which]
        skipped = self.skipped + len(self.t_ns) - len(t_ns)
        return replace(self, t_ns=t_ns, user=self.user[which], position_m=self.position_m[which], skipped=skipped)

    def without(self, names: Sequence[str]) -> "Samples":
        """These users' fixes do not count as skipped."""
        left_out = [n for n, name in enumerate(self.names) if name in names]
        return replace(self.take(~np.isin(self.user, left_out)), skipped=self.skipped) if left_out else self

    def by_user(self) -> "Samples":
        """Sorted by user, then by time, and else in the file's order."""
        return self.take(np.lexsort((self.t_ns, self.user)))


def scaled(values: FloatArray, unit: str) -> FloatArray:
    """Coordinates in metres, within the limit."""
    if (far := abs(values) > limits.MAX_COORDINATE_M / METRES_PER[unit]).any():
        raise InputError(f"A coordinate of {values[far][0]:g} {too_far(unit)}.")
    return in_metres(values, METRES_PER[unit])


def too_far(unit: str) -> str:
    return f"{unit} is past the limit of 10 km. If the unit is another, pass --unit, such as --unit mm"


def without_lost_zeros(samples: Samples, clean: bool) -> Samples:
    """Drop runs of 0,0,0, but for those that a user walks into and out of. Needs samples `by_user`.

    clean: the samples may be made up, so a user may stop dead or never be anywhere else.
    """
    zero = np.count_nonzero(samples.position_m, axis=1) == 0
    if not zero.any():
        return samples
    same_user = samples.user[1:] == samples.user[:-1]
    run = np.concatenate([[0], np.cumsum(~same_user | (zero[1:] != zero[:-1]))])
    edge = np.flatnonzero(same_user & (zero[1:] != zero[:-1]))
    inside, outside = np.where(zero[edge], edge, edge + 1), np.where(zero[edge], edge + 1, edge)
    step_s = np.minimum((samples.t_ns[edge + 1] - samples.t_ns[edge]) / 1e9, MAX_GAP_S)
    x, y, z = samples.position_m[outside].T
    jumps = (np.hypot(x, y) > _WALK_M_S * step_s) | (abs(z) > _NEAR_FLOOR_M)
    if not clean:  # near the origin, a lost fix is within a walk, but out of step with the user's own pace
        beyond = np.clip(2 * outside - inside, 0, len(zero) - 1)
        pace_s = abs(samples.t_ns[beyond] - samples.t_ns[outside]) / 1e9
        pace_m = np.linalg.norm(samples.position_m[beyond] - samples.position_m[outside], axis=1)
        jumps |= (run[beyond] == run[outside]) & ((np.hypot(x, y) - _NOISE_M) * pace_s > _SURGE * pace_m * step_s)
    real = np.full(run[-1] + 1, clean)
    real[run[inside]] = True
    real[run[inside[jumps]]] = False
    return samples.take(~zero | real[run])


def without_repeats(samples: Samples) -> tuple[Samples, int]:
    """Keep a user's last fix at each time, and count the dropped ones that differ. Needs samples `by_user`."""
    repeated = np.flatnonzero((samples.user[1:] == samples.user[:-1]) & (samples.t_ns[1:] == samples.t_ns[:-1]))
    if not len(repeated):
        return samples, 0
    kept = np.ones(len(samples.t_ns), bool)
    kept[repeated] = False
    return samples.take(kept), int((samples.position_m[repeated] != samples.position_m[repeated + 1]).any(axis=1).sum())


def to_trace(samples: Samples, format: str) -> Trace:
    """Users are listed as they appear. Needs samples `without_repeats`."""
    if not len(samples.t_ns) and not samples.csi:
        lost = f": all {samples.skipped:,} of its fixes are lost (blank, NaN or 0,0,0)" if samples.skipped else ""
        raise InputError(f"It holds no sample{lost}. Check that the tracker was recording.")
    samples = samples.take(np.argsort(samples.t_ns, kind="stable"))
    csi = sorted(samples.csi, key=lambda timed: timed[0])
    start_ns = int(min([*samples.t_ns[:1], *(t for t, _ in csi[:1])]))
    first = np.full(len(samples.names), len(samples.user))
    np.minimum.at(first, samples.user, np.arange(len(samples.user)))
    order = np.argsort(first)
    names = [samples.names[n] for n in order if first[n] < len(samples.user)]
    return Trace(
        (samples.t_ns - start_ns) / 1e9,
        np.argsort(order)[samples.user],
        tuple(dict.fromkeys(names + [str(user) for _, update in csi for user in update.users])),
        samples.position_m,
        format,
        samples.skipped,
        start_ns,
        tuple(((t - start_ns) / 1e9, update) for t, update in csi),
    )
