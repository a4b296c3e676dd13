"""What the loop asks of a policy. A policy reads no clock, so the same events and budgets give the same decisions."""

import math
from typing import NamedTuple

from pinchloop.controller.belief.users import Users
from pinchloop.controller.config.rig import Rig
from pinchloop.controller.messages.state import Slots
from pinchloop.controller.motion.pinches import Pinches
from pinchloop.controller.policies.jobs import Jobs
from pinchloop.controller.sounding.sounding import Sounding


class Proposal(NamedTuple):
    slots: Slots
    method: str
    optimal: bool = False


class Scene(NamedTuple):
    """What the loop keeps up to date. A policy only reads it, but for starting jobs."""

    rig: Rig
    users: Users
    pinches: Pinches
    sounding: Sounding
    jobs: Jobs


class Policy:
    smooth = True
    """Whether users are tracked. If not, each report is taken as it stands, as in the paper."""

    def __init__(self, scene: Scene) -> None:
        self.rig, self.users, self.pinches, self.sounding, self.jobs = scene
        self.wake_s = math.inf
        """When `decide` is due even if nothing happens."""

    @property
    def wants_sounding(self) -> bool:
        """Whether the loop may sound unasked, where the rig file does not say."""
        return True

    def decide(self, now_s: float, budget: int, changed: bool) -> Proposal | None:
        """The slots to command, within `budget` units of work; None if there is nothing to decide.

        Called after every event and at least ten times a second, while there are users, no operator holds the rig and
        no sounding is under way. `changed` says that the users, their reports or the allowed slots are new, or that
        `reset` was called.
        """
        raise NotImplementedError

    def reset(self) -> None:
        """The last user has left, or the pinches were taken over: give up whatever was under way."""
        self.wake_s = math.inf

    def sounded(self) -> None:
        """A sounding has ended, and left the pinches wherever its last step was."""
