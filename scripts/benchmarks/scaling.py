"""Time and peak memory of planning, counting and sampling, each in a fresh process."""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor

from tables import table, timed

import kwcirq
from fieldtheory import ScalarField, prepare_vacuum


def peak() -> str:
    unit = 1 if sys.platform == "darwin" else 1024
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6:,.0f} MB"


def fourier(sites: int) -> tuple:
    prep, planning = timed(lambda: prepare_vacuum(ScalarField(sites), 1e-2, 3, grid="paper"))
    after_planning = peak()
    _, counting = timed(lambda: prep.resources.depth)
    found, sampling = timed(lambda: kwcirq.fidelity(prep, "sampled", seed=1))
    return (
        sites,
        f"{planning:.1f} s, {after_planning}",
        f"{counting:.2f} s",
        f"{sampling:.1f} s, {peak()}",
        f"{found.stderr / (1 - found.value):.3f}",
    )


def arithmetic(sites: int, mass: float) -> tuple:
    field = ScalarField(sites, mass, boundary="periodic" if mass else "antiperiodic")
    cnots, seconds = timed(
        lambda: prepare_vacuum(field, bits=12, method="arithmetic", grid="paper").resources.cnots
    )
    return sites, f"{mass:g}", cnots, f"{seconds:.1f} s, {peak()}"


def main() -> None:
    # A spawned child would inherit this process's peak; a server's child starts afresh.
    context = multiprocessing.get_context("forkserver")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        header = "sites | planning | depth | sampling | standard error / (1 - F)"
        table("Fourier route, 3 bits, budget 0.01", header, pool.map(fourier, (100, 1000)))
        rows = pool.map(arithmetic, (100, 1000, 1000), (1, 1, 0))
        table("Arithmetic route, 12 bits", "sites | mass | CNOTs | planning and counting", rows)
