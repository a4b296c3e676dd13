"""What the loop does when no operator holds it: it keeps the belief, and lets sounding or the policy choose slots."""

import math

from pinchloop.controller.belief.channels import measured_table
from pinchloop.controller.belief.clock import Clocks
from pinchloop.controller.belief.locking import LockWatch
from pinchloop.controller.belief.users import Users
from pinchloop.controller.config.rig import Rig
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.messages.incoming import Csi, Positions
from pinchloop.controller.motion.pinches import Pinches
from pinchloop.controller.policies import PolicyMaker
from pinchloop.controller.policies.base import Proposal, Scene
from pinchloop.controller.policies.jobs import Jobs
from pinchloop.controller.sounding.sounding import Sounding
from pinchloop.controller.steering.steering import Steering

_LEAST_REST_S = 0.001
_TIMEKEEPER_S = 1.0
_MOST_SOUNDED = 2**18  # entries, which take about 5 ms to copy


class Autopilot:
    def __init__(self, rig: Rig, pinches: Pinches, make_policy: PolicyMaker) -> None:
        self.users, self.pinches, self.jobs = Users(rig, smooth=True), pinches, Jobs()
        self.sounding = Sounding(self.users, pinches)
        self.wake_s = math.inf
        """When `decide` is due even if nothing happens. It is always later than the last call."""
        self.sounded: Csi | None = None
        """The table of the last complete sounding, as believed. Each sounding makes a new object."""
        self._scene = Scene(rig, self.users, pinches, self.sounding, self.jobs)
        self.steering = Steering(self.users, pinches) if rig.radio.transmitters == "steered" else None
        self._lock_watch = LockWatch(self.users) if self.users.locked else None
        self._auto_sound, self._receivers = rig.control.auto_sound, Clocks()
        self._timekeeper: tuple[str | None, float] = (
            None,
            -math.inf,
        )  # whose clock weights are on, and when it was heard
        self._now_s = 0.0
        self._changed = self._was_sounding = False
        self.use(make_policy)

    @property
    def problems(self) -> list[str]:
        """What is wrong with the radios, each with its cure."""
        if self.steering is not None:
            return self.steering.problems
        problem = self._lock_watch and self._lock_watch.problem(self._now_s)
        return [problem] if problem else []

    def use(self, make_policy: PolicyMaker) -> None:
        """Change the policy. Raises `InputError`, and changes nothing, for one that does not suit the rig."""
        self.policy = make_policy(self._scene)
        self.jobs.disown()
        self.users.smooth, self._changed = self.policy.smooth, True

    def update(self, update: Positions | Csi, now_s: float) -> int | None:
        """Returns its `seq` if it was used. Raises `InputError`, and changes nothing, if it brings too many users."""
        used = self._measure(update, now_s) if isinstance(update, Csi) else self.users.report(update, now_s)
        self._changed = True
        return None if not used else update.seq if isinstance(update, Csi) else update.get("seq")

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
        self.wake_s, self._now_s, steering = math.inf, now_s, self.steering
        if changed and not len(users):
            self.reset()
        if steering is not None:  # the weights wait for the policy, so it gets less
            budget = max(budget - steering.work, 0) // 2
        proposal = None if held or not len(users) else self._choose(now_s, budget, changed)
        if steering is not None:
            steering.decide(self.pinches.target if proposal is None else proposal.slots, now_s)
        return proposal

    def _measure(self, update: Csi, now_s: float) -> bool:
        """False if newer CSI of the same source has overtaken it."""
        users, pinches = self.users, self.pinches
        if update.users != users.ids():  # it may refuse, so it goes before anything else hears of them
            users.admit(update.users, set(), now_s)
        clock, slots = self._receivers[update.source], update.slots or pinches.actual
        if (taken_s := clock.local(update.t, None, now_s)) is None:
            return False
        taken_s = taken_s if clock.keeps_time(now_s) else now_s
        if slots == pinches.actual or any(b in (a, None) for a, b in zip(slots, pinches.actual, strict=True)):
            self.sounding.hear(now_s)
        rows = [m for m, slot in enumerate(slots) if slot is not None]
        wary = (
            self.policy.smooth or self.sounding.active or self.steering
        )  # the paper's policies take rows as they come
        if wary and taken_s < pinches.settled_s:
            rows = [m for m in rows if not pinches.was_moving(m, taken_s)]
        packet = users.measure(update, rows, now_s)
        if self.steering is not None:
            self.steering.hear(packet, self._stamp(update, now_s), now_s - taken_s, now_s)
        elif self._lock_watch is not None and packet is not None:
            self._lock_watch.look(packet, now_s)
        return True

    def _stamp(self, update: Csi, now_s: float) -> float | None:
        """The CSI's time on one clock: that of the first receiver, for as long as it reports."""
        source, heard_s = self._timekeeper
        if update.source != source and now_s - heard_s < _TIMEKEEPER_S and update.t is not None:
            return self._receivers[source].translate(update.t, self._receivers[update.source])
        self._timekeeper = update.source, now_s
        return update.t

    def _choose(self, now_s: float, budget: int, changed: bool) -> Proposal | None:
        unasked = self.policy.wants_sounding if self._auto_sound is None else self._auto_sound
        if (step := self.sounding.step(now_s, unasked)) is not None:
            if not self._was_sounding:
                self._interrupt_policy()
            self._was_sounding = True
            return Proposal(step, "sounding") if changed or step != self.pinches.bound_for() else None
        if self._was_sounding:
            self._was_sounding, changed = False, True
            self.policy.sounded()
            if self.sounding.holds and len(self.users) * self.pinches.allowed.size <= _MOST_SOUNDED:
                self.sounded = measured_table(self.users, now_s)
        proposal = self.policy.decide(now_s, budget, changed)
        self.wake_s = self.policy.wake_s if self.policy.wake_s > now_s else now_s + _LEAST_REST_S
        return proposal

    def _interrupt_policy(self) -> None:
        self.jobs.disown()
        self.policy.reset()
        self.wake_s = math.inf
