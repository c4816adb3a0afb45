import numpy as np
import pytest
import scipy.linalg

from fieldtheory import ScalarField


@pytest.mark.parametrize("sites", [1, 2, 3, 8])
@pytest.mark.parametrize(
    ("boundary", "link"), [("periodic", 1), ("antiperiodic", -1), ("dirichlet", 0)]
)
def test_against_the_root_of_the_laplacian(sites, boundary, link):
    mass, a = 0.7, 0.4
    hop = np.eye(sites, k=1)
    hop[-1, 0] += link
    omega = scipy.linalg.sqrtm(mass**2 * np.eye(sites) + (2 * np.eye(sites) - hop - hop.T) / a**2)
    field = ScalarField(sites, mass, a, boundary)
    np.testing.assert_allclose(np.sort(field.frequencies()), np.linalg.eigvalsh(omega))
    np.testing.assert_allclose(field.covariance(), np.linalg.inv(2 * a * omega), atol=1e-12)
    np.testing.assert_allclose(field.momentum_covariance(), omega / (2 * a), atol=1e-12)
    assert field.vacuum_energy() == pytest.approx(np.trace(omega) / 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mass": 0}, "zero mode.*antiperiodic"),
        ({"mass": -1}, "zero or positive"),
        ({"mass": np.inf}, "finite"),
        ({"sites": 0}, "at least 1"),
        ({"sites": 10**9}, "past the limit"),
        ({"spacing": 0}, "positive"),
        ({"boundary": "open"}, "choose from"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        ScalarField(**{"sites": 4} | options)
