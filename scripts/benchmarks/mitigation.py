"""What each mitigation removes of the gate error, and the speed of the noisy simulation."""

import itertools
from typing import Any

import numpy as np

import fieldtheory
import kwcirq
from kwcirq.core.grid import bit_weights
from kwcirq.running.circuits import TWIRLS, Experiment, chosen
from kwcirq.running.mitigation.base import MAIN, RIVAL
from kwcirq.running.parities import Pairs
from kwcirq.running.virtual.channels import Noise

DEVICES = [
    ("willow_pink", "cz"),
    ("rainbow", "syc"),
    ("rainbow", "sqrt_iswap"),
    ("weber", "syc"),
    ("weber", "sqrt_iswap"),
]
CHOICES = {
    "extrapolation alone": ["extrapolation", "readout"],
    "with twirling": ["extrapolation", "twirling", "readout"],
    "and decoupling: the default": True,
    "rescaling instead": ["rescaling", "decoupling", "twirling", "readout"],
}


def vacuum(sites: int, infidelity: float | None, **options: Any) -> fieldtheory.Vacuum:
    return fieldtheory.prepare_vacuum(fieldtheory.ScalarField(sites, 1.0), infidelity, 2, **options)


def probabilities(noise: Noise, run: Any) -> np.ndarray:
    """The diagonal of the density matrix at the end of a run, before readout."""
    wires = len(run.circuit.qubits)
    density = np.eye(1, 4**wires, dtype=complex).reshape((2,) * 2 * wires)
    for where, kraus in noise.blocks(run.circuit):
        axes = [*where, *(wire + wires for wire in where)]
        channel = np.einsum("kab,kcd->acbd", kraus, kraus.conj()).reshape((2,) * 2 * len(axes))
        density = np.tensordot(channel, density, (range(len(axes), channel.ndim), axes))
        density = np.moveaxis(density, range(len(axes)), axes)
    return density.reshape(2**wires, -1).diagonal().real


def expected(compiled: kwcirq.Compiled, mitigate: Any) -> dict[str, np.ndarray]:
    """<phi_i phi_j> from infinitely many shots with perfect readout, and any rival estimate."""
    kinds, grid = chosen(mitigate, False, None), compiled.program.grid
    experiment = Experiment(compiled, "position", kinds, TWIRLS, np.random.default_rng(0))
    noise, pairs = Noise(compiled._chip, experiment.runs[0].circuit), Pairs(sum(grid.bits))
    outcomes = itertools.product((0, 1), repeat=sum(grid.bits))
    signs = np.array([pairs.totals(np.array([bits])) for bits in outcomes])
    found: dict[str, list[np.ndarray]] = {}
    for run in experiment.runs:
        if run.circuit.pairs or not run.group:
            found.setdefault(run.label, []).append(probabilities(noise, run) @ signs)
    tables = {label: np.mean(rows, axis=0)[None] for label, rows in found.items()}
    for kind in reversed(kinds):
        tables = kind.combine(tables, pairs)
    weights = np.kron(np.diag(grid.step), bit_weights(grid.bits[0]))
    return {k: weights @ means[0, pairs.index[1:, 1:]] @ weights.T for k, means in tables.items()}


def rms(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def bias_row(device: str, gate: str, **options: Any) -> list[Any]:
    prep = vacuum(4, 1e-2, **options)
    compiled = kwcirq.compile_for(prep, device, gate=gate)
    ideal = fieldtheory.observe(prep).phi_phi.value
    raw, cells = rms(expected(compiled, False)[MAIN] - ideal), []
    for mitigate in CHOICES.values():
        found = expected(compiled, mitigate)
        left = rms(found[MAIN] - ideal)
        cells.append(f"{raw / left:.1f} ({left / rms(found[MAIN] - found[RIVAL]):.1f})")
    return [device, f"{compiled.two_qubit_gates} {gate}", f"{raw:.4f}", *cells]
