"""The policy that weighs what is uncertain and what moving costs.

It works in rounds. The tiers search the believed table, the planner starts from their answers and from the present
target, and a judge picks among them all on the newest belief. Each stage runs at once if it is urgent and fits the
budget, and otherwise as a job.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pinchloop.controller.belief.clock import SenderClock
from pinchloop.controller.belief.users import Users
from pinchloop.controller.config.rig import Rig
from pinchloop.controller.kernels.arrays import FloatArray
from pinchloop.controller.messages.incoming import Csi
from pinchloop.controller.messages.state import Slots
from pinchloop.controller.motion.pinches import Pinches
from pinchloop.controller.planning import planner
from pinchloop.controller.planning.situation import LONGEST_HORIZON_S, WORK_PER_ENTRY, horizon_s, situation
from pinchloop.controller.planning.tiers import Tiers
from pinchloop.controller.policies.base import Job, Policy, Proposal
from pinchloop.controller.policies.tiered_bound import TieredBound
from pinchloop.controller.search import Solution
from pinchloop.controller.sounding.sounding import Sounding

_SHORTEST_REST_S, _LONGEST_REST_S = 0.04, 0.2
_ROUNDS_PER_HORIZON = 2
_JOB_WORK = 40_000_000  # at most; the default rig has use for a twentieth of it
_SEARCH_REST = 10  # background searches take at most one part in this many of the time
_BLIND_REST_S = 1.0  # without phases, a search's answer is only one more start
_NOMINAL_RATE = 1e9


class Adaptive(Policy):
    def __init__(self, rig: Rig, users: Users, pinches: Pinches) -> None:
        super().__init__(rig, users, pinches)
        self._tiers, self._sounding = Tiers(users, pinches), Sounding(users, pinches)
        self._floor = TieredBound(rig, users, pinches)
        self._rng, self._receiver = np.random.default_rng(0), SenderClock()
        self._parked = rig.geometry.parked_slots()
        self._choice = Proposal(list(self._parked), "parked")
        self._options: list[Proposal] = []  # await the judge
        self._verdict: tuple[Slots, Proposal] | None = None  # a job's, and the target that it was weighed against
        self._then: Callable[[Any], None] | None = None
        self._news: object = None
        self._urgent = True
        self._round_s = self._due_s = self._search_s = self._inline_s = -math.inf
        self._horizon_s = 0.0

    def credible(self, update: Csi, now_s: float) -> list[int]:
        taken_s, pinches = self._receiver.local(update.t, None, now_s), self.pinches
        if taken_s is None:
            return []
        rows = [m for m in super().credible(update, now_s) if not pinches.was_moving(m, taken_s)]
        pairs = zip(update.slots or pinches.actual, pinches.actual, strict=True)
        if any(actual in (slot, None) for slot, actual in pairs):
            self._sounding.hear(now_s)
        return rows

    def sound(self, now_s: float) -> None:
        self._sounding.ask(now_s)
        self.sounding = True

    def reset(self) -> None:
        super().reset()
        for part in (self._tiers, self._sounding, self._floor):
            part.reset()
        self._options, self._verdict, self._urgent, self._round_s = [], None, True, -math.inf
        if self._then != self._floor.collect:
            self._then = None

    def finished(self, result: Any) -> None:
        if self._then is not None:
            self._then(result)

    def decide(self, now_s: float, budget: int, changed: bool) -> Proposal | None:
        before, was_sounding = self.pinches.bound_for(), self.sounding
        if (step := self._sounding.step(now_s)) is not None:
            self.sounding, self.wake_s = True, math.inf
            self._choice = Proposal(step, "sounding")
            return self._choice if changed or step != before else None
        self.sounding = False
        if before != self._choice.slots or None in before:
            held = [parked if slot is None else slot for slot, parked in zip(before, self._parked, strict=True)]
            self._choice = Proposal(list(held), self._choice.method)
        if was_sounding:
            self._tiers.reset()
            self._options, self._round_s, self._search_s, self._urgent = [], -math.inf, -math.inf, True
        if (news := (self.users.roster, self.users.surprises, self.pinches.revision)) != self._news:
            self._news, self._urgent, self._search_s = news, True, min(self._search_s, now_s + _LONGEST_REST_S)
            self._choice = self._choice._replace(optimal=False)
        held_choice = self._choice
        self._choice, budget = self._floor.lift(self._choice, now_s, budget, changed)
        if self._floor.job is not None and self.job is None:
            self.job, self._then = self._floor.job, self._floor.collect
        self._urgent |= changed and self._floor.holds
        self._work(now_s, 3 * budget // 4)  # a round is rare, so it finds the caches cold
        return self._choice if changed or self._choice != held_choice else None

    def _work(self, now_s: float, budget: int) -> None:
        """Do the stage that is due, and say when the next is."""
        if self._verdict is not None:
            (against, winner), self._verdict = self._verdict, None
            if against == self._choice.slots and self._floor.admits(winner.slots):
                self._choice = winner
        if self._urgent:
            self._due_s = min(self._due_s, self._round_s + _SHORTEST_REST_S)
        if self._options:
            self._judge(self.users.estimates(now_s), now_s, budget)
        elif now_s >= self._due_s:
            self._round(self.users.estimates(now_s), now_s, budget)
        elif self._tiers.building:
            self._tiers.advance(self.users.estimates(now_s), budget // 2)
            if not self._tiers.building:
                self._searched(self._tiers.answers)
        if self.job is None and self._tiers.longer is not None and now_s >= self._search_s:
            self.job, self._then = Job(self._tiers.longer_work, self._tiers.longer), self._searched
            rest_s = _SEARCH_REST * self.job.work / _NOMINAL_RATE
            self._tiers.longer, self._search_s = None, now_s + max(rest_s, 0.0 if self._tiers.sharp else _BLIND_REST_S)
        more = self._tiers.building or self._sounding.active or (self._options and self.job is None)
        self.wake_s = now_s + 0.001 if more else self._due_s

    def _round(self, views: FloatArray, now_s: float, budget: int) -> None:
        urgent, tiers = self._urgent, self._tiers
        small = WORK_PER_ENTRY * self.pinches.allowed.size * len(views) < budget // 4
        if small or now_s >= self._search_s or self._round_s == -math.inf:
            budget -= tiers.advance(views, budget // 3)
        self._sounding.consider(views, tiers.unknown, now_s)
        self._horizon_s = LONGEST_HORIZON_S if self._sounding.holds else horizon_s(self.rig, views, tiers.sharp)
        rest_s = min(max(self._horizon_s / _ROUNDS_PER_HORIZON, _SHORTEST_REST_S), _LONGEST_REST_S)
        self._round_s, self._due_s, self._urgent = now_s, now_s + rest_s, False
        if self._sounding.active:
            return
        found = self._found(tiers.answers)
        if not tiers.sharp or any(option.optimal and option.slots != self._choice.slots for option in found):
            self._choice = self._choice._replace(optimal=False)
        if self._sounding.holds and tiers.sharp:
            self._take_optimum(found)
        else:
            self._plan(views, found, now_s, budget, urgent)

    def _plan(self, views: FloatArray, found: list[Proposal], now_s: float, budget: int, urgent: bool) -> None:
        starts: list[Any] = [self._choice.slots, *(option.slots for option in found)]
        slots = planner.shortlist(starts, self.pinches.allowed.shape[1], len(views), budget // 3, self._rng)
        budget -= WORK_PER_ENTRY * slots.size * len(views)
        shape = (*slots.shape, len(views))
        effort = planner.plan_effort(shape, budget // 2)
        # Where everything is urgent, as when users come and go all the time, updates should not wait for plans.
        if not (inline := urgent and effort.work <= budget // 2 and now_s - self._inline_s >= _LONGEST_REST_S):
            effort = planner.plan_effort(shape, _JOB_WORK)
        if inline or self.job is None:
            ahead = situation(self.users, self.pinches, views, slots, self._horizon_s, now_s)
            run = partial(planner.plan, ahead, len(starts), effort, self._seed())
            if inline:
                self._planned(run())
                budget, self._inline_s = budget - effort.work, now_s
            else:
                self.job, self._then = Job(effort.work, run), self._planned
        if urgent or self._then != self._planned:  # the tiers' answers need not wait for a plan
            self._options = self._options or found
            self._judge(views, now_s, budget)

    def _judge(self, views: FloatArray, now_s: float, budget: int) -> None:
        distinct = {tuple(self._choice.slots): self._choice}
        for option in self._options:
            if tuple(option.slots) not in distinct and self._floor.admits(option.slots):
                distinct[tuple(option.slots)] = option
            elif option.optimal and option.slots == self._choice.slots:
                self._choice = self._choice._replace(optimal=True)
        options = [self._choice, *list(distinct.values())[1:]]
        slots = np.array([option.slots for option in options], np.int64).T.copy()
        effort = planner.judge_effort((*slots.shape, len(views)), budget)
        if effort.work > budget and self.job is not None and len(options) > 1:
            return
        self._options = []
        if len(options) == 1:
            return
        ahead = situation(self.users, self.pinches, views, slots, self._horizon_s, now_s)
        if effort.work <= budget:
            self._choice = options[int(planner.judge(ahead, effort, self._seed()).argmin())]
        else:
            effort = planner.judge_effort((*slots.shape, len(views)), _JOB_WORK)
            self.job = Job(effort.work, partial(planner.judge, ahead, effort, self._seed()))
            self._then = partial(self._judged, options)

    def _take_optimum(self, found: list[Proposal]) -> None:
        """Go to a sounded table's optimum, however far. After that, only a better one that pays is taken."""
        if found and self._choice.method == "sounding":
            self._choice = found[0] if self._floor.admits(found[0].slots) else self._choice
        else:
            self._options = found

    def _found(self, answers: dict[str, Solution]) -> list[Proposal]:
        sharp = self._tiers.sharp
        return [Proposal(list(best.slots), method, best.optimal and sharp) for method, best in answers.items()]

    def _searched(self, answers: dict[str, Solution]) -> None:
        self._tiers.answers = answers
        self._options += self._found(answers)

    def _planned(self, plans: list[list[int]]) -> None:
        found = self._found(self._tiers.answers) if self._tiers.sharp else []  # blind, they served as starts alone
        self._options = [*found, *(Proposal(list(slots), "planned") for slots in plans)]

    def _judged(self, options: list[Proposal], costs: FloatArray) -> None:
        self._verdict = options[0].slots, options[int(costs.argmin())]

    def _seed(self) -> int:
        return int(self._rng.random() * 2**30)
