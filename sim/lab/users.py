"""Where the emulated users truly are, at any time on the monotonic clock."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.inputs import limits
from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.sim.world.crowd import Crowd, People
from pinchloop.sim.world.walkers import walk

UsersAt = Callable[[float], People]
_USER_SECONDS = 4 * 3600
"""The length of all paths together."""


class Walkers:
    """A `UsersAt` that begins at `start_s`. When the paths run out, the users walk them backwards."""

    def __init__(self, rig: Rig, users: int, speed_m_s: float) -> None:
        self.trace = walk(rig, users, _USER_SECONDS // max(users, 1), speed_m_s, rig.emulator.seed)
        self._crowd, self._length_s = Crowd(self.trace), self.trace.duration_s
        self.start_s = time.monotonic()

    def __call__(self, now_s: float) -> People:
        return self._crowd.at(abs((now_s - self.start_s + self._length_s) % (2 * self._length_s) - self._length_s))


def standing(users: Mapping[Any, ArrayLike]) -> UsersAt:
    """users: each id's (x, y) or (x, y, z)"""
    ids, position_m = list(map(str, users)), np.zeros((len(users), 3))
    if len(ids) > limits.MAX_USERS:
        raise InputError(f"There are {len(ids)} users. Give at most {limits.MAX_USERS}.")
    for name, row, position in zip(ids, position_m, users.values(), strict=True):
        if not 0 < len(name) <= limits.MAX_ID_CHARACTERS or ids.count(name) > 1:
            cure = f"Give each user an id of their own, of 1 to {limits.MAX_ID_CHARACTERS} characters."
            raise InputError(f'A user has the id "{printable(name)}". {cure}')
        try:
            xyz = np.asarray(position, float)
        except (TypeError, ValueError):
            xyz = np.empty(0)
        if xyz.shape not in ((2,), (3,)) or not np.abs(xyz).max() <= limits.MAX_COORDINATE_M:
            cure = "Give (x, y) or (x, y, z) in metres, within 10 km."
            raise InputError(f'User "{printable(name)}" is at {printable(position)}. {cure}')
        row[: len(xyz)] = xyz
    return lambda _: People(ids, position_m)
