"""Draws the 48-site experiment on Willow into docs/images, and prints its figures."""

import argparse
import time
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fieldtheory
import kwcirq

SITES, BUDGET, SHOTS = 48, 0.05, 20_000
DISTANCES = np.arange(7)


def by_distance(matrix: np.ndarray) -> np.ndarray:
    """A two-point function averaged round the ring."""
    return np.array([np.roll(matrix, -r, axis=1).diagonal().mean() for r in DISTANCES])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs" / "images")
    folder = parser.parse_args().out
    warnings.simplefilter("ignore", kwcirq.GridWarning)
    field = fieldtheory.ScalarField(SITES, mass=1.0)
    vacuum = fieldtheory.prepare_vacuum(field, BUDGET, bits=2, device="willow_pink")
    compiled = kwcirq.compile_for(vacuum, "willow_pink")
    compiled.plot()
    plt.savefig(folder / "placement.png", dpi=100)

    start = time.process_time()
    shots = kwcirq.sample(compiled, SHOTS, mitigate=True, seed=0)
    measured = {
        name: each.estimate(lambda moments: by_distance(moments.second_moments))
        for name, each in (("raw", shots.raw), ("mitigated", shots))
    }
    print(f"{compiled}, sampled in {time.process_time() - start:.0f} CPU seconds")
    noiseless = by_distance(fieldtheory.observe(vacuum).phi_phi.value)
    exact = by_distance(field.covariance())
    print("| distance | raw | mitigated | noiseless circuit | true vacuum |\n|---|---|---|---|---|")
    for r in DISTANCES[:3]:
        cells = [f"{value[r]:.4f} ± {error[r]:.4f}" for value, error in measured.values()]
        print(f"| {r} | {' | '.join(cells)} | {noiseless[r]:.4f} | {exact[r]:.4f} |")

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    for ax, origin in ((left, 0), (right, noiseless)):
        ax.plot(DISTANCES, exact - origin, ":", color="0.5", label="exact: the true vacuum")
        ax.plot(
            DISTANCES,
            noiseless - origin,
            color="0.2",
            lw=1,
            label="exact: the circuit without noise",
        )
        for (name, (value, error)), style in zip(measured.items(), ("C1s", "C0o"), strict=True):
            ax.errorbar(DISTANCES, value - origin, error, fmt=style, ms=5, capsize=3, label=name)
        ax.set(xlabel="distance $r$, in sites")
        ax.grid(alpha=0.25)
    left.set(ylabel=r"$\langle\phi_i\,\phi_{i+r}\rangle$, averaged over sites")
    right.set(ylabel="difference from the circuit without noise")
    left.legend()
    figure.suptitle(
        f"{SITES} sites on {2 * SITES} qubits of Willow, {compiled.two_qubit_gates} CZ gates, "
        f"{SHOTS:,} shots a noise level\n"
        f"A simulation of Google's published noise model, not a run on hardware",
        fontsize=11,
    )
    figure.savefig(folder / "mitigation.png", dpi=110)


if __name__ == "__main__":
    main()
