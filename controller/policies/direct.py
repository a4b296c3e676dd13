"""The policies that take the latest reports as exact, and moves as free."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pinchloop.controller.belief.channels import reported_table
from pinchloop.controller.inputs import limits
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.kernels.arrays import ComplexArray
from pinchloop.controller.policies.base import Policy, Proposal, Scene
from pinchloop.controller.policies.jobs import Job
from pinchloop.controller.radio.mse import min_mse
from pinchloop.controller.search import Solution, cost, modelled_cas, search

_WORK_PER_ENTRY = 6
"""To model one entry of the table."""


class Parked(Policy):
    smooth = False

    @property
    def wants_sounding(self) -> bool:
        return False

    def decide(self, now_s: float, budget: int, changed: bool) -> Proposal | None:
        return Proposal(list(self.rig.geometry.parked_slots()), "parked") if changed else None


class _Searching(Policy):
    """Runs one search on the newest table: at once if the budget allows, or else as a job."""

    smooth = False

    def __init__(self, scene: Scene, method: str) -> None:
        super().__init__(scene)
        self._method, self._width = method, self.rig.control.beam_width
        self._table: ComplexArray | None = None
        self._whole = True  # no part of the table is guessed
        self._searched = False  # a search of this table has begun
        self._late: Solution | None = None  # the last job's answer
        self._late_is_news = False

    @property
    def wants_sounding(self) -> bool:
        """Without a position, only sounding can tell it of other slots."""
        return not self.users.records["fix_count"].all()

    def reset(self) -> None:
        super().reset()
        self._table = self._late = None
        self._late_is_news = False

    def _finished(self, result: Solution) -> None:
        self._late, self._late_is_news = result, True

    def decide(self, now_s: float, budget: int, changed: bool) -> Proposal | None:
        if changed or self._table is None:
            (self._table, self._whole), self._searched = reported_table(self.users, self.sounding.holds), False
            if not self.pinches.all_allowed:
                self._table[~self.pinches.allowed] = 0
            budget -= _WORK_PER_ENTRY * self._table.size
        table, late, news, self._late_is_news = self._table, self._late, changed or self._late_is_news, False
        if late is not None and late.optimal and not self._searched:
            late = self._late = replace(late, optimal=False)  # it was proven for an older table
        if not self._searched and self.jobs.free:
            self._searched, work = True, cost(self._method, table.shape, self._width, self.users.objective)
            if (best := self._at_once(table, work, budget)) is not None:
                self._late = None
                return self._propose(best, self._method)
            self.jobs.start(Job(work, self._search(table, self._method)), self._finished)
        return self._meanwhile(table, late) if news else None

    def _at_once(self, table: ComplexArray, work: int, budget: int) -> Solution | None:
        if work <= budget or self._method == "cas":
            return self._search(table, self._method)()
        if self._method == "exact" and self.rig.radio.transmitters == "free" and budget > 0:
            best = search(table, "exact", work=budget, transmitters="free")  # it mostly takes far less than its worst
            return best if best.optimal else None
        return None

    def _meanwhile(self, table: ComplexArray, late: Solution | None) -> Proposal | None:
        """What to command when the search does not fit the budget, given the last job's answer."""
        return None if late is None else self._propose(late, self._method)

    def _search(self, table: ComplexArray, method: str) -> partial[Solution]:
        if method == "exact" and self.users.objective != self.rig.radio.transmitters:
            method = "beam"  # a fallback has no proofs compiled
        return partial(search, table, method, self._width, None, self.users.objective)

    def _mse_of(self, table: ComplexArray, slots: Sequence[int | None]) -> float:
        return min_mse(table[np.arange(len(table)), np.array(slots)], self.users.objective)

    def _propose(self, best: Solution, method: str) -> Proposal:
        return Proposal(list(best.slots), method, best.optimal and self._whole)


class OneSearch(_Searching):
    """cas, greedy, beam or exact. One that cannot meet the deadline is commanded when it ends."""

    def __init__(self, scene: Scene, method: str) -> None:
        super().__init__(scene, method)
        if self._method == "exact":
            count, slots = self.rig.geometry.enabled.shape
            if slots**count > limits.MAX_EXACT_ACTIVATIONS:
                raise InputError(
                    f'The policy "exact" would try {slots}^{count} activations, and its limit is 10^10. '
                    'Set [control] policy = "adaptive" or "tiered".'
                )

    def decide(self, now_s: float, budget: int, changed: bool) -> Proposal | None:
        users = self.users
        if self._method != "cas" or len(users.entries) or users.objective == "steered":
            return super().decide(now_s, budget, changed)
        if not changed:
            return None
        known = users.reported_m, users.amplitude, self.pinches.allowed  # with positions alone, CAS needs no table
        return Proposal(list(modelled_cas(self.rig.geometry, *known, users.objective)), "cas")


class Tiered(_Searching):
    """Beam search if it fits. If not, CAS on time, unless a finished beam is still better on the newest table."""

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene, "beam")

    def _meanwhile(self, table: ComplexArray, late: Solution | None) -> Proposal:
        quick = self._search(table, "cas")()
        if late is not None and self._mse_of(table, late.slots) <= quick.mse:
            return self._propose(late, "beam")
        return self._propose(quick, "cas")
