"""From a Gaussian in physical units to the grid that suits it."""

from collections.abc import Sequence

import numpy as np
import scipy.special
from numpy.typing import ArrayLike

from kwcirq.core import checks
from kwcirq.core import covariance as matrices
from kwcirq.core.grid import Grid, finite_array, widths


def covariance_from(
    covariance: ArrayLike | None,
    standard_deviations: ArrayLike | None,
    correlation: ArrayLike | None,
    labels: Sequence[str] | None,
) -> tuple[np.ndarray, tuple[str, ...]]:
    """A valid covariance matrix and its labels, from either way of giving one."""
    if covariance is not None and standard_deviations is None and correlation is None:
        matrix = matrices.square("covariance", covariance)
    elif covariance is None and standard_deviations is not None:
        sigma = np.atleast_1d(finite_array("standard_deviations", standard_deviations))
        if sigma.ndim != 1 or (sigma <= 0).any():
            raise ValueError("standard_deviations must be one positive number per variable.")
        # A view, so that too many variables are refused before any memory is taken.
        shaped = np.broadcast_to(0.0, (len(sigma),) * 2) if correlation is None else correlation
        unit = matrices.square("correlation", shaped)
        if correlation is None:
            np.fill_diagonal(unit, 1)
        if len(unit) != len(sigma) or not np.allclose(np.diag(unit), 1):
            raise ValueError(
                f"correlation must have {len(sigma)} rows and ones on its diagonal. If it is a "
                f"covariance matrix, pass it alone as covariance=."
            )
        matrix = unit * np.outer(sigma, sigma)
    else:
        raise ValueError(
            "Give either covariance= (variances on the diagonal), or standard_deviations= with an "
            "optional correlation=."
        )
    names = matrices.names(labels, len(matrix))
    return matrices.positive_definite("covariance", matrix, names), names


def choose_grid(
    covariance: np.ndarray,
    mean: np.ndarray,
    labels: tuple[str, ...],
    bits: int | Sequence[int] | None,
    bounds: ArrayLike | None,
    tail_weight: float,
) -> Grid:
    """The grid for `Gaussian.from_units`, which documents the arguments."""
    n = len(mean)
    if checks.positive("tail_weight", tail_weight) >= 1:
        raise ValueError(f"tail_weight must be below 1, not {tail_weight!r}.")
    sigma = np.sqrt(np.diag(covariance))
    conditional = sigma / np.sqrt(np.diag(matrices.inverse(matrices.correlation(covariance))))
    # Each dimension has two tails in position and two in momentum.
    reach = -scipy.special.ndtri(tail_weight / (4 * n))
    coarsest = 2 * np.pi * conditional / reach
    if bounds is None:
        bits = widths(_enough(2 * reach * sigma / coarsest) if bits is None else bits, n)
        step, centre = np.sqrt(4 * np.pi * sigma / np.exp2(bits)) * np.sqrt(conditional), mean
    else:
        ends = finite_array("bounds", bounds)
        if ends.shape not in ((2,), (n, 2)) or (ends[..., 0] >= ends[..., 1]).any():
            raise ValueError(
                f"bounds must be one (low, high) pair with low < high, or one for each of the "
                f"{n} dimensions."
            )
        low, high = np.broadcast_to(ends, (n, 2)).T
        bits = widths(_enough((high - low) / coarsest + 1) if bits is None else bits, n)
        step, centre = (high - low) / (np.exp2(bits) - 1), (low + high) / 2
    return Grid(bits, step, centre, labels)


def _enough(points: np.ndarray) -> list[int]:
    return np.maximum(np.ceil(np.log2(points)), 1).astype(int).tolist()
