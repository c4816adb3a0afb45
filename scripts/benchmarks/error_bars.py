"""The sampled engine's error bars against the MPS engine's exact values."""

import numpy as np
from tables import table

import kwcirq
from fieldtheory import ScalarField, prepare_vacuum

SEEDS, SAMPLES = 30, 8192
CASES = [(100, 3, 1, 1e-2), (40, 4, 1, 1e-5), (100, 4, 2, 1e-6), (300, 4, 3, 1e-7)]


def row(sites: int, bits: int, mass: float, budget: float) -> tuple:
    field = ScalarField(sites, mass=mass, boundary="dirichlet")
    prep = prepare_vacuum(field, budget, bits=bits, method="fourier")
    exact = kwcirq.fidelity(prep, "mps").value
    found = [kwcirq.fidelity(prep, "sampled", seed, samples=SAMPLES) for seed in range(SEEDS)]
    bars = np.array([each.stderr for each in found])
    scores = np.abs([each.value - exact for each in found]) / bars
    return (
        f"{sites} x {bits}, m = {mass}",
        f"{1 - exact:.2e}",
        f"{np.median(bars) / (1 - exact):.3f}",
        f"{np.sqrt(np.mean(scores**2)):.2f}",
        f"{scores.max():.1f}",
    )


def main() -> None:
    table(
        f"{SEEDS} estimates of {SAMPLES:,} points each, on Dirichlet lattices",
        "lattice | 1 - F | error bar / (1 - F) | RMS miss, in error bars | worst miss",
        (row(*case) for case in CASES),
    )
