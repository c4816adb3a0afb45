"""The order in which the Fourier method sets its registers.

Each variable gets a colour, and colours are set in ascending order. Given the lower colours, the
variables of one colour are nearly independent, so their rows run side by side. On a lattice the
first sites are far apart, and later ones fill the gaps.

In both functions `negligible` is the error that a variable may cause by ignoring its own colour.
"""

import numpy as np

from kwcirq.core import covariance as matrices

# Pivots this close count as equal, so that a lattice is taken in regular strides.
_TIE = 1e-3


def coarse_first(covariance: np.ndarray, negligible: float) -> np.ndarray:
    """Colours that start with the variables of the largest variance, given those already set."""
    return _pivoted(covariance, negligible, np.zeros(len(covariance)))


def fine_first(
    precision: np.ndarray, negligible: float, levels: np.ndarray | None = None
) -> np.ndarray:
    """Colours found from the last one back, each of the variables that the rest fix best.

    If `levels` are given, a variable of a lower level gets a lower colour.
    """
    colours = _pivoted(
        precision, negligible, np.zeros(len(precision)) if levels is None else -levels
    )
    return colours.max() - colours


def _pivoted(matrix: np.ndarray, negligible: float, levels: np.ndarray) -> np.ndarray:
    """A pivoted Cholesky factorisation, level by level, cut into runs of uncoupled pivots."""
    unit, count = matrices.correlation(matrix), len(matrix)
    factor, pivots, left = np.zeros_like(unit), np.ones(count), np.ones(count, dtype=bool)
    colours, colour, errors = np.zeros(count, dtype=int), -1, np.full(count, np.inf)
    ranks = pivots
    for step, level in enumerate(np.sort(levels)):
        if not (left & (errors <= negligible)).any():
            colour, ranks = colour + 1, pivots
            errors = np.where(levels == level, 0.0, np.inf)
        eligible = np.where(left & (errors <= negligible), ranks, -np.inf)
        i = int(np.argmax(eligible >= eligible.max() * (1 - _TIE)))
        factor[step] = (unit[i] - factor[:step, i] @ factor[:step]) / np.sqrt(pivots[i])
        # Rounding must not take the pivot of a nearly singular matrix to zero.
        pivots = np.maximum(pivots - factor[step] ** 2, np.finfo(float).eps)
        # To ignore a partial correlation r costs r^2 / 4.
        errors += factor[step] ** 2 / pivots / 4
        colours[i], left[i] = colour, False
    return colours
