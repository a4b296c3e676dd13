import numpy as np
import pytest
from numpy.testing import assert_allclose

from pinchloop import InputError, combiner, solve
from pinchloop.controller.radio.mse import min_mse, min_mse_batch
from tests import reference
from tests.controller.search.cases import METHODS, deployment, gaussian

SHAPES = [(1, 1), (1, 5), (5, 1), (4, 4), (3, 9), (9, 3), (20, 33)]


@pytest.mark.parametrize("shape", SHAPES)
def test_the_combiner_matches_the_reference(shape):
    rows = gaussian(shape)
    assert_allclose(combiner(rows), reference.combiner(rows), rtol=1e-10)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("amplitude", [1e-6, 1, 1e4, 1e9])
def test_the_mse_keeps_its_digits_at_any_snr(shape, amplitude):
    rows = amplitude * gaussian((3, *shape))
    assert_allclose(min_mse_batch(rows), reference.min_mse(rows), rtol=1e-9)


def test_dark_waveguides_add_nothing():
    rows = gaussian((3, 4))
    assert min_mse(np.insert(rows, 1, 0, axis=0)) == pytest.approx(min_mse(rows))
    assert min_mse(np.zeros((2, 5))) == 5


@pytest.mark.parametrize("method", METHODS)
def test_transmitted_symbols_err_as_predicted(method):
    """Users send Gaussian symbols through the gains, in watts, and the receiver forms wᴴ·y/σ."""
    power_w, noise_w, symbols = 1e-3, 1e-12, 200_000
    table = deployment(seed=3)
    best = solve(table, method)
    rows = table[range(4), best.slots]
    sent, noise = gaussian((4, symbols), 1) / np.sqrt(2), gaussian((4, symbols), 2) * np.sqrt(noise_w / 2)
    gains = rows * np.sqrt(noise_w / power_w)
    received = gains @ (np.sqrt(power_w) * sent) + noise
    error = combiner(rows).conj() @ received / np.sqrt(noise_w) - sent.sum(axis=0)
    assert np.mean(abs(error) ** 2) == pytest.approx(best.mse, rel=4 / np.sqrt(symbols))


@pytest.mark.parametrize("rows", [[], [1, 2], [[1, np.nan]], [[1e13]], [["a"]], np.ones((65, 1)), np.ones((1, 257))])
def test_bad_rows_are_refused(rows):
    with pytest.raises(InputError, match="rows"):
        combiner(rows)
