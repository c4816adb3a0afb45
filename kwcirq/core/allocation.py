"""Spending one error budget over many independent choices."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

# The cost and the error of each option, from the cheapest up.
Curve = tuple[Sequence[float], Sequence[float]]


def allocate(curves: Sequence[Curve], allowance: float) -> list[int]:
    """One option from each curve, cheap in all, whose errors add up to at most the allowance.

    Upgrades along each curve's convex hull are bought in order of error removed per cost. If the
    allowance is out of reach, every curve ends at its most accurate option.
    """
    upgrades = []
    for index, (costs, errors) in enumerate(curves):
        hull = _hull(costs, errors)
        upgrades += [(-_rate(costs, errors, a, b), index, b) for a, b in pairwise(hull)]
    chosen = [0] * len(curves)
    current = np.array([errors[0] for _, errors in curves], dtype=float)
    excess = current.sum() - allowance
    for _, index, option in sorted(upgrades):
        # The running total drifts by rounding, so it is summed afresh near the end.
        if excess <= 1e-12 and (excess := current.sum() - allowance) <= 0:
            break
        errors = curves[index][1]
        enough = current[index] - excess
        start = chosen[index]
        chosen[index] = next((i for i in range(start, option) if errors[i] <= enough), option)
        excess -= current[index] - errors[chosen[index]]
        current[index] = errors[chosen[index]]
    # The last upgrade may have bought more than was needed, which earlier ones can give back.
    for index, (costs, errors) in enumerate(curves):
        spare = allowance - current.sum()
        fitting = [i for i in range(chosen[index]) if errors[i] - current[index] <= spare]
        if fitting and costs[fitting[0]] < costs[chosen[index]]:
            chosen[index], current[index] = fitting[0], errors[fitting[0]]
    return chosen


def _rate(costs: Sequence[float], errors: Sequence[float], a: int, b: int) -> float:
    return (errors[a] - errors[b]) / max(costs[b] - costs[a], 1e-9)


def _hull(costs: Sequence[float], errors: Sequence[float]) -> list[int]:
    hull = [0]
    for i in range(1, len(costs)):
        if errors[i] >= errors[hull[-1]]:
            continue
        while len(hull) > 1 and _rate(costs, errors, hull[-1], i) >= _rate(
            costs, errors, hull[-2], hull[-1]
        ):
            hull.pop()
        hull.append(i)
    return hull
