"""For readers that meet one fix at a time."""

from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pinchloop.controller.inputs import limits
from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.sim.traces.reading.samples import Samples, scaled
from pinchloop.sim.traces.values.ids import ONLY_USER, read_id
from pinchloop.sim.traces.values.times import MAX_S, NO_TIME

LOST = (np.nan, np.nan, np.nan)


class Fix(NamedTuple):
    t_ns: int | None
    user: str
    """Empty if the tracker names none."""
    position: Sequence[float]
    """x and y, and z if there is one, in the tracker's unit. A NaN means that the fix was lost."""
    frame: str = ""
    """The tracker's name for its coordinates."""


class Collector:
    def __init__(self, fps: float | None = None, time_cure: str = "Have the sender stamp them.") -> None:
        """fps: each of a user's fixes is a frame, whatever its time."""
        self._fps, self._time_cure = fps, time_cure
        self._keys: dict[tuple[str, str], int] = {}
        self._counts: Counter[str] = Counter()
        self._t_ns, self._key, self._xyz = array("q"), array("q"), array("d")
        self.notes: list[str] = []

    def add(self, fixes: Iterable[Fix]) -> None:
        for t_ns, user, position, frame in fixes:
            if self._fps:
                t_ns = round(self._counts[user] * 1e9 / self._fps)
                self._counts[user] += 1
            self._t_ns.append(NO_TIME if t_ns is None or abs(t_ns) > MAX_S * 1e9 else t_ns)
            self._key.append(self._keys.setdefault((user, frame), len(self._keys)))
            self._xyz.extend(position if len(position) == 3 else (*position, 0.0))

    def samples(self, unit: str, is_user: Callable[[str, str], bool] = lambda user, frame: True) -> Samples:
        """is_user: whether the fixes of a name, in a frame, count."""
        t_ns, key = np.frombuffer(self._t_ns, np.int64), np.frombuffer(self._key, np.int64)
        xyz = np.frombuffer(self._xyz).reshape(-1, 3)
        if np.count_nonzero((t_ns == NO_TIME) & ~np.isnan(xyz[:, 0])) > np.count_nonzero(t_ns != NO_TIME):
            untimed = np.count_nonzero(t_ns == NO_TIME)
            raise InputError(f"{untimed:,} of its {len(t_ns):,} fixes have no time. {self._time_cure}")
        names: dict[str, int] = {}
        user = np.array([names.setdefault(_id(k[0]), len(names)) if is_user(*k) else -1 for k in self._keys], np.int64)
        self._note_frames([k for k, n in zip(self._keys, user, strict=True) if n >= 0])
        counted = user[key] >= 0
        kept = counted & (t_ns != NO_TIME) & ~np.isnan(xyz).any(axis=1)
        return Samples(
            t_ns[kept], user[key[kept]], list(names), scaled(xyz[kept], unit), int(counted.sum() - kept.sum())
        )

    def _note_frames(self, keys: list[tuple[str, str]]) -> None:
        frames = list(dict.fromkeys(frame for _, frame in keys if frame))
        if len(frames) > 1:
            self.notes.append(
                f"Positions are given in several frames ({printable(', '.join(frames))}), which nothing relates. "
                "They are read as if in one."
            )


def _id(name: str) -> str:
    if len(name) > limits.MAX_ID_CHARACTERS:
        raise InputError(f'The id "{printable(name)}" is over the limit of {limits.MAX_ID_CHARACTERS} characters.')
    return read_id(name) or ONLY_USER
