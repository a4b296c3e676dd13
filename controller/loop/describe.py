"""Puts a loop's condition into a state message."""

import math

from pinchloop.controller.belief.estimates import SIGMA
from pinchloop.controller.belief.forecast import baselines, forecast
from pinchloop.controller.kernels.arrays import FloatArray
from pinchloop.controller.loop.loop import Loop
from pinchloop.controller.messages.state import BoardState, Combiner, Counters, State, Timings, UserState

_BASELINES_S = 0.1


class Describer:
    """It only reads the loop, so decisions do not depend on when state is asked for."""

    def __init__(self, loop: Loop, epoch_s: float = 0.0) -> None:
        self._loop, self._epoch_s = loop, epoch_s
        self.timings = Timings(
            intake_ms=0.0,
            search_ms=0.0,
            command_ms=0.0,
            total_ms=0.0,
            deadline_ms=loop.rig.control.deadline_ms,
            late_stage=None,
        )
        self.counters = Counters(
            updates=0, rejected=0, overflowed=0, decisions=0, missed_deadlines=0, wild_fixes=0, recording_dropped=0
        )
        self.problem: str | None = None
        """What is wrong, apart from the boards."""
        self._baselines: tuple[float | None, float | None] = None, None
        self._baselines_s = -math.inf

    def refresh(self, now_s: float) -> None:
        """The slow part, which no decision should wait for."""
        users = self._loop.users
        if not len(users):
            self._baselines, self._baselines_s = (None, None), -math.inf
        elif now_s - self._baselines_s >= _BASELINES_S:
            self._baselines, self._baselines_s = baselines(users, now_s), now_s

    def state(self, now_s: float) -> State:
        loop = self._loop
        pinches, ids = loop.pinches, loop.users.ids()
        actual = list(pinches.actual)
        mse = source = combiner = None
        users = []
        x_m, cells = pinches.whereabouts(now_s, skip_switching=not loop.policy.sounding)
        if ids:
            mse, weights, weights_mse, source, views = forecast(loop.users, x_m, cells, now_s)
            users = _users(ids, views)
            combiner = Combiner(
                re=weights.real.tolist(),
                im=weights.imag.tolist(),
                slots=actual,
                users=ids,
                source=source,
                mse=weights_mse,
            )
        counters = self.counters.copy()
        counters["wild_fixes"] = loop.users.wild_fixes
        problems = [board.problem for board in pinches.boards if board.problem]
        return {
            "version": 1,
            "t": self._epoch_s + now_s,
            "seq": loop.seq,
            "status": loop.status,
            "problems": [*problems, self.problem] if self.problem else problems,
            "policy": loop.rig.control.policy,
            "method": loop.method,
            "optimal": loop.optimal,
            "users": users,
            "target": pinches.target,
            "actual": actual,
            "pinch_x_m": [None if math.isnan(x) else x for x in x_m.tolist()],
            "mse": mse,
            "mse_source": source,
            "mse_parked": self._baselines[0] if ids else None,
            "mse_fixed_array": self._baselines[1] if ids else None,
            "combiner": combiner,
            "transmit": None,
            "boards": self._boards(),
            "failed_waveguides": [m for m, usable in enumerate(pinches.usable) if not usable],
            "failed_slots": pinches.failed_slots,
            "timings": self.timings,
            "counters": counters,
        }

    def _boards(self) -> list[BoardState]:
        pinches = self._loop.pinches
        return [
            {
                "name": spec.name,
                "waveguides": guides,
                "online": board.online,
                "stopped": board.stopped,
                "problem": board.problem,
            }
            for (guides, spec), board in zip(pinches.wiring, pinches.boards, strict=True)
        ]


def _users(ids: list[str | int], views: FloatArray) -> list[UserState]:
    return [
        {"id": name, "x": x, "y": y, "z": z, "sigma_m": sigma_m, "followed": None}
        if sigma_m >= 0
        else {"id": name, "x": None, "y": None, "z": None, "sigma_m": None, "followed": None}
        for name, (x, y, z, sigma_m) in zip(ids, views[:, : SIGMA + 1].tolist(), strict=True)
    ]
