"""Validation and factorisation of covariance matrices, whatever their variables' scales."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from kwcirq.core.grid import finite_array
from kwcirq.core.labels import default_labels
from kwcirq.core.limits import MAX_DIMENSIONS

_ASYMMETRY = 1e-8
_SINGULAR = 1e-13


def square(name: str, values: ArrayLike) -> np.ndarray:
    """`values` as a finite square matrix within the size limit."""
    rows = len(values) if isinstance(values, Sequence) else max(np.shape(values), default=0)
    if rows > MAX_DIMENSIONS:
        raise ValueError(
            f"The {name} has {rows} dimensions, past the limit of {MAX_DIMENSIONS}; use fewer."
        )
    matrix = finite_array(name, values)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ValueError(
            f"The {name} must be a square matrix of at least one row, not of shape "
            f"{matrix.shape}. For independent variables use np.diag(variances), and for one "
            f"[[variance]]: a variance is the square of a standard deviation."
        )
    return matrix


def names(labels: Sequence[str] | None, dimensions: int) -> tuple[str, ...]:
    """One label per dimension, by default x0, x1, ..."""
    if labels is None:
        return default_labels(dimensions)
    if isinstance(labels, str) or len(labels) != dimensions:
        raise ValueError(f"Give one label for each of the {dimensions} dimensions.")
    return tuple(map(str, labels))


def positive_definite(name: str, matrix: np.ndarray, labels: Sequence[str]) -> np.ndarray:
    """The matrix made exactly symmetric, or an error that names the variables at fault."""
    diagonal = np.diag(matrix)
    if diagonal.min() <= 0:
        i = int(diagonal.argmin())
        fault = "singular, not positive definite" if diagonal[i] == 0 else "not positive definite"
        raise ValueError(
            f"The {name} is {fault}: its diagonal entry for {labels[i]} is {diagonal[i]:g}. "
            f"Give that variable a positive variance, or leave it out."
        )
    unit = correlation(matrix)
    skew = np.abs(unit - unit.T)
    if skew.max() > _ASYMMETRY:
        row, column = np.unravel_index(skew.argmax(), skew.shape)
        raise ValueError(
            f"The {name} is not symmetric: the entries for {labels[row]} and {labels[column]} are "
            f"{matrix[row, column]:.10g} and {matrix[column, row]:.10g}. Make them equal."
        )
    tolerance = _SINGULAR * np.sqrt(len(unit))
    try:
        np.linalg.cholesky(unit - tolerance * np.eye(len(unit)))
    except np.linalg.LinAlgError:
        raise ValueError(_diagnosis(name, unit, labels, tolerance)) from None
    return matrix / 2 + matrix.T / 2


def _diagnosis(name: str, unit: np.ndarray, labels: Sequence[str], tolerance: float) -> str:
    eigenvalues, vectors = np.linalg.eigh(unit)
    singular = eigenvalues[0] > -10 * tolerance
    directions = vectors[:, eigenvalues < 2 * tolerance] if singular else vectors[:, :1]
    involved = involved_variables(directions, labels)
    if singular:
        return (
            f"The {name} is singular, not positive definite: {involved} are linearly dependent. "
            f"Leave one of them out, or add a little to the diagonal."
        )
    return (
        f"The {name} is not positive definite: a combination of {involved} has a negative "
        f"variance. Check their entries; no correlation may exceed 1."
    )


def involved_variables(directions: np.ndarray, labels: Sequence[str]) -> str:
    """The labels of the variables that take part in some column of `directions`."""
    share = np.linalg.norm(directions, axis=1)
    involved = [labels[i] for i in np.flatnonzero(share > 1e-3 * share.max()).tolist()]
    more = f" and {len(involved) - 8} more" if len(involved) > 8 else ""
    return ", ".join(involved[:8]) + more


def correlation(matrix: np.ndarray) -> np.ndarray:
    """The matrix scaled to a unit diagonal."""
    scale = np.sqrt(np.diag(matrix))
    return matrix / scale / scale[:, None]


def inverse(matrix: np.ndarray) -> np.ndarray:
    """The inverse of a positive-definite matrix."""
    scale = np.sqrt(np.diag(matrix))
    factor = scipy.linalg.cho_factor(correlation(matrix))
    result = scipy.linalg.cho_solve(factor, np.eye(len(matrix))) / scale / scale[:, None]
    return result / 2 + result.T / 2


def ldl(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The upper unitriangular M and the variances v with covariance = M diag(v) M^T."""
    upper = np.linalg.cholesky(covariance[::-1, ::-1])[::-1, ::-1]
    return upper / np.diag(upper), np.diag(upper) ** 2


def regression(shear_matrix: np.ndarray) -> np.ndarray:
    """The strictly upper B = 1 - M^-1: given the later coordinates, x_i has mean (B x)_i."""
    eye = np.eye(len(shear_matrix))
    return eye - scipy.linalg.solve_triangular(shear_matrix, eye, unit_diagonal=True)
