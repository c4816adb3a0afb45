import itertools

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import kwcirq
from kwcirq import Gaussian

NAMES = ["a", "b", "c"]
SIGMA = pd.Series([1.0, 20.0, 300.0], NAMES)
CORRELATION = pd.DataFrame([[1, 0.5, -0.2], [0.5, 1, 0.1], [-0.2, 0.1, 1]], NAMES, NAMES)
COVARIANCE = CORRELATION * np.outer(SIGMA, SIGMA)
MEAN = pd.Series([1.0, 20.0, -300.0], NAMES)
BITS = pd.Series([4, 5, 6], NAMES)
BOUNDS = pd.DataFrame({"low": MEAN - 4 * SIGMA, "high": MEAN + 5 * SIGMA})
PLAIN = Gaussian.from_units(
    covariance=COVARIANCE.to_numpy(),
    mean=MEAN.to_numpy(),
    bits=BITS.to_numpy(),
    bounds=BOUNDS.to_numpy(),
    labels=NAMES,
)
each_order = pytest.mark.parametrize(
    "order", [*map(list, itertools.permutations(NAMES))], ids="".join
)


@each_order
def test_every_argument_is_aligned_by_label(order):
    rest = {"mean": MEAN[order], "bits": BITS[order[::-1]], "bounds": BOUNDS.loc[order]}
    assert Gaussian.from_units(covariance=COVARIANCE[order], **rest) == PLAIN
    assert Gaussian.from_units(covariance=COVARIANCE.loc[order], labels=NAMES, **rest) == PLAIN
    by_parts = {"standard_deviations": SIGMA[order], "correlation": CORRELATION[order]}
    assert Gaussian.from_units(**by_parts, **rest) == PLAIN
    as_dicts = {"mean": dict(MEAN[order]), "bounds": {n: tuple(BOUNDS.loc[n]) for n in order}}
    assert Gaussian.from_units(covariance=COVARIANCE, bits=BITS, **as_dicts) == PLAIN


@each_order
def test_the_constructors_and_the_grid_align_too(order):
    for make in (Gaussian, Gaussian.from_precision):
        target = make(CORRELATION[order], mean=MEAN[order] / 300, bits=BITS[order])
        assert target.grid.labels == tuple(NAMES)
        assert target.bits == (4, 5, 6)
        np.testing.assert_array_equal(target.mean, MEAN / 300)
        np.testing.assert_array_equal(target.covariance, make(CORRELATION.to_numpy()).covariance)
    grid, point = PLAIN.grid, pd.Series([-3, 0, 7], NAMES)
    values = pd.DataFrame([grid.decode(point[order])], columns=NAMES)
    assert grid.encode(values[order]).tolist() == [[-3, 0, 7]]


def test_wholly_new_labels_rename_a_matrixs_variables():
    for mean in (MEAN[::-1], MEAN.rename(str.upper)[::-1]):
        grid = Gaussian.from_units(covariance=COVARIANCE, mean=mean, labels=["A", "B", "C"]).grid
        assert dict(zip(grid.labels, grid.centre, strict=True)) == {"A": 1, "B": 20, "C": -300}
    with pytest.raises(ValueError, match=r"labels of mean .* lacks 'A'"):
        Gaussian.from_units(covariance=np.eye(3), mean=MEAN, labels=["A", "B", "C"])


def test_pandas_own_numbering_names_nothing():
    bare = pd.DataFrame(COVARIANCE.to_numpy())
    assert Gaussian.from_units(covariance=bare).grid.labels == ("x0", "x1", "x2")
    assert Gaussian.from_units(covariance=bare, labels=NAMES).grid.labels == tuple(NAMES)
    headed = COVARIANCE.reset_index(drop=True)
    for matrix, mean in ((headed, MEAN[::-1]), (bare, MEAN.reset_index(drop=True)[::-1])):
        centre = Gaussian.from_units(covariance=matrix, mean=mean).grid.centre
        np.testing.assert_array_equal(centre, MEAN)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"mean": MEAN.rename({"b": "B"})}, "labels of mean .* lacks 'b' and has 'B'"),
        ({"mean": MEAN[:2]}, "labels of mean .* lacks 'c'"),
        ({"bits": BITS[[*NAMES, "a"]]}, "labels of bits .* repeats one"),
        ({"bounds": BOUNDS.T}, "labels of bounds .* has 'low'"),
        ({"labels": ["a", "b", "z"]}, "labels of covariance .* lacks 'z'"),
        ({"covariance": COVARIANCE.rename(columns={"c": "d"})}, "labels of covariance .* has 'd'"),
    ],
)
def test_a_mismatch_is_refused(given, message):
    with pytest.raises(ValueError, match=message):
        Gaussian.from_units(**{"covariance": COVARIANCE} | given)


def test_equality_and_repr_see_the_grid():
    narrow, wide = (Gaussian.from_units(standard_deviations=s, bits=4) for s in (1, 1024))
    moved = Gaussian.from_units(standard_deviations=1, mean=8, bits=4)
    named = Gaussian.from_units(standard_deviations=1, bits=4, labels=["mass"])
    targets = [narrow, wide, moved, named, PLAIN, Gaussian(narrow.covariance, bits=4)]
    for target in targets:
        copy = eval(repr(target), {"kwcirq": kwcirq})
        assert [copy == other for other in targets] == [target is other for other in targets]
        assert hash(copy) == hash(target)
    many = [Gaussian.from_units(standard_deviations=[s] * 9, bits=4) for s in (1, 1024)]
    assert repr(many[0]) != repr(many[1])


@pytest.mark.parametrize("kind", [scipy.sparse.csr_array, scipy.sparse.coo_matrix])
def test_sparse_matrices_are_read(kind):
    matrix = CORRELATION.to_numpy()
    assert Gaussian(kind(matrix)) == Gaussian(matrix)
    assert Gaussian.from_precision(kind(matrix)) == Gaussian.from_precision(matrix)
    assert Gaussian.from_units(covariance=kind(matrix)) == Gaussian.from_units(covariance=matrix)
    with pytest.raises(ValueError, match="past the limit of 2048"):
        Gaussian(kind(scipy.sparse.eye_array(10**6)))
