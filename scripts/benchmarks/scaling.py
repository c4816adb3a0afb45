"""Time and peak memory of planning, counting and sampling, each in a fresh process."""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor

from tables import table, timed

import kwcirq
from fieldtheory import ScalarField, prepare_vacuum

# Sites, mass, bits (None to have them chosen) and grid.
VACUA = [
    (100, 1, 3, "paper"),
    (1000, 1, 3, "paper"),
    (300, 0.01, None, "balanced"),
    (1000, 0, None, "balanced"),
    (1000, 0, None, "paper"),
]


def peak() -> str:
    unit = 1 if sys.platform == "darwin" else 1024
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6:,.0f} MB"


def lattice(sites: int, mass: float) -> ScalarField:
    return ScalarField(sites, mass, boundary="periodic" if mass else "antiperiodic")


def fourier(sites: int, mass: float, bits: int | None, grid: str) -> tuple:
    field = lattice(sites, mass)
    prep, planning = timed(lambda: prepare_vacuum(field, 1e-2, bits, method="fourier", grid=grid))
    after_planning = peak()
    found, sampling = timed(lambda: kwcirq.fidelity(prep, "sampled", seed=1))
    return (
        f"{sites} x {prep.bits}, m = {mass:g}, {grid}",
        f"{1 - found.value:.2e} ± {found.stderr:.0e}",
        f"{prep.predicted_infidelity:.2e}",
        prep.resources.cnots,
        prep.resources.depth,
        f"{planning:.1f} s, {after_planning}",
        f"{sampling:.1f} s, {peak()}",
    )


def arithmetic(sites: int, mass: float) -> tuple:
    field = lattice(sites, mass)
    cnots, seconds = timed(
        lambda: prepare_vacuum(field, bits=12, method="arithmetic", grid="paper").resources.cnots
    )
    return sites, f"{mass:g}", cnots, f"{seconds:.1f} s, {peak()}"


def main() -> None:
    # A spawned child would inherit this process's peak; a server's child starts afresh.
    context = multiprocessing.get_context("forkserver")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        header = "sites x bits, grid | 1 - F | predicted | CNOTs | depth | planning | sampling"
        table(
            "The Fourier method, budget 0.01", header, pool.map(fourier, *zip(*VACUA, strict=True))
        )
        rows = pool.map(arithmetic, (100, 1000, 1000), (1, 1, 0))
        table(
            "The arithmetic method, 12 bits", "sites | mass | CNOTs | planning and counting", rows
        )
