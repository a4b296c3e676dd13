import json
import tracemalloc

import numpy as np
import pytest

from pinchloop import InputError, Rig, channel_table
from pinchloop.controller.intake.intake import Intake
from pinchloop.controller.messages.incoming import parse_update

ROOM = np.array([(3.1, -2.0, 1.0), (8.7, 4.2, 1.2), (6.4, 0.3, 0.9), (9.0, -4.1, 1.6)])
ACTUAL = [3, 11, 19, 27]
GAIN = channel_table(Rig(), ROOM)[range(4), ACTUAL] / 10**4.5


class Lab:
    """Senders are functions of time and count that return messages."""

    def __init__(self, **sections):
        self.rig = Rig(**sections)
        self.intake, self.now_s, self.count, self.actual = Intake(self.rig), 0.0, 0, ACTUAL

    def run(self, sender, seconds, rate_hz=20):
        """Every problem that showed."""
        seen, every = [], round(200 / rate_hz)
        for tick in range(round(200 * seconds)):
            self.now_s += 0.005
            if tick % every == 0:
                self.count += 1
                sent = sender(self.now_s, self.count)
                for message in sent if isinstance(sent, list) else [sent]:
                    self.take([message if isinstance(message, bytes) else json.dumps(message).encode()])
            self.intake.review(self.now_s)
            seen += [problem for problem in self.intake.problems if problem not in seen]
        return seen

    def take(self, frames):
        try:
            self.intake.heard(parse_update(frames, (4, 31), self.rig.tracking), self.now_s, self.actual)
        except InputError as error:
            self.intake.rejected(str(error), self.now_s, frames)


def fixes(xyz=ROOM, ids="abcd", sigma_m=None, **keys):
    users = [
        dict(zip("xyz", at, strict=False), id=i, sigma_m=sigma_m) for i, at in zip(ids, xyz.tolist(), strict=False)
    ]
    return {"type": "positions", "users": users, **keys}


def rows(gain=GAIN, slots=ACTUAL, users="abcd", **keys):
    parts = {"re": gain.real.tolist(), "im": gain.imag.tolist()}
    return {"type": "csi", "users": list(users), "slots": slots, **parts, **keys}


def sound(t, n):
    return [fixes(t=t, seq=n), rows(t=t, seq=n)]


Y_UP = ROOM[:, [0, 2, 1]] * [1, 1, -1]
FAULTS = {
    "broken JSON": (lambda t, n: b"{", "Most updates are rejected. message: it is not JSON"),
    "one bad sender": (lambda t, n: [fixes(t="noon", source="uwb"), *[rows()] * 9], 'updates from "uwb" are rejected'),
    "mm": (lambda t, n: fixes(ROOM * 1000 + n), 'seem to be millimetres. Set [tracking] unit = "mm"'),
    "mm past the limit": (lambda t, n: fixes(ROOM * 3000 + n), 'unit = "mm"'),
    "cm": (lambda t, n: fixes(ROOM * 100), 'seem to be centimetres. Set [tracking] unit = "cm"'),
    "y up": (lambda t, n: fixes(Y_UP), 'Set [tracking] up = "y"'),
    "y up, one user a message": (lambda t, n: fixes(Y_UP[n % 4 :], "abcd"[n % 4]), 'Set [tracking] up = "y"'),
    "z down": (lambda t, n: fixes(ROOM * [1, -1, -1]), 'Set [tracking] up = "-z"'),
    "a ceiling's origin": (lambda t, n: fixes(ROOM - [0, 0, 5]), "below the floor"),
    "off along": (lambda t, n: fixes(ROOM + np.array([50, 0, 0])), "pinchloop align"),
    "off across": (lambda t, n: fixes(ROOM[:, :2] - [0, 20]), "pinchloop align"),
    "raw gains": (lambda t, n: rows(GAIN * 1e7), "Add noise_var"),
    "gains over the noise": (lambda t, n: rows(GAIN * 10**4.5), "Add noise_var"),
    "tiny gains": (lambda t, n: rows(GAIN * 1e-3), "Add noise_var"),
    "no gains": (lambda t, n: rows(GAIN * 0), "zeros"),
    "slots from 1": (lambda t, n: rows(slots=[4, 12, None, 28]), "count from 1"),
    "new ids each frame": (lambda t, n: fixes(ids=range(4 * n, 4 * n + 4)), "phantom"),
    "new ids now and then": (lambda t, n: fixes(ids=[f"{k}.{n // 8}" for k in range(4)]), "phantom"),
    "one id flickers": (lambda t, n: fixes(ids=[*"abc", n]), "phantom"),
    "new ids in CSI": (lambda t, n: rows(users=range(4 * n, 4 * n + 4)), "phantom"),
    "two receivers": (lambda t, n: [rows(t=t), rows(t=t - 500)], '"source"'),
    "two receivers, a little apart": (lambda t, n: [rows(t=t), rows(t=t - 0.1)], '"source"'),
    "two counts": (lambda t, n: [fixes(seq=n), fixes(seq=n + 900)], '"source"'),
    "a coarse tracker too": (lambda t, n: [fixes(sigma_m=0.01), *[fixes(sigma_m=0.5)] * (n % 4 == 0)], '"source"'),
}


@pytest.mark.parametrize("after_s", [0, 3])
@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_named_within_two_seconds_holds_still_and_clears(name, after_s):
    (sender, words), lab = FAULTS[name], Lab()
    assert lab.run(sound, after_s) == []
    lab.run(sender, 1.9)
    (problem,) = lab.intake.problems
    assert words in problem
    for _ in range(10):
        assert lab.run(sender, 0.1) == [problem] == lab.intake.problems
    lab.run(sound if after_s else lambda t, n: [], 1.9)
    assert lab.intake.problems == []


@pytest.mark.parametrize("name", ["mm", "mm past the limit", "y up", "raw gains", "slots from 1"])
def test_a_sender_at_one_hertz_has_its_fault_named_too(name):
    lab = Lab()
    lab.run(FAULTS[name][0], 1.9, rate_hz=1)
    assert FAULTS[name][1] in lab.intake.problems[0]


def test_the_cures_work_and_a_needless_one_is_named():
    assert Lab(tracking={"unit": "mm", "up": "y"}).run(lambda t, n: fixes(Y_UP * 1000), 2) == []
    assert Lab(tracking={"reach_m": 40}).run(FAULTS["off along"][0], 2) == []
    assert 'unit = "m".' in Lab(tracking={"unit": "mm"}).run(sound, 2)[0]
    assert 'up = "z"' in Lab(tracking={"up": "y"}).run(sound, 2)[0]


HARMLESS = {
    "a stray bad message": lambda t, n: b"?" if n % 10 == 0 else fixes(t="noon" if n % 10 == 5 else t),
    "a wild fix": lambda t, n: fixes(ROOM * (500 if n % 7 == 0 else 1)),
    "one user far away": lambda t, n: fixes(np.vstack([ROOM[:3], [90, 0, 0]])),
    "a coarse tracker's heights": lambda t, n: fixes(ROOM - [0, 0, 3], sigma_m=2),
    "raw gains with noise_var": lambda t, n: rows(GAIN * 1e9, noise_var=1369),
    "dark waveguides": lambda t, n: rows(GAIN * 0, slots=[None] * 4),
    "new ids, and the old ones gone": lambda t, n: fixes(ids=range(4 * n, 4 * n + 4), gone=[*range(4 * n - 4, 4 * n)]),
    "twenty tags that take turns": lambda t, n: fixes(ids=[n % 20]),
    "one group after another": lambda t, n: fixes(ids=[f"{k}.{n // 60}" for k in range(4)]),
    "a tracker for each user": lambda t, n: [fixes(ids="a", t=t, seq=n), fixes(ids="b", t=t + 99, seq=n + 99)],
    "named receivers": lambda t, n: [rows(t=t, source="north"), rows(t=t - 500, source="south")],
    "a count that wraps": lambda t, n: [rows(seq=(16 * n + k) % 64) for k in range(16)],
    "a restart": lambda t, n: rows(t=t % 1.5, seq=n % 30),
    "a network that reorders": lambda t, n: [rows(t=t, seq=2 * n), rows(t=t - 0.02, seq=2 * n - 1)],
}


@pytest.mark.parametrize("name", HARMLESS)
def test_no_false_alarm(name):
    assert Lab().run(HARMLESS[name], 7) == []


def test_late_csi_of_pinches_that_step_down_does_not_pass_for_counting_from_one():
    lab = Lab()

    def sender(t, n):
        before, lab.actual = lab.actual, [30 - n % 31] * 4
        return rows(slots=before)

    assert lab.run(sender, 4) == []


def test_each_source_has_its_rate_delay_and_counts():
    def sender(t, n):
        uwb = fixes(t=t - 0.03 - 0.01 * (n % 4 == 0), source="uwb")
        uwb["users"][0]["x"] = None
        return [uwb, *[rows(t=1e6 + t)] * 3, {"type": "result", "values": 1}]

    lab = Lab()
    lab.run(sender, 2)
    lab.run(lambda t, n: [], 0.15)
    uwb, receiver, results = lab.intake.sources
    assert uwb == uwb | {"source": "uwb", "updates": 40, "lost_fixes": 40, "users": 3, "rate_hz": 20, "late_ms": 30}
    assert uwb["jitter_ms"] == 10
    assert receiver == receiver | {"source": None, "type": "csi", "rate_hz": 60, "late_ms": None, "jitter_ms": 0}
    assert (results["rejected"], results["last_rejection"][:7]) == (40, "values:")
    lab.run(lambda t, n: [], 2)
    assert lab.intake.sources[0] == lab.intake.sources[0] | {"rate_hz": 0, "users": 0}
    lab.intake.review(70)
    assert lab.intake.sources == []


def test_memory_is_bounded_whatever_names_come():
    lab = Lab(tracking={"user_timeout_s": 1e6})

    def sender(t, n):
        return fixes(ROOM * 1000, ids=range(4 * n, 4 * n + 4), source=f"tag{n}")

    tracemalloc.start()
    lab.run(sender, 2, rate_hz=200)
    before, _ = tracemalloc.get_traced_memory()
    lab.run(sender, 2, rate_hz=200)
    after, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert after - before < 100_000
    assert len(lab.intake.sources) == 33 and 'from "*"' in lab.intake.problems[0]
