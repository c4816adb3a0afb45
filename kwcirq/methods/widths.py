"""The search for the fewest bits whose grid and circuit together meet a budget."""

import contextlib
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import attrs

from kwcirq.core import checks
from kwcirq.core.limits import MAX_BITS, SMALLEST_BUDGET
from kwcirq.methods.planner import BudgetError, prepare
from kwcirq.targets.gaussian import Gaussian, GridWarning
from kwcirq.targets.preparation import Preparation


def fewest_bits(
    target_for: Callable[[int], Gaussian],
    sizes: Iterable[int],
    budget: float,
    options: Mapping[str, Any],
) -> Preparation:
    """The preparation on the first grid whose tail weight leaves enough of the budget.

    The next grid is taken instead if it at least halves the CNOTs.

    Args:
        target_for: The target on the grid of each size.
        sizes: The sizes to try, from the smallest up.
        budget: For 1 - F plus the tail weight.
        options: The other arguments of `prepare`.
    """

    def plan(size: int) -> Preparation:
        target = target_for(size)
        if budget - target.tail_weight < SMALLEST_BUDGET:
            raise BudgetError(
                f"{target.tail_weight:.2g} of the weight lies outside the grid. Widen the grid, "
                f"or use a larger budget."
            )
        return prepare(target, budget - target.tail_weight, **options)

    for size in sizes:
        try:
            prep = plan(size)
        except BudgetError as error:
            refusal = error
            continue
        if _extra_bit_could_halve(prep, budget, options):
            # The wider grid may also pass a limit on size, and is then no option.
            with contextlib.suppress(ValueError):
                if 2 * (wider := plan(size + 1)).resources.cnots <= prep.resources.cnots:
                    why = (
                        f"one bit more than the fewest, which would take "
                        f"{prep.resources.cnots:,} CNOTs by the {prep.method} method"
                    )
                    return attrs.evolve(wider, reason=f"{wider.reason}; {why}")
        return prep
    raise ValueError(f"No number of bits meets 1 - F = {budget:g}. On the finest grid: {refusal}")


def _extra_bit_could_halve(prep: Preparation, budget: float, options: Mapping[str, Any]) -> bool:
    """Whether the next grid is worth planning, which may take a long search."""
    if options.get("device") or options["method"] == "dense" or not prep.resources.cnots:
        return False  # a device's plan has weighed its gates already
    # Otherwise a bit only frees the budget that the grid takes. Up to a quarter, that and the
    # floor leave half or more, and twice the budget never halves the gates.
    return prep.method in ("arithmetic", "dense") or prep.target.tail_weight > budget / 4


def prepare_in_units(
    given: Mapping[str, Any], budget: float, options: Mapping[str, Any]
) -> Preparation:
    """`fewest_bits` for the arguments of `Gaussian.from_units`; all registers widen together."""

    def target_for(extra: int) -> Gaussian:
        return Gaussian.from_units(**given, bits=[k + extra for k in least.bits])

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GridWarning)  # the budget stands guard instead
        least = Gaussian.from_units(**given, tail_weight=0.9 * checks.budget(budget))
        sizes = range(max(min(MAX_BITS - max(least.bits), 24), 1))
        return fewest_bits(target_for, sizes, budget, options)
