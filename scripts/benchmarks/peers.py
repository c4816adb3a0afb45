"""Other tools' preparations, each beside ours at a fidelity at least as high."""

from collections.abc import Iterable, Iterator

import numpy as np
import rivals
from rivals import Point
from tables import table, timed

import kwcirq
from fieldtheory import ScalarField, digitise

EXACT = 1e-12
DEPTHS = (3, 5, 7, 10)  # of AQC-Tensor's brickwork
STAIRCASES, BONDS = (1, 2, 3, 4, 6, 8, 12), (2, 4, 8)  # of mps-to-circuit


def cases() -> Iterator[tuple[str, kwcirq.Gaussian, list[int | None]]]:
    """A name, a target and qclib's ranks, with None for Qiskit and 0 for full rank."""
    massless = ScalarField(4, mass=0, boundary="antiperiodic")
    yield "4 x 3, m = 0", digitise(massless, 3, grid="paper"), [None, 8, 4]
    yield "4 x 3, m = 1", digitise(ScalarField(4), 3, grid="paper"), [4]
    yield "6 x 2, m = 1", digitise(ScalarField(6), 2, grid="paper"), [2]
    yield "4 x 2, m = 1", digitise(ScalarField(4), 2, grid="paper"), [None, 0, 2]
    # Where the grid is too small for the Gaussian, a shear has nothing to offer.
    yield "4 x 2, m = 0.1", digitise(ScalarField(4, 0.1), 2, grid="paper"), [2]
    clipped = kwcirq.Gaussian([[30, 12], [12, 30]], mean=[2, -3], bits=4)
    yield "2 x 4, clipped, off centre", clipped, [2]
    yield "2 x 2, off centre", kwcirq.Gaussian([[1, 0.4], [0.4, 1]], [0.2, -1], bits=2), [None]


def open_lattice(sites: int, bits: int) -> kwcirq.Gaussian:
    """A vacuum that suits tools whose gates lie on a line."""
    return digitise(ScalarField(sites, boundary="dirichlet"), bits)


def ours(target: kwcirq.Gaussian, budget: float, method: str = "auto") -> tuple[str, Point]:
    def build() -> kwcirq.Preparation:
        prep = kwcirq.prepare(target, budget, method)
        prep.elementary_circuit()
        return prep

    prep, seconds = timed(build)
    loss = 1 - kwcirq.fidelity(prep, "exact").value
    return prep.method, Point(prep.resources.cnots, prep.resources.depth, loss, seconds)


def generic_row(name: str, target: kwcirq.Gaussian, rank: int | None) -> tuple:
    theirs = rivals.generic(target, rank)
    method, found = ours(target, max(theirs.infidelity, EXACT))
    losses = found.infidelity, theirs.infidelity
    return (
        name,
        "Qiskit" if rank is None else f"qclib, rank {rank or 'full'}",
        method,
        f"{found.cnots:,} : {theirs.cnots:,}",
        f"{found.depth:,} : {theirs.depth:,}",
        " : ".join(f"{each:.1e}" if each > EXACT else "0" for each in losses),
        f"{found.seconds:.2f} : {theirs.seconds:.2f}",
    )


def _cell(point: Point) -> str:
    return f"{point.cnots}, {point.depth}, {point.seconds:.1f} s"


def _cheapest(points: Iterable[Point], budget: float) -> str:
    """The first circuit within the budget, or else the most accurate."""
    seen = []
    for point in points:
        if point.infidelity <= budget:
            return _cell(point)
        seen.append(point)
    best = min(seen, key=lambda point: point.infidelity)
    return f"only {best.infidelity:.1e}: {_cell(best)}"


def from_mps(target: kwcirq.Gaussian) -> list[Point]:
    """The circuits of both of mps-to-circuit's methods, cheapest first."""
    points = [rivals.staircases(target, layers) for layers in STAIRCASES]
    return sorted(points + [rivals.isometries(target, bond) for bond in BONDS])


def fitted_row(sites: int, bits: int, budget: float) -> tuple:
    target = open_lattice(sites, bits)
    return (
        f"{sites} x {bits}",
        f"{budget:.0e}",
        *(_cell(ours(target, budget, method)[1]) for method in ("auto", "fourier")),
        _cheapest((rivals.brickwork(target, depth) for depth in DEPTHS), budget),
        _cheapest(from_mps(target), budget),
    )


def main() -> None:
    if not rivals.installed():
        print("\nThe other tools are not installed; run scripts/benchmark --peers to compare.")
        return
    generic_row("warm-up", kwcirq.Gaussian(np.eye(2) + 0.5, bits=2), 2)
    table(
        "Against generic preparation, as ours : theirs",
        "state | peer | our method | CNOTs | depth | 1 - F | seconds",
        (generic_row(name, target, rank) for name, target, ranks in cases() for rank in ranks),
    )
    rivals.staircases(open_lattice(3, 2), 1)  # compiles its kernels
    sizes = ((4, 2), (8, 2), (4, 3), (6, 3))
    table(
        "Against fitted circuits, as CNOTs, depth and time",
        "sites x bits | budget | auto | Fourier | AQC-Tensor | mps-to-circuit",
        (fitted_row(*size, budget) for size in sizes for budget in (1e-2, 1e-3)),
    )
