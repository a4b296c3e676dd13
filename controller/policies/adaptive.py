"""The policy that weighs what is uncertain and what moving costs.

It works in rounds, whose stages `rounds` draws. The tiers search the believed table, the planner starts from their
answers and from the present target, and a judge picks among them all on the newest belief. Each step runs at once if
it is urgent and fits the budget, and otherwise as a job.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from pinchloop.controller.kernels.arrays import FloatArray
from pinchloop.controller.planning import planner
from pinchloop.controller.planning.situation import LONGEST_HORIZON_S, WORK_PER_ENTRY, horizon_s, situation
from pinchloop.controller.planning.tiers import Tiers
from pinchloop.controller.policies.base import Policy, Proposal, Scene
from pinchloop.controller.policies.jobs import Job
from pinchloop.controller.policies.rounds import NEXT, Event, Stage
from pinchloop.controller.policies.tiered_bound import TieredBound
from pinchloop.controller.search import Solution

_SHORTEST_REST_S, _LONGEST_REST_S = 0.04, 0.2
_ROUNDS_PER_HORIZON = 2
_JOB_WORK = 40_000_000  # at most; the default rig has use for a twentieth of it
_SEARCH_REST = 10  # background searches take at most one part in this many of the time
_BLIND_REST_S = 1.0  # without phases, a search's answer is only one more start
_NOMINAL_RATE = 1e9
_SOON_S = 0.001


class Adaptive(Policy):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._tiers, self._bound = Tiers(self.users, self.pinches), TieredBound(scene)
        self._rng, self._parked = np.random.default_rng(0), self.rig.geometry.parked_slots()
        self.stage = Stage.RESTING
        self._choice = Proposal(list(self._parked), "parked")
        self._options: list[Proposal] = []  # CHOOSING: await the judge. JUDGED: what was held then, and the winner.
        self._news: object = None
        self._urgent = True
        self._round_s = self._due_s = self._search_s = self._inline_s = -math.inf
        self._horizon_s = 0.0

    def reset(self) -> None:
        super().reset()
        self._tiers.reset()
        self._bound.reset()
        self.stage, self._options, self._urgent, self._round_s = Stage.RESTING, [], True, -math.inf

    def sounded(self) -> None:
        self._choice, self._search_s = Proposal(self._choice.slots, "sounding"), -math.inf

    def decide(self, now_s: float, budget: int, changed: bool) -> Proposal | None:
        if (before := self.pinches.bound_for()) != self._choice.slots or None in before:
            held = [parked if slot is None else slot for slot, parked in zip(before, self._parked, strict=True)]
            self._choice = Proposal(list(held), self._choice.method)
        if (news := (self.users.roster, self.users.surprises, self.pinches.revision)) != self._news:
            self._news, self._urgent, self._search_s = news, True, min(self._search_s, now_s + _LONGEST_REST_S)
            self._choice = self._choice._replace(optimal=False)
        held_choice = self._choice
        self._choice, budget = self._bound.lift(self._choice, now_s, budget, changed)
        self._urgent |= changed and self._bound.holds
        if self._urgent:
            self._due_s = min(self._due_s, self._round_s + _SHORTEST_REST_S)
        self._work(now_s, 3 * budget // 4)  # a round is rare, so it finds the caches cold
        self._search_longer(now_s)
        soon_s = now_s + _SOON_S
        self.wake_s = math.inf if self.stage is not Stage.RESTING else soon_s if self._tiers.building else self._due_s
        return self._choice if changed or self._choice != held_choice else None

    def _on(self, event: Event) -> None:
        self.stage = NEXT[self.stage, event]

    def _work(self, now_s: float, budget: int) -> None:
        match self.stage:
            case Stage.RESTING if now_s >= self._due_s:
                budget = self._begin_round(self.users.estimates(now_s), now_s, budget)
            case Stage.RESTING if self._tiers.building:
                budget -= self._tiers.advance(self.users.estimates(now_s), budget // 2)
                if not self._tiers.building:
                    self._searched(self._tiers.answers)
            case Stage.JUDGED:
                held, winner = self._options
                if held.slots == self._choice.slots and self._bound.admits(winner.slots):
                    self._choice = winner
                self._options = []
                self._on(Event.CHOSEN)
        if self.stage is Stage.CHOOSING:
            self._choose(now_s, budget)

    def _begin_round(self, views: FloatArray, now_s: float, budget: int) -> int:
        """Returns the budget that is left."""
        urgent, tiers, sounded = self._urgent, self._tiers, self.sounding.holds
        small = WORK_PER_ENTRY * self.pinches.allowed.size * len(views) < budget // 4
        if small or now_s >= self._search_s or self._round_s == -math.inf:
            budget -= tiers.advance(views, budget // 3)
        self._horizon_s = LONGEST_HORIZON_S if sounded else horizon_s(self.rig, views, tiers.sharp)
        rest_s = min(max(self._horizon_s / _ROUNDS_PER_HORIZON, _SHORTEST_REST_S), _LONGEST_REST_S)
        self._round_s, self._due_s, self._urgent = now_s, now_s + rest_s, False
        found = self._found(tiers.answers)
        if not tiers.sharp or any(option.optimal and option.slots != self._choice.slots for option in found):
            self._choice = self._choice._replace(optimal=False)
        if not (sounded and tiers.sharp):
            return self._plan(views, found, now_s, budget, urgent)
        # Go to a sounded table's optimum, however far. After that, only a better one that pays is taken.
        if not found or self._choice.method != "sounding":
            self._offer(found)
        elif self._bound.admits(found[0].slots):
            self._choice = found[0]
        return budget

    def _plan(self, views: FloatArray, found: list[Proposal], now_s: float, budget: int, urgent: bool) -> int:
        starts: list[Any] = [self._choice.slots, *(option.slots for option in found)]
        slots = planner.shortlist(starts, self.pinches.allowed.shape[1], len(views), budget // 3, self._rng)
        budget -= WORK_PER_ENTRY * slots.size * len(views)
        shape = (*slots.shape, len(views))
        effort = planner.plan_effort(shape, budget // 2)
        # Where everything is urgent, as when users come and go all the time, updates should not wait for plans.
        if not (inline := urgent and effort.work <= budget // 2 and now_s - self._inline_s >= _LONGEST_REST_S):
            effort = planner.plan_effort(shape, _JOB_WORK)
        if not inline and not self.jobs.free:
            self._offer(found)
            return budget
        ahead = situation(self.users, self.pinches, views, slots, self._horizon_s, now_s)
        run = partial(planner.plan, ahead, len(starts), effort, self._seed())
        if inline:
            self._inline_s = now_s
            self._planned(run())
            return budget - effort.work
        self.jobs.start(Job(effort.work, run), self._planned)
        self._on(Event.PLAN_BEGUN)
        if urgent:  # the tiers' answers need not wait for the plan
            self._judge_now(self._contenders(found), now_s, budget)
        return budget

    def _choose(self, now_s: float, budget: int) -> None:
        options = self._contenders(self._options)
        if self._judge_now(options, now_s, budget):
            self._options = []
            self._on(Event.CHOSEN)
        elif self.jobs.free:
            effort = self._judge_effort(options, _JOB_WORK)
            self.jobs.start(Job(effort.work, self._judge(options, effort, now_s)), partial(self._judged, options))
            self._on(Event.JUDGE_BEGUN)

    def _contenders(self, options: list[Proposal]) -> list[Proposal]:
        """The present choice, then each option that differs from those before it."""
        distinct = {tuple(self._choice.slots): self._choice}
        for option in options:
            if tuple(option.slots) not in distinct and self._bound.admits(option.slots):
                distinct[tuple(option.slots)] = option
            elif option.optimal and option.slots == self._choice.slots:
                self._choice = self._choice._replace(optimal=True)
        return [self._choice, *list(distinct.values())[1:]]

    def _judge_now(self, options: list[Proposal], now_s: float, budget: int) -> bool:
        """Take the best option. False if that does not fit the budget."""
        if len(options) > 1:
            if (effort := self._judge_effort(options, budget)).work > budget:
                return False
            self._choice = options[int(self._judge(options, effort, now_s)().argmin())]
        return True

    def _judge_effort(self, options: list[Proposal], budget: int) -> planner.Effort:
        return planner.judge_effort((len(self._parked), len(options), len(self.users)), budget)

    def _judge(self, options: list[Proposal], effort: planner.Effort, now_s: float) -> partial[FloatArray]:
        slots = np.array([option.slots for option in options], np.int64).T.copy()
        ahead = situation(self.users, self.pinches, self.users.estimates(now_s), slots, self._horizon_s, now_s)
        return partial(planner.judge, ahead, effort, self._seed())

    def _search_longer(self, now_s: float) -> None:
        tiers = self._tiers
        if self.jobs.free and tiers.longer is not None and now_s >= self._search_s:
            self.jobs.start(Job(tiers.longer_work, tiers.longer), self._searched)
            rest_s = _SEARCH_REST * tiers.longer_work / _NOMINAL_RATE
            tiers.longer, self._search_s = None, now_s + max(rest_s, 0.0 if tiers.sharp else _BLIND_REST_S)

    def _offer(self, options: list[Proposal]) -> None:
        self._options += options
        self._on(Event.OPTIONS)

    def _found(self, answers: dict[str, Solution]) -> list[Proposal]:
        sharp = self._tiers.sharp
        return [Proposal(list(best.slots), method, best.optimal and sharp) for method, best in answers.items()]

    def _searched(self, answers: dict[str, Solution]) -> None:
        self._tiers.answers = answers
        self._offer(self._found(answers))

    def _planned(self, plans: list[list[int]]) -> None:
        found = self._found(self._tiers.answers) if self._tiers.sharp else []  # blind, they served as starts alone
        self._offer([*found, *(Proposal(list(slots), "planned") for slots in plans)])

    def _judged(self, options: list[Proposal], costs: FloatArray) -> None:
        self._options = [options[0], options[int(costs.argmin())]]
        self._on(Event.VERDICT)

    def _seed(self) -> int:
        return int(self._rng.random() * 2**30)
