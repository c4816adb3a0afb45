"""Draws docs/images/trade_off.png: CNOTs against 1 - F for every method and peer.

Run it with the Python of `scripts/benchmark --peers`, which has the other tools.
"""

import contextlib
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import peers
import rivals
from rivals import Point

import kwcirq

BUDGETS = (0.1, 0.03, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4)
LEFT = 2e-5  # where exact circuits are drawn


def curves(target: kwcirq.Gaussian) -> dict[str, list[Point]]:
    found: dict[str, list[Point]] = {}
    for method in ("auto", "fourier", "arithmetic", "dense"):
        for budget in BUDGETS:
            with contextlib.suppress(ValueError):  # the budget is out of that method's reach
                name, point = peers.ours(target, budget, method)
                if method != "auto" or name == "variational":
                    found.setdefault(name, []).append(point)
    found["AQC-Tensor"] = [rivals.brickwork(target, depth) for depth in peers.DEPTHS]
    front = found["mps-to-circuit"] = []
    for point in peers.from_mps(target):
        if not front or point.infidelity < front[-1].infidelity:
            front.append(point)
    found["qclib"] = [rivals.generic(target, rank) for rank in (1, 2, 4, 8)]
    found["Qiskit"] = [rivals.generic(target, None)]
    return found


def draw() -> None:
    warnings.simplefilter("ignore", kwcirq.GridWarning)
    figure, ax = plt.subplots(figsize=(8, 4.5), layout="constrained")
    for index, (name, points) in enumerate(curves(peers.open_lattice(4, 3)).items()):
        xs, ys = zip(*sorted((max(p.infidelity, LEFT), p.cnots) for p in points), strict=True)
        exact = all(x == LEFT for x in xs)
        label = name.replace("fourier", "Fourier") + " (exact)" * exact
        ax.loglog(xs, ys, "o-" if index < 4 else "s--", label=label, markersize=5)
    ax.set(xlabel="1 - F", ylabel="CNOTs", title="Vacuum of 4 sites at 3 bits, m = 1, Dirichlet")
    ax.grid(alpha=0.3)
    figure.legend(loc="outside right center", title="solid: kwcirq")
    figure.savefig(Path(__file__).parents[2] / "docs" / "images" / "trade_off.png", dpi=100)


if __name__ == "__main__":
    draw()
