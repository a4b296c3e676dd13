"""The part of state that follows from the belief: users, the error to expect, the combiner and the weights."""

import math
from collections.abc import Sequence
from itertools import zip_longest

from typing_extensions import TypedDict

from pinchloop.controller.belief.estimates import SIGMA, X, Y, Z
from pinchloop.controller.belief.forecast import baselines, forecast
from pinchloop.controller.kernels.arrays import FloatArray
from pinchloop.controller.loop.autopilot import Autopilot
from pinchloop.controller.messages.state import Combiner, Source, Transmit, UserState

_BASELINES_S = 0.1


class RadioFields(TypedDict):
    users: list[UserState]
    pinch_x_m: list[float | None]
    mse: float | None
    mse_source: Source | None
    mse_parked: float | None
    mse_fixed_array: float | None
    combiner: Combiner | None
    transmit: Transmit | None


class RadioState:
    """It only reads the autopilot, so decisions do not depend on when state is asked for."""

    def __init__(self, autopilot: Autopilot) -> None:
        self._autopilot = autopilot
        self._baselines: tuple[float | None, float | None] = None, None
        self._baselines_s = -math.inf

    def refresh(self, now_s: float) -> None:
        """The slow part, which no decision should wait for."""
        users = self._autopilot.users
        if not len(users):
            self._baselines, self._baselines_s = (None, None), -math.inf
        elif now_s - self._baselines_s >= _BASELINES_S:
            self._baselines, self._baselines_s = baselines(users, now_s), now_s

    def fields(self, now_s: float) -> RadioFields:
        pilot = self._autopilot
        pinches, steering, ids = pilot.pinches, pilot.steering, pilot.users.ids()
        mse = source = None
        combiner: Combiner | None = None
        users = []
        if ids:
            x_m, cells = pinches.whereabouts(now_s)
            steered = steering and steering.forecast(x_m, cells, now_s)
            mse, weights, weights_mse, source, views = steered or forecast(pilot.users, x_m, cells, now_s)
            if not steered and (switching := pinches.switching()) is not None:
                mse += switching[0] * (forecast(pilot.users, *switching[1:], now_s).mse - mse)
            users = _users(ids, views, steering.followed if steering else ())
            values = weights.tolist()
            combiner = {
                "re": [value.real for value in values],
                "im": [value.imag for value in values],
                "slots": list(pinches.actual),
                "users": ids,
                "source": source,
                "mse": weights_mse,
            }
        return {
            "users": users,
            "pinch_x_m": pinches.shown_x_m(now_s),
            "mse": mse,
            "mse_source": source,
            "mse_parked": self._baselines[0] if ids else None,
            "mse_fixed_array": self._baselines[1] if ids else None,
            "combiner": combiner,
            "transmit": steering.transmit(now_s) if steering else None,
        }


def _users(ids: list[str | int], views: FloatArray, followed: Sequence[bool]) -> list[UserState]:
    return [
        {"id": name, "x": view[X], "y": view[Y], "z": view[Z], "sigma_m": view[SIGMA], "followed": follows}
        if view[SIGMA] >= 0
        else {"id": name, "x": None, "y": None, "z": None, "sigma_m": None, "followed": follows}
        for name, view, follows in zip_longest(ids, views.tolist(), followed[: len(ids)])
    ]
