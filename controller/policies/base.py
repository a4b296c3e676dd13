"""What the loop asks of a policy. A policy reads no clock, so the same events and budgets give the same decisions."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from pinchloop.controller.belief.users import Users
from pinchloop.controller.config.rig import Rig
from pinchloop.controller.inputs.errors import InputError
from pinchloop.controller.messages.incoming import Csi
from pinchloop.controller.messages.state import Slots
from pinchloop.controller.motion.pinches import Pinches


class Job(NamedTuple):
    """Work for another thread. `run` may read nothing that the loop goes on changing."""

    work: int
    run: Callable[[], Any]


class Proposal(NamedTuple):
    slots: Slots
    method: str
    optimal: bool = False


class Policy:
    """It reads `users` and `pinches`, which the loop keeps up to date."""

    def __init__(self, rig: Rig, users: Users, pinches: Pinches) -> None:
        self.rig, self.users, self.pinches = rig, users, pinches
        self.wake_s = math.inf
        """When `decide` is due even if nothing happens. `decide` must move it on."""
        self.job: Job | None = None
        """`decide` may set this while it is None, to start a job. The loop clears it before it calls `finished`."""
        self.sounding = False

    def decide(self, now_s: float, budget: int, changed: bool) -> Proposal | None:
        """The slots to command, within `budget` units of work; None if there is nothing to decide.

        Called after every event and at least ten times a second, while there are users and no operator holds the rig.
        `changed` says that the users, their reports or the allowed slots are new, or that `reset` was called.
        """
        raise NotImplementedError

    def finished(self, result: Any) -> None:
        """What the job returned. It may date from before a `reset`."""

    def reset(self) -> None:
        """The last user has left, or an operator has taken over: give up whatever was under way."""
        self.wake_s, self.sounding = math.inf, False

    def credible(self, update: Csi, now_s: float) -> list[int]:
        """The waveguides whose rows count, of CSI at given slots."""
        return [m for m, slot in enumerate(update.slots or ()) if slot is not None]

    def sound(self, now_s: float) -> None:
        """An operator asks for the slots to be measured. Raises `InputError` if that cannot be done."""
        raise InputError(f'The policy "{self.rig.control.policy}" does not sound. Set [control] policy = "adaptive".')
