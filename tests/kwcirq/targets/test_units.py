import re
import warnings

import numpy as np
import pytest

import kwcirq
from kwcirq import Gaussian, GridWarning


def test_scales_may_differ_by_many_orders_of_magnitude():
    sigma, mean = np.array([1e-15, 3.0, 2e18]), np.array([5e-12, -40, 1e20])
    correlation = np.array([[1, 0.5, -0.3], [0.5, 1, 0.1], [-0.3, 0.1, 1]])
    target = Gaussian.from_units(covariance=correlation * np.outer(sigma, sigma), mean=mean)
    values = kwcirq.sample(kwcirq.prepare(target, 1e-4, "fourier"), 20_000, seed=1).values
    standard = (values - mean) / sigma
    np.testing.assert_allclose(standard.mean(axis=0), 0, atol=0.03)
    np.testing.assert_allclose(np.cov(standard.T), correlation, atol=0.04)


def test_standard_deviations_are_not_variances():
    by_variance = Gaussian.from_units(covariance=[[9.0]], bits=4)
    by_deviation = Gaussian.from_units(standard_deviations=3, bits=4)
    assert by_variance.grid.step == by_deviation.grid.step
    with pytest.raises(TypeError):
        Gaussian.from_units([[9.0]])
    with pytest.raises(ValueError, match="square of a standard deviation"):
        Gaussian.from_units(covariance=[9.0, 4.0])
    with pytest.raises(ValueError, match="ones on its diagonal"):
        Gaussian.from_units(standard_deviations=[1, 2], correlation=[[1, 0], [0, 4]])
    with pytest.raises(ValueError, match="either"):
        Gaussian.from_units(covariance=[[1]], standard_deviations=[1])


def test_the_users_bounds():
    target = Gaussian.from_units(standard_deviations=[1, 2], mean=1, bounds=[(-3, 4), (-6, 9)])
    grid = target.grid
    np.testing.assert_allclose(grid.bounds, [(-3, 4), (-6, 9)])
    np.testing.assert_allclose(grid.decode(target.mean), 1)
    np.testing.assert_array_equal(grid.encode(grid.decode([[-2, 1]])), [[-2, 1]])
    with pytest.raises(ValueError, match="outside the grid"):
        grid.encode([0, 20])
    with pytest.raises(ValueError, match="low < high"):
        Gaussian.from_units(standard_deviations=1, bounds=(1, -1))


def test_strong_correlations_are_told_the_bits_that_they_need():
    given = {"covariance": [[1, 0.999], [0.999, 1]], "labels": ["mass", "width"]}
    with pytest.warns(GridWarning, match="mass, whose correlations are strong") as caught:
        Gaussian.from_units(**given, bits=3)
    needed = int(re.search(r"needs (\d+) bits", str(caught[0].message))[1])
    with warnings.catch_warnings(action="error"):
        Gaussian.from_units(**given, bits=needed)
    assert Gaussian.from_units(**given, tail_weight=1e-6).tail_weight <= 1e-6
