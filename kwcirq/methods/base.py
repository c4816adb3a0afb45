"""The contract of a method."""

import abc
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, ClassVar

import attrs

from kwcirq.core.limits import SMALLEST_BUDGET
from kwcirq.methods.verification import Check, verify
from kwcirq.targets.gaussian import Gaussian
from kwcirq.targets.preparation import Preparation

if TYPE_CHECKING:
    from kwcirq.google.chip import Chip

# The budgets that `candidates` tries, for -log F. The loosest is what this many gates a qubit would
# cost, about the most that any method spends at two or three bits.
_LOOSEST_GATES = 8
_RUNGS, _RUNG_RATIO = 8, 2.5


@attrs.frozen
class NoOptions:
    """The options of a method that has none."""


@attrs.frozen(kw_only=True)
class Request:
    """What the user asked of every method.

    Attributes:
        infidelity: The budget for 1 - F, if there is one.
        named: Whether the user named this method, which allows it a longer search.
        device: The chip that the circuit is for, if there is one.
        most_gates: With a device, a circuit of more two-qubit gates cannot beat one in hand.
    """

    infidelity: float | None = None
    named: bool = False
    device: "Chip | None" = None
    most_gates: float = math.inf


@attrs.frozen
class Outcome:
    """A method's answer to a budget.

    Attributes:
        prep: Its circuit, if it meets the budget and is the cheapest so far.
        note: What became of it, as words that can follow the method's name.
    """

    prep: Preparation | None
    note: str

    @classmethod
    def passed(cls, prep: Preparation, check: Check) -> "Outcome":
        """The outcome of a circuit whose check is within the budget."""
        measured = check.infidelity if check.measured else None
        return cls(attrs.evolve(prep, checked_infidelity=measured), check.how)

    @classmethod
    def missed(cls, infidelity: float) -> "Outcome":
        """The outcome of a method whose best circuit is not within the budget."""
        return cls(None, f"reaches only 1 - F = {infidelity:.3g}")

    @classmethod
    def beaten(cls, cnots: float) -> "Outcome":
        """The outcome of a method that cannot be the cheapest."""
        return cls(None, f"needs at least {cnots:,} CNOTs")


class Method(abc.ABC):
    """One way to prepare a target. A subclass needs only `name` and `most_accurate`.

    Attributes:
        name: Its key in `METHODS`.
        options_type: An attrs class of the keywords of `prepare` that it owns, which checks them.
        target_types: The targets that it can prepare.
        exact: Whether it has no error, and `least_cnots` is its cost.
    """

    name: ClassVar[str]
    options_type: ClassVar[type] = NoOptions
    target_types: ClassVar[tuple[type, ...]] = (Gaussian,)
    exact: ClassVar[bool] = False

    def __init__(self, target: Any, options: Any, request: Request) -> None:
        self.target, self.options, self.request = target, options, request

    @classmethod
    def objection(cls, target: Any) -> str | None:
        """Why it does not apply to a target, as words that can follow its name; or None."""
        if isinstance(target, cls.target_types):
            return None
        return f"prepares only a {' or '.join(kind.__name__ for kind in cls.target_types)}"

    @classmethod
    def least_cnots(cls, target: Any) -> int:
        """A lower bound on its CNOTs, which lets the planner skip it unbuilt."""
        return 0

    @abc.abstractmethod
    def most_accurate(self) -> Preparation:
        """Its circuit when there is no budget."""

    def within(self, infidelity: float, *, to_beat: float = math.inf) -> Outcome:
        """Its cheapest circuit within a budget, if that has fewer CNOTs than `to_beat`."""
        prep = self.most_accurate()
        if prep.resources.cnots >= to_beat:
            return Outcome.beaten(prep.resources.cnots)
        check = verify(prep, infidelity)
        if check.infidelity > infidelity:
            return Outcome.missed(check.infidelity)
        return Outcome.passed(prep, check)

    def candidates(self) -> Iterable[Preparation]:
        """A few circuits for `request.device`, all within any budget, for the planner to compare.

        They should lie near the least of -log F + `device.gate_error` * (two-qubit gates). By
        default the budget is tightened for as long as that sum could still fall.
        """
        chip, budget, most_gates = (
            self.request.device,
            self.request.infidelity,
            self.request.most_gates,
        )
        assert chip is not None
        if self.exact:
            yield self.most_accurate()
            return
        loosest = max(_LOOSEST_GATES * chip.gate_error * sum(self.target.bits), SMALLEST_BUDGET)
        infidelity = budget or -math.expm1(-min(loosest, _LOOSEST_GATES))
        for rung in range(_RUNGS):
            prep = self.within(infidelity, to_beat=most_gates).prep
            if prep is None:
                if not rung and budget is None:
                    yield self.most_accurate()
                return
            yield prep
            error = -math.log1p(-min(prep.checked_infidelity or infidelity, infidelity))
            if prep.resources.qubits > len(chip.qubits) or error < max(chip.gate_error, 1e-9):
                return  # it does not fit, or no further gate can pay for itself
            if chip.gate_error:
                most_gates = min(most_gates, prep.resources.cnots + error / chip.gate_error)
            infidelity = -math.expm1(-error / _RUNG_RATIO)

    def remedies(self, infidelity: float) -> list[str]:
        """Sentences of advice, for when no method meets the budget."""
        return []
