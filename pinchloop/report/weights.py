"""The weights that steered users were sent, and whether each was followed."""

import math
from dataclasses import dataclass, field

from pinchloop.controller.inputs.limits import MAX_USERS
from pinchloop.controller.messages.state import State
from pinchloop.report.reduce import Mean, Timeline


@dataclass
class Steering:
    """One user's, as means over time."""

    lane: int
    followed: Mean = field(default_factory=Mean)
    size: Mean = field(default_factory=Mean)
    offset_hz: Mean = field(default_factory=Mean)


class Weights:
    DRAWN = 16

    def __init__(self, start_s: float) -> None:
        self.users: dict[str, Steering] = {}
        """The first that were seen."""
        self.followed = Mean()
        """Of all users."""
        self.timeline = Timeline(2 * self.DRAWN, start_s)
        """For each lane, the size of the weight, and 1 while the user is not followed."""

    def add(self, t_s: float, held_s: float, state: State) -> None:
        sent, row = {}, [math.nan] * (2 * self.DRAWN)
        if transmit := state.get("transmit"):
            columns = map(math.hypot, transmit["re"], transmit["im"]), transmit["offset_hz"]
            sent = dict(zip(map(str, transmit["users"]), zip(*columns, strict=True), strict=True))
        for user in state["users"]:
            name, followed = str(user["id"]), bool(user.get("followed"))
            self.followed.add(followed, held_s)
            if name not in self.users and len(self.users) < MAX_USERS:
                self.users[name] = Steering(len(self.users))
            if (steering := self.users.get(name)) is None:
                continue
            steering.followed.add(followed, held_s)
            size, offset_hz = sent.get(name, (math.nan, math.nan))
            steering.size.add(size, held_s)
            steering.offset_hz.add(offset_hz, held_s)
            if steering.lane < self.DRAWN:
                row[2 * steering.lane : 2 * steering.lane + 2] = size, not followed
        self.timeline.append(t_s, held_s, row)
