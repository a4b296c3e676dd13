"""The weights that steered users apply: each `transmit` of state, from the feedback delay after its t."""

import bisect
import math

import numpy as np

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.kernels.arrays import ComplexArray, FloatArray
from pinchloop.controller.messages.state import Transmit
from pinchloop.sim.world.crowd import INSTANT_S


class Feedback:
    def __init__(self, rig: Rig) -> None:
        self._delay_s = rig.radio.feedback_delay_s
        self._from_s = [-math.inf]
        self._orders: list[Transmit | None] = [None]

    def hear(self, transmit: Transmit | None, now_s: float) -> None:
        """Weights that are published late hold from when they are. Times are on the clock of the CSI's t."""
        if transmit != self._orders[-1]:
            sent_s = now_s if transmit is None else transmit["t"]
            self._from_s.append(max(sent_s + self._delay_s, now_s, self._from_s[-1]))
            self._orders.append(transmit)

    def forget(self, t_s: float) -> None:
        """Drop what was replaced before `t_s`."""
        past = max(bisect.bisect_left(self._from_s, t_s) - 1, 0)
        del self._from_s[:past], self._orders[:past]
        self._from_s[0] = -math.inf

    def weigh(self, rows: ComplexArray, ids: list[str], t_s: FloatArray) -> ComplexArray:
        """H·diag(b). No user can exceed its power, so |b| is cut to 1.

        rows: [N, M, K]; t_s: [N], ascending -> [N, M, K]
        """
        if not any(self._orders):
            return rows
        in_force = np.searchsorted(self._from_s, t_s + INSTANT_S, side="right") - 1
        orders = self._orders[in_force[0] : in_force[-1] + 1]
        in_force -= in_force[0]
        re, im, offset_hz = np.array([_terms(order, ids) for order in orders], float)[in_force].transpose(1, 0, 2)
        since_s = t_s - np.array([order["t"] if order else 0.0 for order in orders])[in_force]
        weights = (re + 1j * im) / np.maximum(np.hypot(re, im), 1) * np.exp(2j * np.pi * offset_hz * since_s[:, None])
        weighted: ComplexArray = rows * weights[:, None]
        return weighted


def _terms(order: Transmit | None, ids: list[str]) -> list[list[float]]:
    """re, im and offset_hz for each of these users. One that is not listed sends unweighted."""
    if order is None:
        return [[unweighted] * len(ids) for unweighted in (1.0, 0.0, 0.0)]
    terms = [order["re"], order["im"], order["offset_hz"]]
    if order["users"] == ids:
        return terms
    listed = {str(name): k for k, name in enumerate(order["users"])}
    return [
        [values[listed[name]] if name in listed else unweighted for name in ids]
        for values, unweighted in zip(terms, (1.0, 0.0, 0.0), strict=True)
    ]
