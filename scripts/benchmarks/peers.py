"""Qiskit's and qclib's generic preparations, each beside ours at a fidelity at least as high."""

import importlib.util
from collections.abc import Iterator

import numpy as np
from tables import table, timed

import kwcirq
from fieldtheory import ScalarField, digitise

EXACT = 1e-12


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


def peer(amplitudes: np.ndarray, rank: int | None) -> tuple[int, int, float, float]:
    """CNOTs, CNOT layers, measured 1 - F and seconds to build."""
    import qiskit
    from qclib.state_preparation import LowRankInitialize
    from qiskit.circuit.library import StatePreparation
    from qiskit.quantum_info import Statevector

    def build() -> qiskit.QuantumCircuit:
        if rank is None:
            gate = StatePreparation(amplitudes)
        else:
            gate = LowRankInitialize(amplitudes.astype(complex), opt_params={"lr": rank})
        circuit = qiskit.QuantumCircuit(gate.num_qubits)
        circuit.append(gate, circuit.qubits)
        return qiskit.transpile(circuit, basis_gates=["cx", "u"], optimization_level=1)

    circuit, seconds = timed(build)
    loss = max(1 - abs(amplitudes @ Statevector(circuit).data) ** 2, 0)
    depth = circuit.depth(lambda instruction: len(instruction.qubits) == 2)
    return circuit.count_ops().get("cx", 0), depth, loss, seconds


def row(name: str, target: kwcirq.Gaussian, rank: int | None) -> tuple:
    cnots, depth, loss, seconds = peer(target.amplitudes(), rank)

    def build() -> kwcirq.Preparation:
        prep = kwcirq.prepare(target, max(loss, EXACT))
        prep.elementary_circuit()
        return prep

    prep, our_seconds = timed(build)
    losses = loss, 1 - kwcirq.fidelity(prep, "exact").value
    return (
        name,
        "Qiskit" if rank is None else f"qclib, rank {rank or 'full'}",
        prep.method,
        f"{prep.resources.cnots:,} : {cnots:,}",
        f"{prep.resources.depth:,} : {depth:,}",
        " : ".join(f"{each:.1e}" if each > EXACT else "0" for each in losses[::-1]),
        f"{our_seconds:.2f} : {seconds:.2f}",
    )


def main() -> None:
    if not all(map(importlib.util.find_spec, ("qiskit", "qclib"))):
        print("\nQiskit and qclib are not installed; run scripts/benchmark --peers to compare.")
        return
    row("warm-up", kwcirq.Gaussian(np.eye(2) + 0.5, bits=2), 2)
    table(
        "Against generic preparation, as ours : theirs",
        "state | peer | our method | CNOTs | depth | 1 - F | seconds",
        (row(name, target, rank) for name, target, ranks in cases() for rank in ranks),
    )
