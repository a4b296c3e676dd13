"""The channel that a trace is scored on: the emulated radio at its positions, or else the CSI that it recorded."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.kernels.arrays import ComplexArray, FloatArray
from pinchloop.sim.traces import MAX_GAP_S, Trace
from pinchloop.sim.world.crowd import INSTANT_S, Crowd
from pinchloop.sim.world.oscillators import Oscillators
from pinchloop.sim.world.radio import Radio
from pinchloop.sim.world.slots import nearest_slots, parked_x_m

_BATCH_ENTRIES = 2**18


class Rows(NamedTuple):
    """The true rows, [n, M, K], at a part of the times that were asked for. They are unweighted."""

    part: slice
    ids: list[str]
    t_s: FloatArray
    """[n]: when they were so. A recorded entry is held, and so must the weights be that are judged on it."""
    pinches: ComplexArray
    parked: ComplexArray
    fixed_array: ComplexArray | None


class Truth(Protocol):
    def rows(self, t_s: FloatArray, x_m: FloatArray) -> Iterator[Rows]:
        """For the times at which anyone is present. t_s: [N], ascending from call to call; x_m: [N, M]"""


def truth(rig: Rig, trace: Trace) -> Truth:
    """A measured table says more than a position does, so it is the truth wherever a trace has one.

    So is any CSI that weights are worked out from: the model at a tracker's positions has other phases.
    """
    steered = rig.radio.transmitters == "steered"
    measured = not len(trace.t_s) or any(steered or update.slots is None for _, update in trace.csi)
    return _Recorded(rig, trace) if measured else Modelled(rig, Crowd(trace))


class Presence(Protocol):
    """As much of a `Crowd` as scoring needs."""

    @property
    def most_at_once(self) -> int: ...

    def over(self, t_s: FloatArray) -> Iterator[tuple[slice, list[str], FloatArray]]: ...


class Modelled:
    def __init__(self, rig: Rig, crowd: Presence) -> None:
        self._crowd, self._radio, self._parked_x_m = crowd, Radio(rig), parked_x_m(rig.geometry)
        self._oscillators = Oscillators(rig)
        self._batch = max(_BATCH_ENTRIES // (len(self._parked_x_m) * max(self._crowd.most_at_once, 1)), 1)

    def rows(self, t_s: FloatArray, x_m: FloatArray) -> Iterator[Rows]:
        for first in range(0, len(t_s), self._batch):
            for within, ids, users_m in self._crowd.over(t_s[first : first + self._batch]):
                part = slice(first + within.start, first + within.stop)
                parked_m = np.broadcast_to(self._parked_x_m, x_m[part].shape)
                each = [self._radio.rows(x, users_m) for x in (x_m[part], parked_m)]
                each.append(self._radio.fixed_array_rows(users_m))
                turned = self._oscillators.turn(np.concatenate(each, axis=1), ids, t_s[part])
                yield Rows(part, ids, t_s[part], *np.split(turned, len(each), axis=1))


class _Recorded:
    """Each entry holds until it is measured again, and is zero until it is measured at all. A pinch between slots has
    the nearest one's row. A user is present from their first CSI, until MAX_GAP_S after their last."""

    def __init__(self, rig: Rig, trace: Trace) -> None:
        self._geometry, self._amplitude, self._parked_x_m = rig.geometry, Radio(rig).amplitude, parked_x_m(rig.geometry)
        self._csi, self._played = trace.csi, 0
        self._users: dict[str, tuple[float, ComplexArray]] = {}  # when each leaves, and their [M, L] entries

    def rows(self, t_s: FloatArray, x_m: FloatArray) -> Iterator[Rows]:
        first = 0
        while first < len(t_s):
            until_s = self._play(t_s[first] + INSTANT_S)
            part = slice(first, max(int(np.searchsorted(t_s, until_s - INSTANT_S)), first + 1))
            if self._users:
                pinches = self._at(x_m[part])
                parked = np.broadcast_to(self._at(self._parked_x_m[None]), pinches.shape)
                taken_s = np.full(len(pinches), self._csi[self._played - 1][0])
                yield Rows(part, list(self._users), taken_s, pinches, parked, None)
            first = part.stop

    def _play(self, t_s: float) -> float:
        """Take in the CSI up to `t_s`, and return when the truth next changes."""
        while self._played < len(self._csi) and self._csi[self._played][0] <= t_s:
            taken_s, update = self._csi[self._played]
            if update.noise_var is None:
                table = update.gain * self._amplitude
            else:
                table = (update.gain.T / np.sqrt(update.noise_var)).T
            for k, name in enumerate(map(str, update.users)):
                entries = (
                    self._users[name][1] if name in self._users else np.zeros(self._geometry.enabled.shape, complex)
                )
                if update.slots is None:
                    entries[:] = table[..., k]
                for m, slot in enumerate(update.slots or ()):
                    if slot is not None:
                        entries[m, slot] = table[m, k]
                self._users[name] = taken_s + MAX_GAP_S, entries
            self._played += 1
        self._users = {name: user for name, user in self._users.items() if user[0] > t_s}
        next_s = self._csi[self._played][0] if self._played < len(self._csi) else np.inf
        return min([next_s, *(leave_s for leave_s, _ in self._users.values())])

    def _at(self, x_m: FloatArray) -> ComplexArray:
        cells = np.arange(x_m.shape[1]), nearest_slots(self._geometry, x_m)
        rows = np.stack([entries[cells] for _, entries in self._users.values()], axis=2)
        return np.where(np.isnan(x_m)[:, :, None], 0, rows)
