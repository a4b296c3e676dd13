import numpy as np
import pytest

from pinchloop.report.reduce import Quantiles, Timeline, Tracks
from tests.pinchloop.dashboard.scripted import user


@pytest.mark.parametrize("seed", range(5))
def test_a_timeline_fed_row_by_row_equals_binning_everything_at_once(seed):
    rng = np.random.default_rng(seed)
    t_s = np.sort(rng.uniform(0, 10.0 ** rng.uniform(-1, 5), 5000))
    values, weights = rng.normal(size=(5000, 2)), rng.uniform(0.1, 1, 5000)
    values[rng.random(5000) < 0.5, 1] = np.nan
    timeline = Timeline(2)
    for row in zip(t_s, weights, values, strict=True):
        timeline.append(*row)
    bins, index = timeline.bins(), t_s // timeline.width_s
    assert len(bins.t_s) <= Timeline.BINS
    for row, number in enumerate(np.unique(index)):
        inside = index == number
        assert bins.t_s[row] == pytest.approx(number * timeline.width_s)
        assert bins.mean[row, 0] == pytest.approx(np.average(values[inside, 0], weights=weights[inside]))
        np.testing.assert_equal(bins.low[row], np.fmin.reduce(values[inside]))
        np.testing.assert_equal(bins.high[row], np.fmax.reduce(values[inside]))
    known = ~np.isnan(values[:, 1])
    assert timeline.means()[1] == pytest.approx(np.average(values[known, 1], weights=weights[known]))


def test_quantiles_are_at_most_a_percent_high():
    values = np.random.default_rng(0).lognormal([-3, 4], 1, (9999, 2))
    quantiles = Quantiles(2)
    for row in values:
        quantiles.append(row)
    for share in (0.5, 0.99, 1):
        ratio = quantiles.at(share) / np.quantile(values, share, axis=0, method="inverted_cdf")
        assert ((ratio >= 1) & (ratio <= 1.01)).all()


def test_tracks_stay_small_and_even_with_ever_new_users():
    tracks = Tracks()
    for n in range(60_000):
        tracks.add(n / 20, [user("steady", x=n), user(n, x=n)])
    points = tracks.points()
    assert len(points) <= 20_000 and len(tracks.names) == Tracks.NAMED
    thirds, _ = np.histogram(points[points[:, 2] == 0, 0], 3, (0, 60_000))
    assert thirds.min() > 0.6 * thirds.max() > 1000
