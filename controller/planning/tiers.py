"""The searches' answers on the believed table, which the planner takes as candidates."""

from dataclasses import dataclass

import numpy as np

from pinchloop.controller.belief.channels import SHARP_RAD, believe
from pinchloop.controller.belief.users import Users
from pinchloop.controller.config.rig import Transmitters
from pinchloop.controller.kernels.arrays import ComplexArray, FloatArray, IntArray
from pinchloop.controller.motion.pinches import Pinches
from pinchloop.controller.planning.situation import WORK_PER_ENTRY
from pinchloop.controller.search import Solution, cost, search

_ANYTIME_WORK = 40_000_000
_GLUE_WORK = 60_000


@dataclass(frozen=True, eq=False)
class _Climb:
    """Searches to run. Plain data, so that a recording can copy it while it waits."""

    table: ComplexArray
    width: int
    works: dict[str, int]
    kind: Transmitters

    def __call__(self) -> dict[str, Solution]:
        return {
            method: search(self.table, method, self.width, work if method == "anytime" else None, self.kind)
            for method, work in reversed(self.works.items())
        }


class Tiers:
    """A large table is built over several calls, so that none passes its budget."""

    def __init__(self, users: Users, pinches: Pinches) -> None:
        self._users, self._pinches, self._width = users, pinches, users.rig.control.beam_width
        shape = users.rig.geometry.enabled.shape
        self._cells: IntArray = np.arange(shape[0] * shape[1]).reshape(shape)
        self._worst_rad = np.zeros(shape)
        self._table: ComplexArray | None = None
        self._built = self._roster = 0
        self.answers: dict[str, Solution] = {}
        """By the search's name, the best first."""
        self.sharp = False
        """Whether the table's phases are known well enough for its optimum to mean something."""
        self.longer: _Climb | None = None
        """Searches that did not fit, for a job to run; `longer_work` is their work."""
        self.longer_work = 0

    @property
    def building(self) -> bool:
        return self._table is not None and self._roster == self._users.roster

    def reset(self) -> None:
        self._table, self.answers, self.longer = None, {}, None

    def advance(self, views: FloatArray, budget: int) -> int:
        """Build more of the table and, once it is whole, search it. Returns the work spent."""
        count, length = self._cells.shape
        if self._table is None or not self.building:
            self._table = np.empty((count, length, len(views)), np.complex128)
            self._built, self._roster = 0, self._users.roster
        table, each = self._table, WORK_PER_ENTRY * len(views)
        part = slice(self._built, min(self._built + max(budget // each, 64), count * length))
        belief = believe(self._users, views, self._cells.ravel()[part])
        table.reshape(-1, len(views))[part] = belief.gain
        self._worst_rad.ravel()[part] = belief.spread_rad.max(axis=1)
        self._built, spent = part.stop, _GLUE_WORK + each * (part.stop - part.start)
        if self._built < count * length:
            return spent
        self._table, allowed = None, self._pinches.allowed
        if not self._pinches.all_allowed:
            table[~allowed] = 0
        self.sharp = bool(np.count_nonzero(allowed & (self._worst_rad > SHARP_RAD)) <= 0.1 * np.count_nonzero(allowed))
        return spent + self._search(table, budget - spent)

    def _search(self, table: ComplexArray, budget: int) -> int:
        kind = self._users.objective
        works = {method: cost(method, table.shape, self._width, kind) for method in ("cas", "beam")}
        fitting, spent = {}, 0
        for method, work in works.items():
            if spent + work <= budget:
                fitting[method], spent = work, spent + work
        climbing = self.sharp and kind == self._users.rig.radio.transmitters  # a fallback has no proofs compiled
        if climbing and budget - spent > works["beam"]:
            fitting["anytime"], spent = budget - spent, budget
        if fitting:
            self.answers = _Climb(table, self._width, fitting, kind)()
        if climbing:
            works["anytime"] = max(_ANYTIME_WORK, 4 * works["beam"])
        proven = any(self.answers[method].optimal for method in fitting)
        self.longer = None if proven or fitting == works else _Climb(table, self._width, works, kind)
        self.longer_work = sum(works.values())
        return spent
