"""Keeping the promise of a budget: build, measure, and adjust until it just holds."""

import math

import attrs
import numpy as np

from kwcirq.planning.route import Route
from kwcirq.preparation import Preparation
from kwcirq.simulation.engines import estimated_seconds
from kwcirq.simulation.exact import exact_fidelity
from kwcirq.simulation.sampled import estimates

_BATCH = 2048
_MAX_BATCHES = 16
_SIGMAS = 4
_ATTEMPTS = 8
# Up to here a circuit is quick to measure exactly, and the error model is least reliable.
_SMALL_QUBITS = 20


@attrs.frozen
class Outcome:
    """A route's answer to a budget.

    Attributes:
        prep: Its circuit, if it meets the budget and is the cheapest so far.
        note: What became of it, for a report.
    """

    prep: Preparation | None
    note: str


def meet(route: Route, infidelity: float, *, to_beat: float = math.inf) -> Outcome:
    """The route's cheapest circuit within the budget, if it has fewer CNOTs than `to_beat`."""
    budget, small = -math.log1p(-infidelity), sum(route.target.bits) <= _SMALL_QUBITS
    if not small and route.floor > route.distrust * budget:
        return Outcome(None, f"is predicted to reach only 1 - F = {-math.expm1(-route.floor):.2g}")
    # A sampled check needs room for its error bars.
    allowance = max(budget - route.floor, budget / 2) * (0.995 if small else 0.93)
    least, tried = budget / 1000, None
    for attempt in range(_ATTEMPTS):
        prep, spent = route.build(allowance)
        if prep.resources.cnots >= to_beat:
            return Outcome(None, f"needs at least {prep.resources.cnots:,} CNOTs")
        error, how = _measure(prep, route.floor, spent, budget)
        if error <= budget:
            if attempt == 0 and error < 0.85 * budget:
                return _loosen(route, budget, allowance, prep, error, how)
            return Outcome(prep, how)
        if allowance <= least or error > budget + 20 * allowance:
            break
        # Either the savings cost more than predicted, or the floor is higher. Two tries tell which.
        spent, slope = min(spent, allowance), min(max(error / (spent + route.floor + least), 1), 3)
        if tried and tried[0] > spent:
            slope = min(max((tried[1] - error) / (tried[0] - spent), 0.5), 3)
        wanted = 0.97 * (spent - (error - budget) * (1 + attempt / 2) / slope)
        if tried and not small and error - slope * spent > budget:
            break
        tried, allowance = (spent, error), max(wanted, spent / 4, least)
        if attempt == _ATTEMPTS - 2:
            allowance = least
    return Outcome(None, f"reaches only 1 - F = {-math.expm1(-error):.2g}")


def _loosen(
    route: Route, budget: float, allowance: float, prep: Preparation, error: float, how: str
) -> Outcome:
    """Spends what a pessimistic prediction left over."""
    for part in (0.85, 0.4):
        looser, spent = route.build(allowance + part * (budget - error))
        if looser.resources.cnots >= prep.resources.cnots:
            break
        measured, checked = _measure(looser, route.floor, spent, budget)
        if measured <= budget:
            return Outcome(looser, checked)
    return Outcome(prep, how)


def _measure(prep: Preparation, floor: float, spent: float, budget: float) -> tuple[float, str]:
    """An upper estimate of -log F, and how it was found."""
    if estimated_seconds(prep, "exact") <= 0.6:
        return _loss(exact_fidelity(prep)), "checked by exact simulation"
    seconds = estimated_seconds(prep, "sampled", _BATCH, by_formula=True)
    if seconds > 30:
        # Where it can be checked, the model is seldom low by more than a factor of two.
        return 4 * floor + 3 * spent, "too large to check; predicted with a threefold margin"
    # A fixed seed makes the plan reproducible.
    stream = estimates(prep, np.random.default_rng(0), _BATCH, by_formula=True)
    patience = 3 + prep.target.dimensions / 80
    for _ in range(min(max(int(patience / seconds), 1), _MAX_BATCHES)):
        value, stderr = next(stream)
        upper = _loss(value - _SIGMAS * stderr)
        if _loss(value + _SIGMAS * stderr) > 1.5 * budget or stderr < 0.015 * (1 - value):
            break
    return upper, f"checked by sampling, to {_SIGMAS} standard errors"


def _loss(fidelity: float) -> float:
    return -math.log(max(fidelity, 1e-300))
