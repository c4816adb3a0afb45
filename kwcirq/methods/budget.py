"""Keeping the promise of a budget: build, measure, and adjust until it just holds."""

import abc
import math

from kwcirq.methods.base import Method, Outcome
from kwcirq.methods.verification import Check, verify
from kwcirq.targets.preparation import Preparation

_ATTEMPTS = 8
# Up to here a circuit is quick to measure exactly, and the error model is least reliable.
_SMALL_QUBITS = 20


class TunableMethod(Method):
    """A method with an error model, which can trade accuracy for gates.

    Errors here are -log F, which adds up over independent parts.

    Attributes:
        floor: The predicted error that no number of gates removes.
        floor_uncertainty: By what factor that prediction may be too high.
    """

    floor = 0.0
    floor_uncertainty = 100.0

    @abc.abstractmethod
    def build(self, allowance: float | None) -> tuple[Preparation, float]:
        """A circuit that spends at most the allowance on saving gates, and what it spends.

        With None it is as accurate as the method is.
        """

    def most_accurate(self) -> Preparation:
        return self.build(None)[0]

    def within(self, infidelity: float, *, to_beat: float = math.inf) -> Outcome:
        budget, small = -math.log1p(-infidelity), sum(self.target.bits) <= _SMALL_QUBITS
        if not small and self.floor > self.floor_uncertainty * budget:
            reached = -math.expm1(-self.floor)
            return Outcome(None, f"is predicted to reach only 1 - F = {reached:.2g}")
        # A sampled check needs room for its error bars.
        allowance = max(budget - self.floor, budget / 2) * (0.995 if small else 0.93)
        least, tried = budget / 1000, None
        for attempt in range(_ATTEMPTS):
            prep, spent = self.build(allowance)
            if prep.resources.cnots >= to_beat:
                return Outcome.beaten(prep.resources.cnots)
            check = verify(prep, infidelity)
            if (error := check.error) <= budget:
                if attempt == 0 and error < 0.85 * budget:
                    return self._loosen(infidelity, allowance, prep, check)
                return Outcome.passed(prep, check)
            if allowance <= least or error > budget + 20 * allowance:
                break
            # Either the savings cost more than predicted, or the floor is higher. Two tries tell.
            slope = min(max(error / (spent + self.floor + least), 1), 3)
            spent = min(spent, allowance)
            if tried and tried[0] > spent:
                slope = min(max((tried[1] - error) / (tried[0] - spent), 0.5), 3)
            wanted = 0.97 * (spent - (error - budget) * (1 + attempt / 2) / slope)
            if tried and not small and error - slope * spent > budget:
                break
            tried, allowance = (spent, error), max(wanted, spent / 4, least)
            if attempt == _ATTEMPTS - 2:
                allowance = least
        return Outcome.missed(check.infidelity)

    def _loosen(
        self, infidelity: float, allowance: float, prep: Preparation, check: Check
    ) -> Outcome:
        """Spends what a pessimistic prediction left over."""
        for part in (0.85, 0.4):
            looser, _ = self.build(allowance + part * (-math.log1p(-infidelity) - check.error))
            if looser.resources.cnots >= prep.resources.cnots:
                break
            if (found := verify(looser, infidelity)).infidelity <= infidelity:
                return Outcome.passed(looser, found)
        return Outcome.passed(prep, check)
