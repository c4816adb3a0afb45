"""The cost and measured fidelity of both shears, on the paper's grid."""

from tables import table

import kwcirq
from fieldtheory import ScalarField, prepare_vacuum

# The CNOTs of the authors' own shear, without its loaders, by sites and bits.
AUTHORS = {(3, 3): 716, (4, 3): 1816, (4, 4): 2676, (6, 3): 6270, (8, 6): 32082, (16, 8): 226856}


def massless(sites: int) -> ScalarField:
    return ScalarField(sites, mass=0, boundary="antiperiodic")


def infidelity(prep: kwcirq.Preparation) -> str:
    engine = "exact" if sum(prep.target.bits) <= 24 else "sampled"
    found = kwcirq.fidelity(prep, engine, seed=1, samples=32768)
    return f"{1 - found.value:.2e}" + f" ± {found.stderr:.0e}" * bool(found.stderr)


def budget_row(field: ScalarField, bits: int | None, budget: float, method: str) -> tuple:
    prep = prepare_vacuum(field, budget, bits, method=method, grid="paper")
    name, counts = f"{field.sites} x {prep.bits}, m = {field.mass:g}", prep.resources
    return (
        name,
        method,
        f"{budget:.0e}",
        infidelity(prep),
        counts.cnots,
        counts.depth,
        counts.qubits,
    )


def arithmetic_row(sites: int, bits: int) -> tuple:
    once, each = (
        prepare_vacuum(massless(sites), None, bits, None, "arithmetic", grid="paper", rounding=how)
        for how in ("sum", "term")
    )
    cnots, theirs = once.resources.cnots, AUTHORS[sites, bits]
    name = f"{sites} x {bits}"
    return name, cnots, theirs, f"{cnots / theirs:.2f}", infidelity(once), infidelity(each)


def main() -> None:
    cases = [
        (massless(4), 3, 1e-4, "fourier"),
        (ScalarField(6), 2, 1e-2, "fourier"),
        (ScalarField(100), 3, 1e-2, "fourier"),
        (ScalarField(1000), 3, 1e-2, "fourier"),
        (ScalarField(100, 0.1), None, 1e-2, "fourier"),
        (massless(100), None, 1e-2, "fourier"),
        (ScalarField(100), None, 1e-2, "arithmetic"),
    ]
    header = "sites x bits | method | budget | 1 - F | CNOTs | depth | qubits"
    table("Vacua within a budget", header, (budget_row(*case) for case in cases))
    unspent = prepare_vacuum(ScalarField(100), bits=12, method="arithmetic", grid="paper")
    print(f"\n100 x 12 with the paper's r: {unspent.resources}, 1 - F = {infidelity(unspent)}")
    header = "sites x bits | CNOTs | authors' shear | ratio | 1 - F | 1 - F, rounding each term"
    table("The arithmetic route, massless", header, (arithmetic_row(*size) for size in AUTHORS))
