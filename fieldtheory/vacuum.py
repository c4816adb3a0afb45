"""`prepare_vacuum`: from a lattice and a budget to a circuit."""

import functools
import math
from typing import Any

import attrs
import scipy.special

from fieldtheory.digitisation import digitise
from fieldtheory.lattice import ScalarField
from kwcirq import Preparation, prepare
from kwcirq.core import checks
from kwcirq.core.limits import DEFAULT_INFIDELITY
from kwcirq.methods.planner import BudgetError, allowed_methods
from kwcirq.methods.widths import fewest_bits
from kwcirq.targets.gaussian import warn_of_grid

_MOST_BITS = 32


@attrs.frozen(eq=False, repr=False)
class Vacuum(Preparation):
    """The preparation of a lattice vacuum. `prepare_vacuum` makes one.

    Attributes:
        field: The lattice.
    """

    field: ScalarField = attrs.field(kw_only=True)

    @property
    def bits(self) -> int:
        """The width of each site's register, k."""
        return self.target.bits[0]

    @property
    def phi_max(self) -> float:
        """The largest field value on the grid."""
        return float(self.target.grid.bounds[0, 1])

    @property
    def digitisation_error(self) -> float:
        """A bound on the true vacuum's weight outside the grid, in phi plus in pi."""
        return self.target.tail_weight


def prepare_vacuum(
    field: ScalarField,
    infidelity: float | None = None,
    bits: int | None = None,
    phi_max: float | None = None,
    method: str = "auto",
    *,
    grid: str = "balanced",
    loader: str = "auto",
    fraction_bits: int | None = None,
    angle_bits: int | None = None,
    rounding: str = "sum",
) -> Vacuum:
    """Plans a circuit that prepares the vacuum of a lattice field.

    Args:
        field: The lattice.
        infidelity: A budget for 1 - F; 0.01 if `bits` is not given either.
        bits: The width of each site's register. By default the fewest that meet the budget, which
            then also pays for `digitisation_error`.
        phi_max: As in `digitise`, and so is `grid`.
        method: As in `kwcirq.prepare`, and so are the remaining options.

    Raises:
        ValueError: If the budget cannot be met; the message says what would meet it.
    """
    if not isinstance(field, ScalarField):
        raise ValueError("field must be a fieldtheory.ScalarField, such as ScalarField(sites=8).")
    options: dict[str, Any] = {
        "method": method,
        "loader": loader,
        "fraction_bits": fraction_bits,
        "angle_bits": angle_bits,
        "rounding": rounding,
    }
    allowed_methods(**options)
    target_for = functools.partial(digitise, field, phi_max=phi_max, grid=grid)
    if bits is None:
        budget = checks.budget(DEFAULT_INFIDELITY if infidelity is None else infidelity)
        if phi_max is not None:
            _check_reach(field, phi_max, budget)
        prep = fewest_bits(target_for, range(1, _MOST_BITS + 1), budget, options)
    else:
        target = target_for(bits)
        try:
            prep = prepare(target, infidelity, **options)
        except BudgetError as error:
            raise ValueError(f"{error} Leave bits out to have them chosen.") from None
        warn_of_grid(target)
    fields = {
        each.name: getattr(prep, each.name) for each in attrs.fields(Preparation) if each.init
    }
    return Vacuum(**fields, field=field)


def _check_reach(field: ScalarField, phi_max: float, budget: float) -> None:
    """Refuses a phi_max that clips too much however fine the grid is."""
    target = digitise(field, _MOST_BITS, phi_max=phi_max)
    if target.tail_weight >= budget:
        sigma = math.sqrt(field.covariance().diagonal().max())
        needed = -sigma * scipy.special.ndtri(budget / (8 * field.sites))
        raise ValueError(
            f"phi_max = {phi_max:g} leaves {target.tail_weight:.2g} of the vacuum outside the "
            f"grid, beyond the budget of {budget:g} at any bits. Use phi_max = {needed:.3g} or "
            f"more, or leave it out."
        )
