"""Stands in for the SDRs and the room. The other blocks, and the daemon, know none of these figures."""

import time

import numpy as np
from link import FRAME_S, FrameBlock, read_rig
from radios import SAMPLE_S, SAMPLES

OFFSET_HZ = 20
"""The standard deviation of the users' carrier offsets."""
DRIFT = 0.3
"""Each user's random walk in phase, in rad/√s."""
AMPLITUDE = 10 ** (90 / 20)
"""√P/σ, for users of 0 dBm and noise of −90 dBm."""


class Air(FrameBlock):
    """Each user's samples in, each waveguide's out. The pinches are where state's `actual` says."""

    def __init__(self, rig="rig.toml", start_s=0.0, users=4, seed=0):
        settings = read_rig(rig)
        self._guides, self._wavelength_m = settings["waveguides"], 299_792_458 / settings["radio"]["carrier_hz"]
        count, length_m, span_m = (self._guides[key] for key in ("count", "length_m", "span_m"))
        super().__init__(rig, start_s, [(np.complex64, SAMPLES)] * users, [(np.complex64, SAMPLES)] * count)
        self._rng = rng = np.random.default_rng(seed)
        self._x_m, self._y_m = rng.uniform(0, length_m, users), rng.uniform(-span_m / 2, span_m / 2, users)
        self._guide_y_m = np.linspace(-span_m / 2, span_m / 2, count)[:, None]
        self._phase, self._offset_hz = rng.uniform(0, 2 * np.pi, (users, 1)), rng.normal(0, OFFSET_HZ, (users, 1))
        self._turning = np.exp(2j * np.pi * self._offset_hz * SAMPLE_S)
        # Nobody has calibrated the receiver: each of its channels has a gain and a phase of its own.
        self._gain = 10 ** rng.uniform(-3, -2, (count, 1)) * np.exp(2j * np.pi * rng.random((count, 1)))

    def frame(self, n, inputs, state):
        time.sleep(max(n * FRAME_S - time.time(), 0))  # samples come no faster than an SDR would give them
        sent = np.array(inputs) * self._turning * np.exp(1j * self._phase)
        self._phase += self._rng.normal(2 * np.pi * self._offset_hz * FRAME_S, DRIFT * FRAME_S**0.5)
        noise = self._rng.normal(0, 0.5**0.5, (len(self._gain), SAMPLES * 2)).view(complex)
        heard = np.einsum("mk,kn->mn", self.rows(state["actual"]), sent)  # `@` would set BLAS's threads spinning
        return self._gain * (heard + noise)

    def rows(self, slots):
        """The line of sight from each user to each pinch, then the waveguide to its feed. A moving pinch is dark.

        slots: [M] -> [M, K]
        """
        guides = self._guides
        along_m = np.array(slots, float)[:, None] * guides["length_m"] / (guides["slots"] - 1)  # None becomes NaN
        through_m = np.sqrt((along_m - self._x_m) ** 2 + (self._guide_y_m - self._y_m) ** 2 + guides["height_m"] ** 2)
        level = (
            AMPLITUDE * 10 ** (-guides["loss_db_per_m"] * along_m / 20) * self._wavelength_m / (4 * np.pi * through_m)
        )
        turns = (through_m + guides["effective_index"] * along_m) / self._wavelength_m
        return np.nan_to_num(level) * np.exp(-2j * np.pi * np.nan_to_num(turns))
