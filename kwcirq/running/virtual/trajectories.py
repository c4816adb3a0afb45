"""Quantum trajectories of a circuit too deep to sweep: on a state vector, or on an MPS."""

from collections.abc import Sequence

import cirq
import numpy as np
import qsimcirq

from kwcirq.core.mps import MatrixProductState, Truncation
from kwcirq.core.mps.ordering import chain_order
from kwcirq.engines import blocks as engine_blocks
from kwcirq.engines.fusion import fused
from kwcirq.engines.qsim import tuned_options
from kwcirq.google.blocks import Block, unrouted
from kwcirq.running.virtual.channels import draw_operators, least_chance

# Far below the weight of one gate's error. The limit on the bond may cost as much as that.
TRUNCATION = Truncation(cutoff=1e-7, tolerance=1e-3)


def on_qsim(
    blocks: Sequence[Block], wires: int, shots: int, rng: np.random.Generator
) -> np.ndarray:
    """The bits of every wire, with a trajectory for each shot."""
    qubits = cirq.LineQubit.range(wires)
    circuit = cirq.Circuit(
        cirq.KrausChannel(list(operators)).on(*(qubits[wire] for wire in where))
        if len(operators) > 1
        else cirq.MatrixGate(operators[0]).on(*(qubits[wire] for wire in where))
        for where, operators in blocks
    )
    circuit.append(cirq.measure(*qubits, key="bits"))
    options = qsimcirq.QSimOptions(**tuned_options(wires))
    simulator = qsimcirq.QSimSimulator(options, seed=int(rng.integers(2**31)))
    bits = simulator.run(circuit, repetitions=shots).measurements["bits"]
    return rng.permutation(bits.astype(np.int8))


class MpsTrajectories:
    """Runs a noisy circuit on the MPS engine's state, whose registers have the given widths."""

    def __init__(self, blocks: Sequence[Block], widths: Sequence[int]) -> None:
        self._widths, registers = widths, np.repeat(np.arange(len(widths)), widths)
        blocks = unrouted(blocks, len(registers))
        couplings = np.zeros((len(widths),) * 2)
        for wires, _ in blocks:
            couplings[registers[wires[0]], registers[wires[-1]]] += 1
        self._order = chain_order(couplings + couplings.T)
        self._sites = np.argsort(self._order)[registers].tolist()
        # Depth first, as the engine goes, so that few gates are half done where an error strikes.
        needed_by, urgency = list(self._sites), [0] * len(blocks)
        for i, (wires, _) in reversed(list(enumerate(blocks))):
            urgency[i] = min(needed_by[wire] for wire in wires)
            for wire in wires:
                needed_by[wire] = urgency[i]
        self._blocks = [blocks[i] for i in np.argsort(urgency, kind="stable")]
        self._floors = np.array(list(map(least_chance, self._blocks)))

    def sample(self, shots: int, rng: np.random.Generator) -> np.ndarray:
        """The bits of every wire, in shots that share one trajectory."""
        state = MatrixProductState.zeros(self._widths, self._order, truncation=TRUNCATION)
        draws, waiting = rng.random(len(self._blocks)), []

        def catch_up() -> None:
            for matrix, wires in fused(waiting, self._sites):
                state.apply_on_wires(matrix, wires, unitary=False)
            waiting.clear()

        for (wires, operators), floor, draw in zip(self._blocks, self._floors, draws, strict=True):
            operator = operators[0]
            if draw >= floor:
                catch_up()
                density = state.density_matrix_of_wires(wires)
                (operator,) = draw_operators(operators, density[None], draw[None])
            waiting.append(engine_blocks.Block(operator, wires))
        catch_up()
        return bits_of(state.sample("position", shots, rng), self._widths)


def bits_of(integers: np.ndarray, widths: Sequence[int]) -> np.ndarray:
    """The bits of registers that hold these values, each most significant first."""
    columns = [
        integers[:, i] >> bit & 1 for i, k in enumerate(widths) for bit in reversed(range(k))
    ]
    return np.array([column.astype(np.int8) for column in columns]).T
