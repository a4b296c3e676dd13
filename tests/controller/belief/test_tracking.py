import csv

import numpy as np
import pytest

from pinchloop.controller.belief.estimates import SPEED, VX, VY
from pinchloop.controller.belief.users import Users
from pinchloop.controller.inputs.errors import InputError
from tests import reference
from tests.controller.support import PLACES, RIG, csi, positions, tracked
from tests.support import shared

TIMES_S = np.arange(120) / 20


def walker(t_s):
    return np.array([[3 + 1.0 * t_s, 2 - 0.5 * t_s]])


def errors_m(arrivals, truth, stamp=lambda t_s: None, noise_m=0.05, sigma_m=None):
    """For (measured_s, arrives_s) pairs, each estimate's error and sigma after the first second."""
    rng, users, found = np.random.default_rng(0), Users(RIG, smooth=True), []
    for t_s, now_s in sorted(arrivals, key=lambda pair: pair[1]):
        users.report(positions(truth(t_s) + rng.normal(0, noise_m, (1, 2)), sigma_m, t=stamp(t_s)), now_s)
        users.track()
        if now_s > 1:
            x, y, _, sigma = users.estimates(now_s)[0, :4]
            found.append((np.hypot(*(truth(now_s)[0] - (x, y))) / np.sqrt(2), sigma))
    return users, *np.sqrt(np.mean(np.square(found), axis=0))


def test_a_still_user_is_averaged_but_never_below_the_trackers_bias():
    users, error_m, sigma_m = errors_m(zip(TIMES_S, TIMES_S, strict=True), lambda t_s: walker(0))
    assert error_m < 0.015 and 0.0125 <= sigma_m < 0.025 and users.estimates(6)[0, SPEED] == 0


def test_a_repeated_fix_is_no_more_certain_than_the_first():
    users = tracked(*((t_s, positions(PLACES)) for t_s in TIMES_S))
    assert users.estimates(6)[:, 3] == pytest.approx([0.05] * 4)


def test_a_walker_gets_a_velocity_and_an_honest_sigma():
    users, error_m, sigma_m = errors_m(zip(TIMES_S, TIMES_S, strict=True), walker)
    assert error_m < 0.035 and 0.5 < error_m / sigma_m < 1.5
    assert users.estimates(6)[0, [VX, VY]] == pytest.approx([1, -0.5], abs=0.3)


@pytest.mark.parametrize("epoch_s", [0, 1.8e9, -500])
def test_stamps_on_another_clock_undo_delay_and_disorder(epoch_s):
    delays_s = np.random.default_rng(1).exponential(0.1, len(TIMES_S)) * (np.arange(len(TIMES_S)) % 5 > 0)
    arrivals = list(zip(TIMES_S, TIMES_S + delays_s, strict=True))
    assert errors_m(arrivals, walker, lambda t_s: t_s + epoch_s)[1] < 0.05 < errors_m(arrivals, walker)[1]


@pytest.mark.parametrize(
    "stamp",
    [
        lambda t_s: t_s - 3600 * (t_s > 3),
        lambda t_s: t_s + 3600 * (t_s > 3),
        lambda t_s: 1e18 if t_s == 3 else t_s,
        lambda t_s: t_s * 1e9,
        lambda t_s: 7.0,
    ],
    ids=["steps back", "steps on", "one wild stamp", "nanoseconds", "frozen"],
)
def test_a_faulty_clock_does_not_lose_the_user(stamp):
    assert errors_m(zip(TIMES_S, TIMES_S, strict=True), walker, stamp)[1] < 0.06


def test_without_stamps_seq_tells_an_overtaken_update():
    users = tracked((0, positions([[1, 1]], 0, seq=8)), (0.01, positions([[2, 2]], 0, seq=7)))
    assert users.estimates(0.01)[0, 0] == 1


def test_wild_fixes_are_ignored_until_they_agree_with_each_other():
    calm = [(t_s, positions([[5, 0]])) for t_s in TIMES_S[:20]]
    users = tracked(*calm, *((1 + n / 20, positions([[x, 0]])) for n, x in enumerate([9, 1, 12, 5])))
    assert users.wild_fixes == 3 and users.estimates(1.2)[0, 0] == pytest.approx(5)
    assert tracked(*calm, *((1 + n / 20, positions([[9, 0]])) for n in range(3))).estimates(1.1)[0, 0] == 9


def test_a_tracker_that_is_worse_than_it_says_is_found_out():
    _, error_m, sigma_m = errors_m(zip(TIMES_S, TIMES_S, strict=True), walker, noise_m=0.05, sigma_m=0.0005)
    assert error_m < 0.05 and sigma_m > 0.01


def test_a_real_uwb_track_that_jumps_by_metres_comes_out_smooth():
    with shared("traces/uwb_pozyx_walking.csv").open() as file:
        rows = [[float(row[key]) for key in ("Time", "Position-X", "Position-Y")] for row in csv.DictReader(file)]
    t_s, fixes_m = np.array(rows)[:, 0], np.array(rows)[:, 1:] / 1e3
    users, track_m = Users(RIG, smooth=True), []
    for now_s, fix in zip(t_s, fixes_m, strict=True):
        users.report(positions([fix]), now_s)
        users.track()
        track_m.append(users.estimates(now_s)[0, :2])
    steps_m, raw_m = (np.hypot(*np.diff(each[20:], axis=0).T) for each in (np.array(track_m), fixes_m))
    median_m = np.median(np.lib.stride_tricks.sliding_window_view(fixes_m, 11, axis=0), axis=2)
    assert raw_m.max() > 2 and steps_m.max() < raw_m.max() / 2 and steps_m.sum() < 0.7 * raw_m.sum()
    assert np.median(np.hypot(*(track_m[5:-5] - median_m).T)) < 0.25


def test_partial_updates_keep_the_others_until_gone_or_the_timeout():
    users = tracked((0, positions(PLACES)), (0.8, positions(PLACES[:2], gone=["u0", "nobody"])))
    assert users.ids() == ["u1", "u2", "u3"] and users.estimates(0.8)[:, :2] == pytest.approx(PLACES[1:])
    users.expire(1.1)
    assert users.ids() == ["u1"]
    users.expire(1.9)
    assert not len(users)


def test_too_many_users_change_nothing():
    users = tracked((0, positions(PLACES)))
    with pytest.raises(InputError, match="limit is 256"):
        users.report({"type": "positions", "users": [{"id": k, "x": 0, "y": 0} for k in range(253)]}, 0.1)
    assert len(users) == 4


def test_ever_new_users_reuse_the_room_for_csi_and_inherit_none():
    users, table = Users(RIG, smooth=True), reference.channel_table(RIG, PLACES[:1])
    for n in range(50):
        update = csi(table, [n % 31] * 4)
        update.users[0] = n
        users.measure(update, range(4), n / 2)
        users.expire(n / 2)
    assert len(users.entries) <= 4 and np.count_nonzero(users.entries[users.records["row"][-1]]["count"]) == 4
