"""Several senders, and receivers that are not calibrated."""

from dataclasses import replace

import numpy as np
import pytest

from pinchloop.controller.belief.channels import believe, reported_table
from pinchloop.controller.loop.describe import Describer
from tests import reference
from tests.controller.support import AMPLITUDE, PLACES, RIG, csi, positions, serving, tracked

TABLE, SLOTS = reference.channel_table(RIG, PLACES), RIG.geometry.parked_slots()
POLICIES = ["adaptive", "tiered"]


def loop_of(policy):
    return serving(RIG.replace(control={"policy": policy}))


def fused_error_m(policy, *trackers, until_s=3.0):
    """Each tracker is (name, clock, sigma, rate, last_s). The user walks along x at 1 m/s."""
    loop, rng, errors = loop_of(policy), np.random.default_rng(0), []
    for n in range(int(200 * until_s)):
        now_s = n / 200
        for name, clock_s, sigma_m, rate_hz, last_s in trackers:
            if n % (200 // rate_hz) == 0 and now_s < last_s:
                fix = np.array([[now_s, 0]]) + rng.normal(0, sigma_m, 2)
                loop.update(positions(fix, sigma_m, source=name, t=clock_s + now_s), now_s)
        loop.users.track()
        errors.append(np.hypot(*(loop.users.estimates(now_s)[0, :2] - [now_s, 0])))
    return np.mean(errors[-200:])


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("order", [1, -1])
def test_a_coarse_tracker_does_not_mask_a_precise_one(policy, order):
    precise, coarse = ("mocap", 5.0, 0.002, 20, 9), ("uwb", 1.8e9, 0.3, 100, 9)
    assert fused_error_m(policy, *[precise, coarse][::order]) < 1.2 * fused_error_m(policy, precise)


def test_two_equal_trackers_beat_one_and_either_can_go_on_alone():
    north, south = ("north", 0.0, 0.1, 20, 9), ("south", -77.0, 0.1, 20, 9)
    alone = fused_error_m("adaptive", north, until_s=6)
    assert fused_error_m("adaptive", north, south, until_s=6) < alone
    assert fused_error_m("adaptive", ("mocap", 5.0, 0.002, 20, 1), south, until_s=6) < 0.08


@pytest.mark.parametrize("policy", POLICIES)
def test_a_second_receiver_on_another_clock_is_heard(policy):
    loop = loop_of(policy)
    for n in range(20):
        for source, clock_s, rows in (("north", 1.8e9, (0, 1)), ("south", 3.0, (2, 3))):
            slots = [slot if m in rows else None for m, slot in enumerate(SLOTS)]
            loop.update(replace(csi(TABLE, SLOTS, t=clock_s + n / 200, source=source), slots=slots), n / 200)
    combiner = Describer(loop).state(0.1)["combiner"]
    assert combiner["mse"] == pytest.approx(reference.mse_at(TABLE, SLOTS), rel=0.01)


@pytest.mark.parametrize("policy", POLICIES)
def test_an_older_table_does_not_overwrite_a_newer(policy):
    loop = loop_of(policy)
    loop.update(csi(TABLE, t=10.0, seq=2), 0.0)
    loop.update(csi(TABLE[::-1], t=9.99, seq=1), 0.001)
    assert np.allclose(reported_table(loop.users)[0], TABLE) and loop.seq == 2


def test_a_users_power_outlasts_a_dropout():
    quiet = positions(PLACES[:1])
    quiet["users"][0]["power_dbm"] = -20
    users = tracked((0, quiet))
    users.expire(5)
    users.report(positions(PLACES[:2]), 5)
    assert users.amplitude == pytest.approx([AMPLITUDE / 10, AMPLITUDE])


def test_the_combiner_applies_to_an_uncalibrated_receivers_own_samples():
    loop, chains = loop_of("adaptive"), np.array([3e3, 20j, -0.5, 7 + 7j])
    for n in range(40):
        rows = TABLE[range(4), SLOTS] * chains[:, None] * np.exp(0.002j * n)
        loop.update(replace(csi(TABLE, SLOTS), gain=rows, noise_var=abs(chains) ** 2), n / 200)
    combiner = Describer(loop).state(0.2)["combiner"]
    w = np.array(combiner["re"]) + 1j * np.array(combiner["im"])
    error = (abs(w.conj() @ (rows / abs(chains[:, None])) - 1) ** 2).sum() + (abs(w) ** 2).sum()
    assert error == pytest.approx(reference.mse_at(TABLE, SLOTS), rel=0.01)


def test_uncalibrated_csi_sets_the_level_of_slots_not_yet_tried():
    users = tracked((0, positions(PLACES)))
    for n in range(5):
        users.measure(
            replace(csi(TABLE, SLOTS), gain=TABLE[range(4), SLOTS], noise_var=np.full(4, 100.0)), range(4), n / 200
        )
    believed = believe(users, users.estimates(0.02), np.arange(124).reshape(4, 31)).gain
    assert abs(believed) == pytest.approx(abs(TABLE) / 10, rel=0.01)


@pytest.mark.parametrize("cause", ["an estimate", "a gain that wanders", "a gain that steps"])
def test_a_changing_noise_var_is_no_motion(cause):
    users, rng = tracked(), np.random.default_rng(0)
    for n in range(400):
        gain = {"an estimate": np.ones(4), "a gain that wanders": rng.uniform(0.7, 1.4, 4)}.get(cause)
        gain = np.full(4, 1.1 ** (n // 90)) if gain is None else gain
        noise_var = gain**2 * (rng.chisquare(128, 4) / 128 if cause == "an estimate" else 1)
        rows = (TABLE[range(4), SLOTS] + rng.normal(0, 128**-0.5, (4, 4, 2)) @ [1, 1j]) * gain[:, None]
        users.measure(replace(csi(TABLE, SLOTS), gain=rows, noise_var=noise_var), range(4), n / 200)
    assert users.records["steady_s"].min() > 1.7
