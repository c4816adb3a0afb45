import itertools
import warnings

import numpy as np
import pytest
import scipy.stats
from circuits import random_covariance, signed

from kwcirq import Gaussian, GridWarning


def test_amplitudes_are_the_root_of_the_density():
    covariance, mean = random_covariance(np.random.default_rng(0), 3, 1.0), [0.3, -1, 0]
    points = list(itertools.product(*([signed(n, k) for n in range(2**k)] for k in (3, 1, 2))))
    density = scipy.stats.multivariate_normal(mean, covariance).pdf(points)
    target = Gaussian(covariance, mean, bits=(3, 1, 2))
    np.testing.assert_allclose(target.amplitudes(), np.sqrt(density / density.sum()), atol=1e-13)


def test_factorisation_and_precision():
    covariance = random_covariance(np.random.default_rng(1), 5, 1.0)
    target = Gaussian.from_precision(np.linalg.inv(covariance))
    m = target.shear_matrix
    np.testing.assert_array_equal(np.tril(m), np.eye(5))
    np.testing.assert_allclose(m @ np.diag(target.conditional_variances) @ m.T, covariance)


@pytest.mark.parametrize(("variance", "mean"), [(1e-9, -0.5), (1e-9, 0.2), (1, 1e4), (1e30, 0)])
def test_tails_that_underflow_give_no_nan(variance, mean):
    assert np.linalg.norm(Gaussian([[variance]], mean).amplitudes()) == pytest.approx(1)


def test_the_callers_array_is_left_alone():
    covariance = np.eye(2)
    target = Gaussian(covariance)
    covariance[0, 0] = 5
    assert target == Gaussian(np.eye(2))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2],), "square matrix.*standard deviation"),
        (([[1, 0, 0], [0, 1, 0]],), "square"),
        (([[1, 0], [0]],), "equal length"),
        (([[1j]],), "real"),
        (([[1, 0.5], [0.2, 1]],), "not symmetric"),
        (([[1, np.nan], [np.nan, 1]],), "finite"),
        (([[1, 2], [2, 1]],), "not positive definite"),
        (([[1, 0, 1], [0, 1, 0], [1, 0, 1]],), "singular.*x0, x2 are"),
        (([[0]],), "singular"),
        (([[1]], [0, 0]), "mean has shape"),
        (([[1]], None, 0), "bits must be .* at least 1"),
        (([[1]], None, 2.5), "whole number"),
        (([[1]], None, [2, 2]), "bits has 2 entries"),
        ((np.broadcast_to(0.0, (10**6, 10**6)),), "past the limit"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        Gaussian(*arguments)


def test_too_many_amplitudes():
    with pytest.raises(ValueError, match="60 qubits is too large"):
        Gaussian(np.eye(20)).amplitudes()


def test_a_warning_says_how_many_bits_are_needed():
    with pytest.warns(GridWarning, match="clips x0.*needs 7 bits"):
        Gaussian([[100]], bits=3)
    with pytest.warns(GridWarning, match=r"cannot resolve.*needs \d bits"):
        Gaussian([[0.01]], bits=3)
    with warnings.catch_warnings(action="error"):
        Gaussian([[100]], bits=7)
