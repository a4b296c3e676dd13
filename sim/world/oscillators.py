"""The users' carrier phases against the receiver's, as [emulator] describes them."""

import math
from functools import lru_cache

import numpy as np

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.kernels.arrays import ComplexArray, FloatArray

_GRAIN_S = 0.0005  # a random walk is straight between points this far apart
_POINTS = 2048
_LEVELS = 4  # the coarsest stretch lasts 280 years


class Oscillators:
    """A phase follows from the seed, the user's id and the time alone, so all who ask see one truth, in any order."""

    def __init__(self, rig: Rig) -> None:
        self._lab, self._locked = rig.emulator, rig.radio.transmitters == "locked"
        self._ideal = self._locked and not (self._lab.offset_hz or self._lab.common_offset_hz or self._lab.phase_drift)
        self._held: tuple[int, list[str], FloatArray] = -1, [], np.empty(0)

    def turn(self, rows: ComplexArray, ids: list[str], t_s: FloatArray) -> ComplexArray:
        """rows: [N, M, K], as the room alone makes them; t_s: [N], ascending -> [N, M, K]"""
        return rows if self._ideal else rows * np.exp(1j * self.phase_rad(ids, t_s))[:, None]

    def turn_at(self, gain: ComplexArray, ids: list[str], t_s: float) -> ComplexArray:
        """`turn` for one instant, which a receiver asks for far more often. gain: [..., K] -> [..., K]"""
        if self._ideal:
            return gain
        index, grains = divmod(t_s / _GRAIN_S, _POINTS)
        stretch, (point, share) = self._stretch(ids, int(index)), divmod(grains, 1)
        turned: ComplexArray = gain * np.exp(
            np.dot((1j - 1j * share, 1j * share), stretch[int(point) : int(point) + 2])
        )
        return turned

    def phase_rad(self, ids: list[str], t_s: FloatArray) -> FloatArray:
        """t_s: [N], ascending -> [N, K]"""
        first, last = (math.floor(t_s[end] / (_GRAIN_S * _POINTS)) for end in (0, -1))
        if first != last:
            return np.concatenate([self.phase_rad(ids, half) for half in np.array_split(t_s, 2)])
        stretch, grains = self._stretch(ids, first), t_s / _GRAIN_S - first * _POINTS
        point = grains.astype(np.intp)
        before = stretch[point]
        phase_rad: FloatArray = before + (stretch.take(point + 1, 0, mode="clip") - before) * (grains - point)[:, None]
        return phase_rad

    def _stretch(self, ids: list[str], index: int) -> FloatArray:
        """-> [_POINTS + 1, K]"""
        if self._held[:2] == (index, ids):
            return self._held[2]
        lab, t_s = self._lab, (index * _POINTS + np.arange(_POINTS + 1)) * _GRAIN_S
        phase_rad = np.empty((len(t_s), len(ids)))
        for k, name in enumerate(ids):
            user = int.from_bytes(b"\1" + name.encode(errors="surrogatepass"))
            rng = np.random.default_rng([lab.seed, 3, user])
            start_turns, offset_hz = rng.random(), lab.common_offset_hz + lab.offset_hz * rng.standard_normal()
            phase_rad[:, k] = 2 * np.pi * (offset_hz * t_s + (0 if self._locked else start_turns))
            if lab.phase_drift:
                phase_rad[:, k] += lab.phase_drift * _walk(lab.seed, user, 0, index)
        self._held = index, list(ids), phase_rad
        return phase_rad


def _walk(seed: int, user: int, level: int, index: int) -> FloatArray:
    """One stretch of a Wiener process. Its ends are two points of the next level's, so no gap has to be walked through.

    -> [_POINTS + 1]
    """
    rng = np.random.default_rng([seed, 4, level, index % 2**32, user])
    path = np.append(0.0, rng.normal(0, math.sqrt(_GRAIN_S * _POINTS**level), _POINTS).cumsum())
    if level == _LEVELS - 1:
        return path
    above, point = divmod(index, _POINTS)
    start, end = _coarse_walk(seed, user, level + 1, above)[point : point + 2]
    bridge: FloatArray = path + np.linspace(start, end - path[-1], len(path))
    return bridge


_coarse_walk = lru_cache(maxsize=512)(_walk)
