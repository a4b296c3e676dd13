"""Puts the loop's questions to a lab's own policy, wherever that runs, and brings back its answers."""

import logging
import math
from collections.abc import Mapping
from typing import Protocol

from pinchloop.controller.config.control import Control, is_own_policy
from pinchloop.controller.config.rig import Rig
from pinchloop.controller.loop.loop import Loop
from pinchloop.controller.own.calling import Answer, Caller, OwnPolicy
from pinchloop.controller.own.view import View
from pinchloop.controller.policies.own import Own

log = logging.getLogger(__name__)

_COMPLAIN_S = 3.0
"""A fault stays among the problems for this long, so that one which comes and goes is seen."""


class Adviser(Protocol):
    """Runs one policy of the lab's, on one view at a time."""

    @property
    def free(self) -> bool: ...

    @property
    def ready(self) -> bool:
        """An answer waits."""

    @property
    def problem(self) -> str | None:
        """Why it is not free, if that is a fault."""

    def ask(self, view: View) -> None: ...

    def collect(self) -> Answer: ...

    def restart_if_hung(self) -> None: ...


class Consultation:
    def __init__(self, loop: Loop, advisers: Mapping[str, Adviser]) -> None:
        """advisers: by file.py:name or package.module:name"""
        self._loop, self._advisers = loop, advisers
        self._own: Own | None = None
        self._adviser: Adviser | None = None
        self._asked: tuple[int | None, int] | None = None  # the question, and the interruptions before it
        self._problem: str | None = None
        self._problem_s = -math.inf
        self._follow()

    @property
    def ready(self) -> bool:
        return self._adviser is not None and self._adviser.ready

    def policy_changed(self) -> None:
        for adviser in self._advisers.values():
            adviser.restart_if_hung()
        self._follow()

    def ask(self, now_s: float) -> None:
        own, adviser = self._own, self._adviser
        if own is None or adviser is None or own.question is None or not adviser.free:
            return
        if self._asked != (own.question, own.interruptions):
            self._asked = own.question, own.interruptions
            adviser.ask(own.view(now_s))

    def collect(self, now_s: float) -> Answer | None:
        """The answer that is `ready`, unless a hold, a sounding or another policy has come between."""
        assert self._own is not None and self._adviser is not None
        answer = self._adviser.collect()
        if answer.problem is not None:
            self._problem, self._problem_s = answer.problem, now_s
        return answer if self._asked is not None and self._asked[1] == self._own.interruptions else None

    def problem(self, now_s: float) -> str | None:
        if self._adviser is None:
            return None
        return self._adviser.problem or (self._problem if now_s - self._problem_s < _COMPLAIN_S else None)

    def _follow(self) -> None:
        policy = self._loop.autopilot.policy
        self._own, self._adviser = (policy, self._advisers[policy.source]) if isinstance(policy, Own) else (None, None)
        self._asked = self._problem = None


class InProcess:
    """An `Adviser` that answers at once, so that a replay is the same every time. A fault raises `InputError`."""

    problem = None

    def __init__(self, policy: str | OwnPolicy) -> None:
        self._caller, self._answer = Caller(policy), Answer(None)
        self.ready = self._warned = False

    @property
    def free(self) -> bool:
        return not self.ready

    def load(self) -> None:
        self._caller.load()

    def ask(self, view: View) -> None:
        self._answer, self.ready = self._caller.answer(view), True
        if self._answer.problem is not None and not self._warned:
            self._warned = True
            log.warning("%s", self._answer.problem)

    def collect(self) -> Answer:
        self.ready = False
        return self._answer

    def restart_if_hung(self) -> None:
        pass


def own_sources(control: Control) -> list[str]:
    """Every policy of the lab's that the rig file names."""
    return list(dict.fromkeys(filter(is_own_policy, [control.policy, *control.policies.values()])))


def in_process(rig: Rig, policy: OwnPolicy | None = None) -> dict[str, Adviser]:
    """Advisers for the rig's own policies. The first to run is loaded now.

    policy: runs in place of the code that [control] policy names. See `named_after`.
    """
    advisers = {source: InProcess(source) for source in own_sources(rig.control)}
    if (first := rig.control.resolve(rig.control.policy)) in advisers:
        advisers[first] = InProcess(first if policy is None else policy)
        advisers[first].load()
    return dict(advisers)


def named_after(rig: Rig, policy: OwnPolicy) -> Rig:
    """The rig with a name for `policy` as its policy, which is what state and a recording then show."""
    named = policy if hasattr(policy, "__name__") else type(policy)
    name = f"{getattr(named, '__module__', '')}:{getattr(named, '__name__', '')}"
    return rig.replace(control={"policy": name if is_own_policy(name) else "python:policy"})
