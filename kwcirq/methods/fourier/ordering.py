"""The order in which the Fourier route sets its registers."""

import numpy as np

from kwcirq.core import covariance as matrices

# Conditional variances this close always count as equal, so that rounding noise never decides.
_NOISE = 1e-9


def coarse_to_fine(covariance: np.ndarray, negligible: float) -> list[int]:
    """Next comes the variable about which those already set say least: a pivoted Cholesky.

    On a lattice this takes far-apart sites first and then halves the gaps. Sites of one colour
    hardly depend on each other, so their rows run side by side and depth stops growing.

    Args:
        covariance: The covariance matrix.
        negligible: The part of its variance that a variable may share with others of its colour.
    """
    unit = matrices.correlation(covariance)
    _, colours = _pivot(unit, np.zeros(len(unit), dtype=int), max(negligible, _NOISE))
    # Far apart first within a colour too, lest the weak couplings that are kept form a chain.
    return _pivot(unit, colours, _NOISE)[0]


def _pivot(unit: np.ndarray, ranks: np.ndarray, tie: float) -> tuple[list[int], np.ndarray]:
    """The pivots, lower ranks first, and for each variable the run of ties that it fell in."""
    order: list[int] = []
    remaining, factor = np.ones(len(unit)), np.zeros_like(unit)
    runs, run, bar = np.zeros(len(unit), dtype=int), 0, np.inf
    for step, rank in enumerate(np.sort(ranks)):
        eligible = np.where(ranks == rank, remaining, -np.inf)
        if eligible.max() < bar or ranks[order[-1]] != rank:
            run, bar = run + 1, eligible.max() * (1 - tie)
        i = int(np.argmax(eligible >= bar))
        factor[step] = (unit[i] - factor[:step, i] @ factor[:step]) / np.sqrt(remaining[i])
        remaining -= factor[step] ** 2
        remaining[i], runs[i] = -np.inf, run
        order.append(i)
    return order, runs
