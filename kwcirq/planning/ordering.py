"""The order in which the Fourier route sets its registers."""

import numpy as np

from kwcirq import covariance as matrices

# Conditional variances this close count as equal, so that rounding noise never decides.
_TIE = 1e-6


def coarse_to_fine(covariance: np.ndarray) -> list[int]:
    """Next comes the variable about which those already set say least: a pivoted Cholesky.

    On a lattice this takes far-apart sites first and then halves the gaps. Sites of one scale
    hardly depend on each other, so their rows run side by side and depth stops growing.
    """
    unit = matrices.correlation(covariance)
    remaining, factor, order = np.ones(len(unit)), np.zeros_like(unit), []
    for step in range(len(unit)):
        i = int(np.argmax(remaining >= remaining.max() * (1 - _TIE)))
        factor[step] = (unit[i] - factor[:step, i] @ factor[:step]) / np.sqrt(remaining[i])
        remaining -= factor[step] ** 2
        remaining[i] = -np.inf
        order.append(i)
    return order
