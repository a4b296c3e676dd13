"""Where the paper's assumptions hold, `adaptive` may not do worse than `tiered` on the reported table."""

import math

import numpy as np

from pinchloop.controller.messages.state import Slots
from pinchloop.controller.planning.situation import WORK_PER_ENTRY, move_s
from pinchloop.controller.policies.base import Proposal, Scene
from pinchloop.controller.policies.direct import Tiered
from pinchloop.controller.search import cost

_INSTANT_S = 0.001  # less than a command takes to reach the board


class TieredBound(Tiered):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._instant = move_s(self.rig, float(np.ptp(self.rig.geometry.slot_x_m))) < _INSTANT_S
        self._mse = math.inf
        self.holds = False
        """Whether moves are instant, and each user is known by a whole table, or by exact positions alone."""

    def lift(self, choice: Proposal, now_s: float, budget: int, changed: bool) -> tuple[Proposal, int]:
        """`choice`, or what `tiered` would command if that is better; and the budget that is left."""
        if not self._instant:
            return choice, budget
        held, records = self.holds, self.users.records
        time_s, sigma_m = records["fixes"][:, 0, 0], records["fixes"][:, 0, 4]
        tabled = (records["table_s"] >= time_s) & (records["table_s"] > -np.inf)
        self.holds = bool((tabled | ((sigma_m == 0) & (records["row"] < 0))).all())
        if not self.holds or (tiered := self.decide(now_s, budget, changed or not held)) is None:
            return choice, budget
        assert self._table is not None
        self._mse = self._mse_at(tiered.slots)
        spent = WORK_PER_ENTRY * self._table.size + cost(
            tiered.method, self._table.shape, self._width, self.users.objective
        )
        return choice if self.admits(choice.slots) else tiered, max(budget - spent, 0)

    def admits(self, slots: Slots) -> bool:
        return not self.holds or self._mse_at(slots) <= self._mse

    def _mse_at(self, slots: Slots) -> float:
        assert self._table is not None
        return self._mse_of(self._table, slots)
