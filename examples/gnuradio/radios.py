"""The users' transmitters, the receiver, and a meter for the error of its sum.

A frame is 10 bursts. A burst is 64 pairs of samples: a pilot, then a value. In the first burst the pilots are
unweighted and the values are silent, which gives the daemon its CSI and the noise. In the others both are weighted, so
the pilots show the receiver the very channel that the values took.
"""

from collections import deque

import numpy as np
from link import FRAME_S, FrameBlock, read_rig

BURSTS, PAIRS = 10, 64
SAMPLES, VALUES = BURSTS * PAIRS * 2, (BURSTS - 1) * PAIRS
SAMPLE_S = np.arange(SAMPLES) * FRAME_S / SAMPLES
"""Each sample's time within its frame."""
_NOISE_FRAMES = 100
_RESULT_FRAMES, _LINE_FRAMES = 20, 200


def pilots(user):
    """Each user's tone is orthogonal to the others' over a burst."""
    return np.exp(2j * np.pi * user * np.arange(PAIRS) / PAIRS)


class Transmitter(FrameBlock):
    """One user: a frame's values in, its samples out."""

    def __init__(self, rig="rig.toml", start_s=0.0, user=0):
        lag = max(round(read_rig(rig)["radio"]["feedback_delay_s"] / FRAME_S), 1)
        super().__init__(rig, start_s, [(np.complex64, VALUES)], [(np.complex64, SAMPLES)], lag)
        self._user, self._pilots = user, pilots(user)

    def frame(self, n, inputs, state):
        samples = np.zeros((BURSTS, PAIRS, 2), complex)
        samples[:, :, 0] = self._pilots
        samples[1:, :, 1] = inputs[0].reshape(-1, PAIRS)
        transmit = state["transmit"]
        if transmit and self._user in transmit["users"]:
            k = transmit["users"].index(self._user)
            since_s = n * FRAME_S - transmit["t"] + SAMPLE_S.reshape(samples.shape)[1:]
            weight = complex(transmit["re"][k], transmit["im"][k])
            samples[1:] *= weight * np.exp(2j * np.pi * transmit["offset_hz"][k] * since_s)
        return [samples.ravel()]


class Receiver(FrameBlock):
    """Each waveguide's samples in, in any units; the estimate of the users' sum out. It sends the daemon its CSI."""

    def __init__(self, rig="rig.toml", start_s=0.0, users=4):
        waveguides = read_rig(rig)["waveguides"]["count"]
        super().__init__(rig, start_s, [(np.complex64, SAMPLES)] * waveguides, [(np.complex64, VALUES)])
        self._matched = np.array([pilots(user) for user in range(users)]).conj().T / PAIRS
        self._noise_var = np.zeros(waveguides)

    def frame(self, n, inputs, state):
        samples = np.array(inputs, complex).reshape(-1, BURSTS, PAIRS, 2).swapaxes(0, 1)  # [burst, M, pair, 2]
        gains, values = samples[..., 0] @ self._matched, samples[..., 1]  # [burst, M, K], [burst, M, pair]
        noise_var = np.mean(np.abs(values[0]) ** 2, axis=1)
        self._noise_var += (noise_var - self._noise_var) / min(n - self.first + 1, _NOISE_FRAMES)
        self.send(
            {
                "type": "csi",
                "source": "gnuradio",
                "seq": n,
                "t": n * FRAME_S + SAMPLE_S[PAIRS - 1],  # the middle of the unweighted pilots
                "users": list(range(gains.shape[2])),
                "slots": state["actual"],
                "re": gains[0].real.tolist(),
                "im": gains[0].imag.tolist(),
                "noise_var": self._noise_var.tolist(),
            }
        )
        # Each burst has its own combiner, w = (N + GGᴴ)⁻¹·G·1, with G its gains and N the noise's covariance.
        covariance = np.diag(self._noise_var) + gains[1:] @ gains[1:].conj().swapaxes(1, 2)
        combiner = np.linalg.solve(covariance, gains[1:].sum(axis=2, keepdims=True))
        return [(combiner.conj() * values[1:]).sum(axis=1).ravel()]


class Meter(FrameBlock):
    """The estimate and the true sum in. It sends their MSE as results, and prints it beside state's each second."""

    def __init__(self, rig="rig.toml", start_s=0.0):
        super().__init__(rig, start_s, [(np.complex64, VALUES)] * 2, [])
        self._errors = deque(maxlen=_LINE_FRAMES)  # each frame's measured MSE, and state's
        self._running, self._running_frames = np.zeros(2), 0

    def frame(self, n, inputs, state):
        frames, measured = n - self.first + 1, float(np.mean(np.abs(inputs[0] - inputs[1]) ** 2))
        self._errors.append((measured, np.nan if state["mse"] is None else state["mse"]))
        if state["status"] == "running":
            self._running += self._errors[-1]
            self._running_frames += 1
        if frames % _RESULT_FRAMES == 0:
            self.send({"type": "result", "values": {"mse": np.array(self._errors)[-_RESULT_FRAMES:, 0].mean()}})
        if frames % _LINE_FRAMES == 0:
            where = f"{state['status']} in slots {state['actual']}"
            print(f"{frames * FRAME_S:3.0f} s: {_figures(*np.nanmean(self._errors, axis=0))}, {where}", flush=True)
        return []

    def stop(self):
        if self._running_frames:
            print(f"Outside soundings: {_figures(*self._running / self._running_frames)}", flush=True)
        return True


def _figures(measured, expected):
    return f"MSE {measured:.4f}, state's {expected:.4f}"
