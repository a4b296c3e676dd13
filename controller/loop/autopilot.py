"""What the loop does when no operator holds it: it keeps the belief, and lets sounding or the policy choose slots."""

import math

from pinchloop.controller.belief.clock import SenderClock
from pinchloop.controller.belief.users import Users
from pinchloop.controller.config.rig import Rig
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.messages.incoming import Csi, Positions
from pinchloop.controller.motion.pinches import Pinches
from pinchloop.controller.policies import PolicyMaker
from pinchloop.controller.policies.base import Proposal, Scene
from pinchloop.controller.policies.jobs import Jobs
from pinchloop.controller.sounding.sounding import Sounding

_LEAST_REST_S = 0.001


class Autopilot:
    def __init__(self, rig: Rig, pinches: Pinches, make_policy: PolicyMaker) -> None:
        self.users, self.pinches, self.jobs = Users(rig, smooth=True), pinches, Jobs()
        self.sounding = Sounding(self.users, pinches)
        self.wake_s = math.inf
        """When `decide` is due even if nothing happens. It is always later than the last call."""
        self.sounded: Csi | None = None
        """The table of the last complete sounding, as believed. Each sounding makes a new object."""
        self._scene = Scene(rig, self.users, pinches, self.sounding, self.jobs)
        self._receiver = SenderClock()
        self._changed = self._was_sounding = False
        self.use(make_policy)

    @property
    def problems(self) -> list[str]:
        """What is wrong with the radios, each with its cure."""
        return []

    def use(self, make_policy: PolicyMaker) -> None:
        """Change the policy. Raises `InputError`, and changes nothing, for one that does not suit the rig."""
        self.policy = make_policy(self._scene)
        self.jobs.disown()
        self.users.smooth, self._changed = self.policy.smooth, True

    def update(self, update: Positions | Csi, now_s: float) -> int | None:
        """Returns its `seq` if it was used. Raises `InputError`, and changes nothing, if it brings too many users."""
        if isinstance(update, Csi):
            self.users.admit(update.users, set(), now_s)  # it may refuse, so it goes before sounding hears of them
            self.users.measure(update, self.credible(update, now_s), now_s)
            seq = update.seq
        else:
            seq = update.get("seq") if self.users.report(update, now_s) else None
        self._changed = True
        return seq

    def credible(self, update: Csi, now_s: float) -> list[int]:
        """The waveguides whose rows count, of CSI at given slots."""
        pinches, rows = self.pinches, [m for m, slot in enumerate(update.slots or ()) if slot is not None]
        if (taken_s := self._receiver.local(update.t, None, now_s)) is None:
            return [] if self.policy.smooth else rows
        if any(
            actual in (slot, None) for slot, actual in zip(update.slots or pinches.actual, pinches.actual, strict=True)
        ):
            self.sounding.hear(now_s)
        if not self.policy.smooth and not self.sounding.active:
            return rows
        return [m for m in rows if not pinches.was_moving(m, taken_s)]

    def sound(self, now_s: float) -> None:
        """An operator asks for the slots to be measured. Raises `InputError` if that cannot be done."""
        if not len(self.users):
            raise InputError("There are no users to sound. Start the receiver first.")
        self.sounding.ask(now_s)

    def reset(self) -> None:
        """Give up whatever was under way."""
        self.sounding.reset()
        self._interrupt_policy()
        self._was_sounding = False

    def decide(self, now_s: float, budget: int, changed: bool, held: bool) -> Proposal | None:
        """changed: the allowed slots are new, or a hold has ended; held: an operator holds the pinches"""
        users, roster = self.users, self.users.roster
        users.expire(now_s)
        users.track()
        changed, self._changed = changed or self._changed or users.roster != roster, False
        self.wake_s = math.inf
        if held:
            return None
        if not len(users):
            if changed:
                self.reset()
            return None
        if (step := self.sounding.step(now_s, unasked=self.policy.wants_sounding)) is not None:
            if not self._was_sounding:
                self._interrupt_policy()
            self._was_sounding = True
            return Proposal(step, "sounding") if changed or step != self.pinches.bound_for() else None
        if self._was_sounding:
            self._was_sounding, changed = False, True
            self.policy.sounded()
        proposal = self.policy.decide(now_s, budget, changed)
        self.wake_s = self.policy.wake_s if self.policy.wake_s > now_s else now_s + _LEAST_REST_S
        return proposal

    def _interrupt_policy(self) -> None:
        self.jobs.disown()
        self.policy.reset()
        self.wake_s = math.inf
