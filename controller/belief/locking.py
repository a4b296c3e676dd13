"""Notices users whose phases drift apart, though the rig file says that they are locked.

Motion turns a user's phase differently at each waveguide. An oscillator turns it alike at all of them.
"""

import math

import numpy as np

from pinchloop.controller.belief.users import Packet, Users
from pinchloop.controller.inputs.errors import printable
from pinchloop.controller.kernels.arrays import ComplexArray

_LOOK_S = 0.093  # no round offset in hertz turns a whole number of times in it
_STILL_S = 0.8
_STILL_RAD = 0.06
_APART_RAD = 0.5
_WIDEST_RAD = 0.15  # noise that could hide motion of more than this leaves a user unjudged
_LASTS_S = 3.0


class LockWatch:
    def __init__(self, users: Users) -> None:
        self._users = users
        self._about: object = None
        self._rows: ComplexArray = np.empty((0, 0), np.complex128)
        self._still = np.empty(0, np.bool_)
        self._since_s = self._look_s = self._seen_s = -math.inf
        self._pair = ""

    def problem(self, now_s: float) -> str | None:
        if now_s - self._seen_s > _LASTS_S:
            return None
        return (
            f"Users {self._pair} stand still, yet their phases drift apart, so they are not locked. Give them one "
            'reference, or set [radio] transmitters = "free", or "steered" if they can apply weights.'
        )

    def look(self, packet: Packet, now_s: float) -> None:
        if now_s < self._look_s or min(packet.gains.shape) < 2:
            return
        self._look_s, users = now_s + _LOOK_S, self._users
        some = slice(None, None, max(len(packet.cells) // 256, 1))
        rows = packet.gains[:, some] * users.amplitude[packet.columns, None]
        about = users.roster, packet.columns.tolist(), packet.cells[some].tolist()
        if about != self._about or self._still.sum() < 2:
            self._about, self._rows, self._since_s, self._still = about, rows, now_s, np.ones(len(rows), np.bool_)
            return
        overlap, levels = (rows * self._rows.conj()).sum(axis=1), abs(self._rows) ** 2
        power, noise = levels.sum(axis=1), 6 * rows.shape[1] * users.records["noise"][packet.columns]
        lesser = power - levels.max(axis=1)  # all that can tell motion from an oscillator
        residual = power + (abs(rows) ** 2).sum(axis=1) - 2 * abs(overlap)
        self._still &= (residual < _STILL_RAD**2 * lesser + noise) & (noise < 4 * _WIDEST_RAD**2 * lesser)
        if now_s - self._since_s < _STILL_S or len(still := self._still.nonzero()[0]) < 2:
            return
        apart_rad = abs(np.angle(overlap[still, None] * overlap[still].conj()))
        # A creeping user's phase turns by a few times what noise lets pass between the waveguides.
        hidden_rad = 4 * np.sqrt(noise / lesser.clip(1e-300))[still]
        excess_rad = apart_rad - np.maximum(np.maximum.outer(hidden_rad, hidden_rad), _APART_RAD)
        if excess_rad.max() > 0:
            if now_s - self._seen_s > _LASTS_S:
                pair = packet.columns[still[list(divmod(excess_rad.argmax(), len(still)))]]
                self._pair = " and ".join(f'"{printable(users.ids()[k])}"' for k in pair)
            self._seen_s = now_s
