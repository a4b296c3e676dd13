"""Which entries of the table a trace's CSI has measured, by any time."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.kernels.arrays import FloatArray
from pinchloop.sim.traces import Trace
from pinchloop.sim.world.crowd import INSTANT_S
from pinchloop.sim.world.slots import nearest_slots

MOST_UNMEASURED = 0.05
"""A score with a larger share of unmeasured entries supports no ranking."""


class Coverage:
    """A receiver that hears only the active slots knows nothing of those that another policy would have chosen."""

    def __init__(self, rig: Rig, trace: Trace) -> None:
        self._geometry, self._never = rig.geometry, np.full(rig.geometry.enabled.shape, np.inf)
        self._first_s: dict[str, FloatArray] = {}
        firsts = {(tuple(csi.users), csi.slots and tuple(csi.slots)): t_s for t_s, csi in reversed(trace.csi)}
        for (users, slots), t_s in firsts.items():
            measured_s = np.full(self._never.shape, np.inf if slots else t_s)
            for m, slot in enumerate(slots or ()):
                if slot is not None:
                    measured_s[m, slot] = t_s
            for name in map(str, users):
                self._first_s[name] = np.minimum(self._first_s.get(name, self._never), measured_s)

    def unmeasured(self, ids: list[str], t_s: FloatArray, x_m: FloatArray) -> FloatArray:
        """The share of each instant's entries that nothing had measured by then. A dark pinch needs none.

        t_s: [N]; x_m: [N, M] -> [N]
        """
        cells = np.arange(x_m.shape[1]), nearest_slots(self._geometry, x_m)
        first_s = np.array([self._first_s.get(name, self._never)[cells] for name in ids])
        share: FloatArray = ((first_s > t_s[:, None] + INSTANT_S) & ~np.isnan(x_m)).mean(axis=(0, 2))
        return share


def caveat(summary: Mapping[str, Any]) -> str | None:
    """What a reader of this replay's summary must be told, if too much of it was never measured."""
    shares = {"the score": summary["unmeasured_share"], "the parked baseline": summary["unmeasured_share_parked"]}
    parts = [f"{share:.0%} of {name}" for name, share in shares.items() if (share or 0) > MOST_UNMEASURED]
    if not parts:
        return None
    stand_in = "They count as zero" if summary["mse_fixed_array"] is None else "The model stands in for the room"
    return (
        f"{' and '.join(parts)} rests on entries that the trace's CSI never measured. {stand_in}, "
        "so do not rank policies by these figures."
    )
