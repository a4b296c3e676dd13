"""The loop's side of a lab's own policy. It holds none of the lab's code: answers reach it as events."""

import numpy as np

from pinchloop.controller.belief.channels import believe
from pinchloop.controller.belief.estimates import SIGMA
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.messages.state import Slots
from pinchloop.controller.own.view import View
from pinchloop.controller.policies.base import Policy, Proposal, Scene

_LONGEST_REST_S = 0.1


class Own(Policy):
    def __init__(self, scene: Scene, source: str) -> None:
        super().__init__(scene)
        self.source = source
        """file.py:name or package.module:name"""
        self.question: int | None = None
        """Another number whenever the policy should be asked again. None while the pinches are not its to move."""
        self.interruptions = 0
        """An answer to a question from before the latest is void."""
        self._questions = 0
        self._slots: Slots | None = None
        self._stands = self._is_news = False

    def view(self, now_s: float) -> View:
        users, pinches, allowed = self.users, self.pinches, self.pinches.allowed
        estimates = users.estimates(now_s)
        table = believe(users, estimates, np.arange(allowed.size).reshape(allowed.shape)).gain
        if not pinches.all_allowed:
            table[~allowed] = 0
        return View(
            t_s=now_s,
            rig=self.rig,
            users=users.ids(),
            positions=np.where(estimates[:, SIGMA, None] < 0, np.nan, estimates[:, :SIGMA]),
            table=table,
            allowed=allowed.copy(),
            actual=list(pinches.actual),
            target=list(pinches.target),
        )

    def answered(self, slots: Slots) -> bool:
        """Returns whether `decide` is due. Raises `InputError`, and changes nothing, for slots that the rig lacks."""
        count, length = self.pinches.allowed.shape
        if len(slots) != count or not all(slot is None or 0 <= slot < length for slot in slots):
            raise InputError(f"slots: give {count} slots, each from 0 to {length - 1}.")
        before = self._slots if self._stands and self._slots else self.pinches.target
        slots = [old if new is None else new for new, old in zip(slots, before, strict=True)]
        self._is_news |= not self._stands or slots != self._slots
        self._slots, self._stands = slots, True
        return self._is_news

    def decide(self, now_s: float, budget: int, changed: bool) -> Proposal | None:
        if changed or now_s >= self.wake_s or self.question is None:
            self.question = self._questions = self._questions + 1
            self.wake_s = now_s + _LONGEST_REST_S
        is_news, self._is_news = self._is_news or changed, False
        return Proposal(list(self._slots), "own") if is_news and self._stands and self._slots else None

    def reset(self) -> None:
        super().reset()
        self.question, self.interruptions, self._stands = None, self.interruptions + 1, False

    def sounded(self) -> None:
        """The pinches go back to its last answer, since its next may be to change nothing."""
        self._stands = True
