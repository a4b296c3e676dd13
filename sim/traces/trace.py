"""A trace: where users were, and when."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.controller.kernels.arrays import FloatArray, IntArray
from pinchloop.controller.messages.incoming import Csi

MAX_GAP_S = 1.0
"""A user is absent between two samples that lie further apart."""


@dataclass(frozen=True, eq=False)
class Trace:
    """N samples of users' positions in order of time, and any CSI on the same clock. `read_trace` makes one."""

    t_s: FloatArray
    """[N], ascending, from the first sample or CSI. No two samples of one user share a time."""
    user: IntArray
    """[N], indexing `users`."""
    users: tuple[str, ...]
    position_m: FloatArray
    """[N, 3], with z up, and 0 where the file has no z."""
    format: str = "table"
    skipped: int = 0
    """How many of the file's fixes were lost or repeated."""
    start_ns: int = 0
    """The file's own time at t_s = 0."""
    csi: tuple[tuple[float, Csi], ...] = field(default=(), repr=False)
    """(t_s, update), ascending."""
    notes: tuple[str, ...] = ()
    """What the reader assumed or left out."""
    read_as: Mapping[str, str] = field(default_factory=dict, repr=False)
    """Where the times, users and positions came from, in words for people."""
    with_spare: Self | None = field(default=None, repr=False)
    """The trace with the groups of columns that were taken for no users, which `select` can still name."""

    @property
    def duration_s(self) -> float:
        return float(max([0.0, *self.t_s[-1:], *(t for t, _ in self.csi[-1:])]))

    def select(
        self, users: Iterable[str | int] | None = None, start_s: float | None = None, end_s: float | None = None
    ) -> Self:
        """The samples of `users` with start_s ≤ t_s ≤ end_s. The first that is kept becomes t_s = 0."""
        if users is None and start_s is None and end_s is None:
            return self
        names = set(map(str, self.users if users is None else [users] if isinstance(users, str) else users))
        if unknown := names.difference(self.users):
            if self.with_spare:
                return self.with_spare.select(names, start_s, end_s)
            known = printable(", ".join(self.users), 300)
            raise InputError(f'The trace has no user "{printable(min(unknown))}". Its users are {known}.')
        first_s, last_s = -np.inf if start_s is None else start_s, np.inf if end_s is None else end_s
        chosen = np.array([name in names for name in self.users])
        kept = chosen[self.user] & (first_s <= self.t_s) & (self.t_s <= last_s)
        csi = [(t, part) for t, whole in self.csi if first_s <= t <= last_s and (part := _only(names, whole))]
        t_s, user = self.t_s[kept], self.user[kept]
        if not len(t_s) and not csi:
            raise InputError(
                f"The selection holds no sample. --start and --end count seconds from the trace's first sample, "
                f"and it lasts {self.duration_s:g} s."
            )
        zero_s = float(min([*t_s[:1], *(t for t, _ in csi[:1])]))
        present = np.bincount(user, minlength=len(self.users)) > 0
        measured = {str(name) for _, update in csi for name in update.users}
        present |= np.array([name in measured for name in self.users])
        return replace(
            self,
            t_s=np.round(t_s - zero_s, 9),
            user=(np.cumsum(present) - 1)[user],
            users=tuple(name for name, stays in zip(self.users, present, strict=True) if stays),
            position_m=self.position_m[kept],
            start_ns=self.start_ns + round(zero_s * 1e9),
            csi=tuple((float(np.round(t - zero_s, 9)), update) for t, update in csi),
            with_spare=None,
        )


def _only(names: set[str], update: Csi) -> Csi | None:
    kept = [k for k, user in enumerate(update.users) if str(user) in names]
    if len(kept) == len(update.users):
        return update
    gain = np.ascontiguousarray(update.gain[..., kept])
    return replace(update, users=[update.users[k] for k in kept], gain=gain) if kept else None
