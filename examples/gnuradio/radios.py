"""The users' transmitters, the receiver, and a meter for the error of its sum.

A frame is 20 bursts. A burst is 64 pairs of samples: a pilot, then a value. In the first burst the pilots are
unweighted and the values are silent, which gives the daemon its CSI and the noise. In the others both are weighted, so
the pilots show the receiver the very channel that the values took.
"""

import numpy as np
from link import FRAME_S, FrameBlock, read_rig

BURSTS, PAIRS = 20, 64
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
        self._measured, self._expected = [], []

    def frame(self, n, inputs, state):
        frames = n - self.first + 1
        self._measured = [*self._measured[-_LINE_FRAMES + 1 :], float(np.mean(np.abs(inputs[0] - inputs[1]) ** 2))]
        if state["mse"] is not None:
            self._expected.append(state["mse"])
        if frames % _RESULT_FRAMES == 0:
            self.send({"type": "result", "values": {"mse": np.mean(self._measured[-_RESULT_FRAMES:])}})
        if frames % _LINE_FRAMES == 0:
            figures = f"MSE {np.mean(self._measured):.4f}, state's {np.mean(self._expected):.4f}"
            print(f"{frames * FRAME_S:3.0f} s: {figures}, {state['status']} in slots {state['actual']}", flush=True)
            self._expected.clear()
        return []
