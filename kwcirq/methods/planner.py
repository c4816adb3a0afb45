"""`prepare`: from a target and a budget to the cheapest method's circuit."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import attrs

from kwcirq.core import checks, machine
from kwcirq.methods import METHODS
from kwcirq.methods.base import Method, Request
from kwcirq.methods.budget import TunableMethod
from kwcirq.targets.base import Target
from kwcirq.targets.gaussian import Gaussian, grid_advice
from kwcirq.targets.preparation import Preparation

if TYPE_CHECKING:
    from kwcirq.google.calibration import Calibration
    from kwcirq.google.chip import Chip, Device, Exclusions

# An option at its default rules out no method.
_DEFAULTS = {"loader": "auto", "fraction_bits": None, "angle_bits": None, "rounding": "sum"}

# Methods in the order to try them, each with its checked options.
Allowed = dict[type[Method], Any]


class BudgetError(ValueError):
    """No method that was allowed meets the budget."""


def prepare(
    target: Target,
    infidelity: float | None = None,
    method: str = "auto",
    loader: str = "auto",
    fraction_bits: int | None = None,
    angle_bits: int | None = None,
    *,
    rounding: str = "sum",
    device: Device | None = None,
    calibration: Calibration | None = None,
    gate: str | None = None,
    exclude: Exclusions = (),
    **options: Any,
) -> Preparation:
    """Plans a circuit that prepares a Gaussian, or another target.

    Args:
        target: The Gaussian.
        infidelity: A budget for 1 - F, which is spent on fewer gates and then checked. With None
            the circuit is as accurate as the method is at these bits.
        method: "variational", "fourier", "arithmetic" (the paper's shear), "dense" (the generic
            baseline), or "auto" for the one that meets the budget in the fewest CNOTs.
        loader: For each register: "exact", "sparse", "kitaev-webb", or "auto" for the cheapest.
        fraction_bits: The arithmetic shear's r; by default the paper's, or the fewest that the
            budget allows. Giving it selects that method.
        angle_bits: The Kitaev-Webb loader's b; by default 12, or the fewest that the budget
            allows. Giving it selects that loader.
        rounding: Whether the arithmetic shear rounds each row's "sum" or each "term".
        device: A Google device to plan for. The circuit is then the one with the best product of
            its own F and its predicted hardware fidelity, among those that fit and meet any
            budget. Give the result to `compile_for` with the same options.
        calibration: As in `compile_for`, and so are `gate` and `exclude`. They need a `device`.
        **options: Any further options that a method owns. Giving one selects that method.

    Raises:
        ValueError: If the budget cannot be met; the message says what would meet it. Also if the
            circuit cannot fit the device.

    Example:
        >>> target = kwcirq.Gaussian([[1.0, 0.5], [0.5, 1.0]], bits=3)
        >>> prep = kwcirq.prepare(target, 1e-2, method="fourier")
        >>> prep.resources.qubits, prep.checked_infidelity < 1e-2
        (6, True)
    """
    if not isinstance(target, Target):
        raise ValueError("target must be a kwcirq.Gaussian; wrap a covariance in Gaussian(...).")
    allowed = allowed_methods(
        method,
        loader=loader,
        fraction_bits=fraction_bits,
        angle_bits=angle_bits,
        rounding=rounding,
        **options,
    )
    budget = None if infidelity is None else checks.budget(infidelity)
    chip = _chip(target, device, gate, exclude, calibration)
    request = Request(infidelity=budget, named=len(allowed) == 1, device=chip)
    objections = {kind.name: why for kind in allowed if (why := kind.objection(target))}
    if len(objections) == len(allowed):
        raise ValueError(f"No circuit can be built: {_listed(objections)}. Use another method.")
    allowed = {kind: each for kind, each in allowed.items() if kind.name not in objections}
    with machine.one_blas_thread():
        return (
            _plain(target, allowed, request)
            if chip is None
            else _for_chip(target, allowed, request, chip)
        )


def _chip(
    target: Target,
    device: Device | None,
    gate: str | None,
    exclude: Exclusions,
    calibration: Calibration | None,
) -> Chip | None:
    """The chip to plan for, which can hold the registers."""
    if device is None:
        if gate is not None or calibration is not None or exclude not in ((), [], None):
            raise ValueError("calibration, gate and exclude describe a device; give device too.")
        return None
    from kwcirq.google.chip import Chip  # cirq_google takes a second to import

    chip = Chip.of(device, gate, exclude, calibration)
    chip.check_fits(sum(target.bits), target.dimensions)
    return chip


def _plain(target: Target, allowed: Allowed, request: Request) -> Preparation:
    if request.infidelity is None:
        return _most_accurate(target, allowed, request)
    return _cheapest(target, request.infidelity, allowed, request)


def _for_chip(target: Target, allowed: Allowed, request: Request, chip: Chip) -> Preparation:
    from kwcirq.methods import device

    found = device.candidates(target, allowed, request, chip)
    # With none, the usual search says why: the budget, the qubits or the size.
    return device.best_on(chip, found or [_plain(target, allowed, request)])


def allowed_methods(method: str, **options: Any) -> Allowed:
    """The methods that the user's choice and options leave, if those are valid and agree."""
    given = {k: v for k, v in options.items() if k not in _DEFAULTS or v != _DEFAULTS[k]}
    kinds = [METHODS.load(name) for name in METHODS]
    owners = {
        key: [kind.name for kind in kinds if key in attrs.fields_dict(kind.options_type)]
        for key in given
    }
    if unknown := [key for key in given if not owners[key]]:
        raise TypeError(f"No method takes the keyword {unknown[0]!r}; check its spelling.")
    allowed, refusals, misfits = {}, [], []
    for kind in kinds if METHODS.checked(method) == "auto" else [METHODS.load(method)]:
        if foreign := [key for key in given if kind.name not in owners[key]]:
            misfits.append(
                ValueError(
                    f"{foreign[0]} is for the {' or '.join(owners[foreign[0]])} method; drop it "
                    f"to use {kind.name}."
                )
            )
            continue
        try:
            allowed[kind] = kind.options_type(**given)
        except ValueError as error:
            refusals.append(error)
    if not allowed:
        raise (refusals + misfits)[0]
    return allowed


def _listed(notes: dict[str, str]) -> str:
    return "; ".join(f"the {name} method {note}" for name, note in notes.items())


def _most_accurate(target: Target, allowed: Allowed, request: Request) -> Preparation:
    """The first method's circuit, unless an exact method is cheaper."""
    first, *others = allowed
    prep = first(target, allowed[first], request).most_accurate()
    reason = "as requested" if request.named else "the first choice when no budget is given"
    for kind in others:
        if kind.exact and kind.least_cnots(target) < prep.resources.cnots:
            reason = f"exact, and cheaper than the {prep.resources.cnots:,} CNOTs of {prep.method}"
            prep = kind(target, allowed[kind], request).most_accurate()
    return attrs.evolve(prep, reason=reason)


def _cheapest(target: Target, infidelity: float, allowed: Allowed, request: Request) -> Preparation:
    best, notes, tried = None, {}, []
    for kind, options in allowed.items():
        to_beat = best.resources.cnots if best else math.inf
        if (least := kind.least_cnots(target)) >= to_beat:
            notes[kind.name] = f"needs {'' if kind.exact else 'at least '}{least:,} CNOTs"
            continue
        tried.append(kind(target, options, request))
        outcome = tried[-1].within(infidelity, to_beat=to_beat)
        notes[kind.name] = outcome.note
        if outcome.prep and best:
            notes[best.method] = f"needs {to_beat:,} CNOTs"
        best = outcome.prep or best
    if best is None:
        raise BudgetError(
            f"A budget of 1 - F = {infidelity:g} cannot be met: {_listed(notes)}. "
            f"{_remedies(target, infidelity, tried)}"
        )
    checked = f"within 1 - F = {infidelity:.3g} ({notes.pop(best.method)})"
    others = "".join(f"; {name} {note}" for name, note in notes.items())
    return attrs.evolve(
        best, reason=f"{'as requested,' if request.named else 'cheapest'} {checked}{others}"
    )


def _remedies(target: Target, infidelity: float, tried: list[Method]) -> str:
    remedies = []
    if isinstance(target, Gaussian):
        # Each dimension has two tails in position and two in momentum.
        remedies.append(grid_advice(target, infidelity / (4 * target.dimensions)))
    remedies += [remedy for method in tried for remedy in method.remedies(infidelity)]
    remedies += [
        f"The {kind.name} method is exact, in {kind.least_cnots(target):,} CNOTs."
        for kind in map(METHODS.load, METHODS)
        if kind.exact and not kind.objection(target)
    ]
    if any(isinstance(method, TunableMethod) for method in tried):
        remedies.append("Use more bits on a finer grid, or a larger budget.")
    else:  # only a shear gains by a finer grid
        remedies.append("Use a larger budget, or a smaller or less correlated target.")
    return " ".join(filter(None, remedies))
