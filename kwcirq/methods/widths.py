"""The search for the fewest bits whose grid and circuit together meet a budget."""

import contextlib
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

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
        if options["method"] == "auto" and prep.method == "dense":
            # Where only the exponential method fits the grid, one more bit can be far cheaper.
            with contextlib.suppress(BudgetError):
                if 10 * (wider := plan(size + 1)).resources.cnots < prep.resources.cnots:
                    return wider
        return prep
    raise ValueError(f"No number of bits meets 1 - F = {budget:g}. On the finest grid: {refusal}")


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
