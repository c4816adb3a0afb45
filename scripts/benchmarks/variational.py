"""The variational method beside the Fourier method: gates, depth, time and energy."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from tables import table, timed

import kwcirq
from fieldtheory import ScalarField, observe, prepare_vacuum


def lattices() -> Iterator[tuple[ScalarField, int, float, dict[str, Any]]]:
    """A field, its bits, a budget and further options."""
    named = {"method": "variational"}
    yield ScalarField(48), 2, 0.03, {}
    yield ScalarField(47), 2, 0.03, {}
    yield ScalarField(48, boundary="dirichlet"), 2, 0.03, {}
    yield ScalarField(48, boundary="antiperiodic"), 2, 0.03, {}
    yield ScalarField(48, 0.5), 2, 0.1, {}
    yield ScalarField(48, 2), 2, 0.01, {}
    yield ScalarField(32), 3, 0.03, {}
    yield ScalarField(40, 0.3), 3, 0.2, {}
    yield ScalarField(20), 4, 0.02, {}
    yield ScalarField(100), 3, 0.01, {"grid": "paper"}
    yield ScalarField(1000), 3, 0.1, {}
    yield ScalarField(4, 0, boundary="antiperiodic"), 3, 1e-4, {"grid": "paper", **named}
    yield ScalarField(100), 3, 0.01, {"grid": "paper", **named}
    yield ScalarField(1000), 3, 0.1, named


def _name(field: ScalarField, bits: int, options: dict[str, Any]) -> str:
    notes = [f"{field.sites} x {bits}", f"m = {field.mass:g}"]
    notes += [field.boundary] * (field.boundary != "periodic")
    return ", ".join(notes + ["paper's grid"] * ("grid" in options))


def cost_row(field: ScalarField, bits: int, budget: float, options: dict[str, Any]) -> tuple:
    found, seconds = timed(lambda: prepare_vacuum(field, budget, bits, **options))
    shear = prepare_vacuum(field, budget, bits, **options | {"method": "fourier"}).resources
    return (
        _name(field, bits, options),
        f"{budget:g}",
        "by name" if "method" in options else f"auto: {found.method}",
        f"{found.checked_infidelity:.3g}",
        f"{found.resources.cnots:,} : {shear.cnots:,}",
        f"{found.resources.depth} : {shear.depth}",
        f"{seconds:.1f}",
    )


def energy_row(field: ScalarField, bits: int, budget: float) -> tuple:
    """The Fourier circuit's budget is the variational circuit's measured 1 - F."""
    fitted = prepare_vacuum(field, budget, bits)
    both = fitted, prepare_vacuum(field, fitted.checked_infidelity, bits, method="fourier")
    energies = [observe(vacuum).energy for vacuum in both]
    return (
        _name(field, bits, {}),
        " : ".join(f"{1 - kwcirq.fidelity(vacuum, 'mps').value:.4f}" for vacuum in both),
        " : ".join(f"{vacuum.resources.cnots:,}" for vacuum in both),
        " : ".join(f"{(each.value - each.digitised) / field.sites:.1e}" for each in energies),
        f"{(energies[0].digitised - energies[0].exact) / field.sites:.1e}",
    )


def main() -> None:
    kwcirq.prepare(kwcirq.Gaussian(np.eye(2) + 0.5, bits=2), 0.01)  # loads the compiled kernel
    table(
        "Vacua, as this method : the Fourier method",
        "lattice | budget | search | 1 - F | CNOTs | depth | seconds",
        (cost_row(*case) for case in lattices()),
    )
    cases = (ScalarField(48), 2, 0.03), (ScalarField(48, 0.5), 2, 0.1), (ScalarField(32), 3, 0.03)
    table(
        "Energy a site above the digitised state's, as this method : the Fourier method",
        "lattice | 1 - F | CNOTs | energy error | the grid's own",
        (energy_row(*case) for case in (*cases, (ScalarField(20), 4, 0.02))),
    )
