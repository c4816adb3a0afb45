"""`prepare`: from a target and a budget to the cheapest route."""

import math

import attrs

from kwcirq import _checks, _machine
from kwcirq._options import (
    LOADERS,
    MAX_ANGLE_BITS,
    MAX_FRACTION_BITS,
    MAX_TABLE_QUBITS,
    METHODS,
    ROUNDINGS,
)
from kwcirq.gaussian import Gaussian
from kwcirq.loaders.exact import exact_cnots
from kwcirq.planning.arithmetic_route import ArithmeticRoute
from kwcirq.planning.budget import meet
from kwcirq.planning.dense_route import DenseRoute
from kwcirq.planning.fourier_route import FourierRoute
from kwcirq.planning.route import Options, Route
from kwcirq.preparation import Preparation

ROUTES: dict[str, type[Route]] = {
    "fourier": FourierRoute,
    "arithmetic": ArithmeticRoute,
    "dense": DenseRoute,
}


class BudgetError(ValueError):
    """No route that was allowed meets the budget."""


def prepare(
    target: Gaussian,
    infidelity: float | None = None,
    method: str = "auto",
    loader: str = "auto",
    fraction_bits: int | None = None,
    angle_bits: int | None = None,
    *,
    rounding: str = "sum",
) -> Preparation:
    """Plans a circuit that prepares a Gaussian.

    Args:
        target: The Gaussian.
        infidelity: A budget for 1 - F, which is spent on fewer gates and then checked. With None
            the circuit is as accurate as the method is at these bits.
        method: "fourier", "arithmetic" (the paper's shear), "dense" (the generic baseline), or
            "auto" for the one that meets the budget in the fewest CNOTs.
        loader: For each register: "exact", "sparse", "kitaev-webb", or "auto" for the cheapest.
        fraction_bits: The arithmetic shear's r; by default the paper's, or the fewest that the
            budget allows. Giving it selects that method.
        angle_bits: The Kitaev-Webb loader's b; by default 12, or the fewest that the budget
            allows. Giving it selects that loader.
        rounding: Whether the arithmetic shear rounds each row's "sum" or each "term".

    Raises:
        ValueError: If the budget cannot be met; the message says what would meet it.
    """
    if not isinstance(target, Gaussian):
        raise ValueError("target must be a kwcirq.Gaussian; wrap a covariance in Gaussian(...).")
    options = checked_options(loader, fraction_bits, angle_bits, rounding)
    methods = allowed_methods(method, options)
    with _machine.one_blas_thread():
        if infidelity is None:
            return _most_accurate(target, methods, options)
        return _cheapest(target, _checks.budget(infidelity), methods, options)


def checked_options(
    loader: str, fraction_bits: int | None, angle_bits: int | None, rounding: str
) -> Options:
    """The options of `prepare`, if they are valid and agree."""
    _checks.choice("loader", loader, LOADERS)
    if fraction_bits is not None:
        fraction_bits = _checks.whole("fraction_bits", fraction_bits, 0, MAX_FRACTION_BITS)
    if angle_bits is not None:
        angle_bits = _checks.whole("angle_bits", angle_bits, 1, MAX_ANGLE_BITS)
        if loader not in ("auto", "kitaev-webb"):
            raise ValueError(f"angle_bits is for the kitaev-webb loader; drop it to use {loader}.")
        loader = "kitaev-webb"
    return Options(
        loader, fraction_bits, angle_bits, _checks.choice("rounding", rounding, ROUNDINGS)
    )


def allowed_methods(method: str, options: Options) -> list[str]:
    """The methods to try, given the user's choice."""
    methods = list(ROUTES) if _checks.choice("method", method, METHODS) == "auto" else [method]
    if options.fraction_bits is not None or options.rounding != "sum":
        if "arithmetic" not in methods:
            raise ValueError(
                f"fraction_bits and rounding are for the arithmetic method; drop them to use "
                f"{method}."
            )
        return ["arithmetic"]
    if options.loader not in ("auto", "exact") and "dense" in methods:
        if method == "dense":
            raise ValueError(f"The dense method has only the exact loader, not {options.loader}.")
        methods.remove("dense")
    return methods


def _dense_cnots(target: Gaussian) -> float:
    if sum(target.bits) > MAX_TABLE_QUBITS:
        return math.inf
    return exact_cnots(sum(target.bits), symmetric=bool((target.mean == -0.5).all()))


def _most_accurate(target: Gaussian, methods: list[str], options: Options) -> Preparation:
    prep = ROUTES[methods[0]](target, options).build(None)[0]
    if len(methods) == 1:
        return attrs.evolve(prep, reason="as requested")
    if "dense" in methods and _dense_cnots(target) < prep.resources.cnots:
        reason = f"exact, and cheaper than the {prep.resources.cnots:,} CNOTs of fourier"
        return attrs.evolve(DenseRoute(target, options).build(None)[0], reason=reason)
    return attrs.evolve(prep, reason="no budget was given, and this shear rounds nothing")


def _cheapest(
    target: Gaussian, infidelity: float, methods: list[str], options: Options
) -> Preparation:
    best, notes, options = None, {}, attrs.evolve(options, infidelity=infidelity)
    for method in methods:
        to_beat = best.resources.cnots if best else math.inf
        if method == "dense" and len(methods) > 1 and (cnots := _dense_cnots(target)) >= to_beat:
            notes[method] = "is too large" if cnots == math.inf else f"needs {cnots:,} CNOTs"
            continue
        outcome = meet(ROUTES[method](target, options), infidelity, to_beat=to_beat)
        notes[method] = outcome.note
        if outcome.prep and best:
            notes[best.method] = f"needs {to_beat:,} CNOTs"
        best = outcome.prep or best
    if best is None:
        reached = "; ".join(f"the {method} method {note}" for method, note in notes.items())
        remedies = _remedies(target, infidelity, methods, options)
        raise BudgetError(
            f"A budget of 1 - F = {infidelity:g} cannot be met: {reached}. {remedies}"
        )
    checked = f"within 1 - F = {infidelity:.3g} ({notes.pop(best.method)})"
    others = "".join(f"; {method} {note}" for method, note in notes.items())
    return attrs.evolve(
        best, reason=f"{'cheapest' if notes else 'as requested,'} {checked}{others}"
    )


def _remedies(target: Gaussian, infidelity: float, methods: list[str], options: Options) -> str:
    remedies = []
    if advice := target._grid_advice(infidelity / (4 * target.dimensions)):
        remedies.append(advice)
    elif methods == ["arithmetic"]:
        floor = ArithmeticRoute(target, options).rounding_law
        if (extra := math.ceil(math.log2(max(1.3 * floor / infidelity, 1)))) > 0:
            remedies.append(
                f"Its rounding needs {2**extra} times the variance in grid steps: "
                f"{max(target.bits) + extra} bits, with the covariance scaled to match."
            )
        remedies.append("The fourier method rounds nothing.")
    if options.fraction_bits is not None or options.angle_bits is not None:
        remedies.append("Leave fraction_bits and angle_bits for the budget to choose.")
    if _dense_cnots(target) < math.inf:
        remedies.append(f"The dense method is exact, in {_dense_cnots(target):,} CNOTs.")
    return " ".join([*remedies, "Use more bits on a finer grid, or a larger budget."])
