"""A Gaussian as a matrix product state, by interpolation.

Write the amplitude as a product of exp(-z_j^2 / 4), where z_j is variable j's distance from its
mean given the earlier ones, in standard deviations. All that lies beyond a cut depends on the
values before it only through the vector u by which they shift the later z. Two such remainders
have the overlap exp(-|u - u'|^2 / 8) in the continuum. A pivoted Cholesky factorisation of that
kernel picks a few shifts whose remainders span all the others, and those are the bond's basis.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy.linalg
import scipy.optimize

from kwcirq.core.grid import register_values
from kwcirq.core.mps import MatrixProductState, Truncation
from kwcirq.core.mps.contractions import extend_left
from kwcirq.core.mps.truncation import triangular
from kwcirq.targets.gaussian import Gaussian

# Interpolation is cut this much finer than the result, which then owes its error to a last
# compression that measures it on the grid. That takes up to about twice the final bond dimension.
_FINER = 0.03
_SPARE_BOND = 2
_RESOLVED = 1e-14  # a remainder of the unit kernel below this is rounding noise


def gaussian_mps(
    target: Gaussian, order: Sequence[int], truncation: Truncation
) -> MatrixProductState:
    """The target's amplitudes on a chain in this order."""
    factor = np.linalg.cholesky(target.covariance[np.ix_(order, order)])
    whitening = scipy.linalg.solve_triangular(factor, np.eye(len(factor)), lower=True)
    centre, tilts = _peak(target, order, whitening)
    # Half a step off a narrow peak, the grid holds this much less than the continuum does.
    cutoff = _FINER * truncation.cutoff * math.exp(-1 / (8 * factor.diagonal().min() ** 2))
    shifts, gram = np.zeros((1, len(order))), np.ones((1, 1))
    tensors, lost, forced, most = [], 0.0, 0.0, _SPARE_BOND * truncation.max_bond
    for position, i in enumerate(order):
        x, slopes = (
            register_values(target.bits[i]) - centre[position],
            whitening[position:, position],
        )
        exponents = -((shifts[:, :1] + slopes[0] * x) ** 2) / 4 - tilts[position] * x
        amplitudes, shifts = np.exp(exponents - exponents.max()), shifts[:, 1:]
        weights = gram.diagonal()[:, None] * amplitudes**2
        pivots, coefficients, left_over = _interpolate(
            shifts, slopes[1:], x, weights / weights.sum(), cutoff, most
        )
        lost += left_over
        forced += left_over if len(pivots) == most else 0
        if forced > truncation.tolerance * (position + 1) / len(order):  # too high a pace
            raise truncation.refusal()
        tensor = amplitudes[:, :, None] * coefficients.reshape(*amplitudes.shape, -1)
        gram = extend_left(gram, tensor, tensor)
        tensors.append(tensor / math.sqrt(gram.trace()))
        gram /= gram.trace()
        shifts = shifts[pivots // len(x)] + np.outer(x[pivots % len(x)], slopes[1:])
    state = MatrixProductState(tensors, order, truncation_error=lost)
    state.lost_to_limit = forced
    return state.compress(truncation)


def bond_estimate(target: Gaussian, order: Sequence[int], cutoff: float, most: int) -> int:
    """Predicts the largest bond dimension from the continuum's Schmidt weights, up to `most`.

    Across a cut, a Gaussian is a product of two-mode squeezed states with geometric weights.
    """
    largest, count = 1, len(order)
    for cut in {count // 4, count // 2, 3 * count // 4} - {0}:
        left, right = list(order[:cut]), list(order[cut:])
        near = np.ix_(*[min(left, right, key=len)] * 2)
        root = np.linalg.cholesky(target.covariance[near])
        # These are twice the symplectic eigenvalues of the smaller side.
        doubled = np.sqrt(np.linalg.eigvalsh(root.T @ target.precision[near] @ root).clip(1))
        weights, least = np.ones(1), _FINER * cutoff
        for ratio in (ratios := (doubled - 1) / (doubled + 1))[ratios > least]:
            weights = np.outer(weights, (1 - ratio) * ratio ** np.arange(most)).ravel()
            weights = np.sort(weights[weights >= min(least, weights.max())])[-most:]
        kept = most if weights.sum() <= cutoff else np.count_nonzero(np.cumsum(weights) > cutoff)
        qubits = min(sum(target.bits[i] for i in side) for side in (left, right))
        largest = max(largest, min(int(kept), 1 << qubits))
    return largest


def _peak(
    target: Gaussian, order: Sequence[int], whitening: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The highest point within the grid's bounds, and how fast the log amplitude falls there.

    A mean outside the grid would otherwise make the continuum a poor guide to what matters.
    """
    mean, half = target.mean[list(order)], np.exp2(target.bits)[list(order)] / 2
    if (np.abs(mean + 0.5) <= half).all():
        return mean, np.zeros(len(mean))
    peak = scipy.optimize.lsq_linear(whitening, whitening @ mean, (-half, half - 1)).x
    return peak, whitening.T @ (whitening @ (peak - mean)) / 2


def _interpolate(
    shifts: np.ndarray,
    slopes: np.ndarray,
    x: np.ndarray,
    weights: np.ndarray,
    cutoff: float,
    most: int,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Picks among the shifts `shifts[a] + x[s] * slopes`, whose weights are `weights[a, s]`.

    Returns:
        The flat indices picked, the coefficients of each remainder in theirs, and the weight left.
    """
    # A QR factorisation keeps the distances in few coordinates, the first of them along `slopes`.
    reduced = triangular(np.vstack([slopes, shifts]).T).T / math.sqrt(8)
    line, across = reduced[1:, :1].sum(axis=1)[:, None] + x * reduced[0, :1].sum(), reduced[1:, 1:]
    weights, remaining = weights.ravel(), np.ones(weights.size)
    columns = np.empty((min(most, weights.size), weights.size))
    pivots: list[int] = []
    while len(pivots) < len(columns):
        scores = weights * remaining
        if pivots and scores.sum() <= cutoff:
            break
        pivot, done = int(scores.argmax()), len(pivots)
        apart = np.square(across - across[pivot // len(x)]).sum(axis=1)
        kernel = np.exp(-(apart[:, None] + (line - line.flat[pivot]) ** 2)).ravel()
        column = (kernel - columns[:done, pivot] @ columns[:done]) / math.sqrt(remaining[pivot])
        columns[done] = column
        remaining -= column * column
        remaining[remaining < _RESOLVED] = 0
        pivots.append(pivot)
    columns = columns[: len(pivots)]
    coefficients = scipy.linalg.solve_triangular(columns[:, pivots], columns, check_finite=False)
    return np.array(pivots), coefficients.T, float(weights @ remaining)
