"""`fit_circuit`: a circuit that takes given states to given states."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence

import attrs
import cirq
import numpy as np

from kwcirq.core import checks, machine
from kwcirq.core.gate import Part
from kwcirq.core.mps import MatrixProductState
from kwcirq.engines.mps import apply_steps
from kwcirq.gates.variational import VariationalCircuit
from kwcirq.methods.variational.ansatz import Ansatz, random_frames
from kwcirq.methods.variational.emission import emit
from kwcirq.methods.variational.moves import Rules
from kwcirq.methods.variational.objective import Fit, Meter, Objective, loss_of
from kwcirq.methods.variational.search import Search

_PATIENCE = 40


@attrs.frozen
class Fitted:
    """A fitted circuit.

    Attributes:
        gate: The circuit, with the global phase that makes its overlap real and positive.
        fidelity: The overlap squared, from the gate itself.
    """

    gate: VariationalCircuit
    fidelity: float


def fit_circuit(
    outputs: np.ndarray | MatrixProductState,
    *,
    inputs: np.ndarray | None = None,
    start: Iterable[Part] = (),
    infidelity: float | None = None,
    links: Iterable[Sequence[int]] | None = None,
    cell: Sequence[int] | None = None,
    restarts: int = 0,
    layer_cost: float = 0.0,
    work: float = 5.0,
) -> Fitted:
    """Maximises |sum_s <outputs_s|U|inputs_s>|^2 over circuits U of CNOTs and rotations.

    The rotations are all Ry if the states are real and `start` needs no others.

    Args:
        outputs: A state, or several as columns, scaled together to norm one. Or a matrix product
            state in its natural order; gates then act within a register or between neighbours.
        inputs: As many states, likewise; by default |0...0>.
        start: The circuit to start from, in any gates on one or two qubits.
        infidelity: With None only the angles are fitted. Otherwise gates are also added and
            removed, to reach this 1 - F in the fewest; the result says whether it did.
        links: The pairs of wires on which gates may be added; by default all.
        cell: The widths of two or more sites whose gates repeat round a ring that fills the
            qubits. Then `start` and `links` are those of one cell, and reach into the first site
            of the next.
        restarts: How many further fits to make from random angles, on the layout of `start`;
            in a search from no gates, on a line of them.
        layer_cost: The number of gates that one more layer is worth.
        work: A bound on the work, in nominal seconds of one core.
    """
    objective, widths = _objective(outputs, inputs, cell)
    ansatz = Ansatz.from_parts(start, widths)
    if ansatz.starts.dtype == complex:
        objective = objective.complexified()
    ansatz = attrs.evolve(ansatz, starts=ansatz.starts.astype(objective.dtype))
    mask = None
    if links is not None:
        mask = np.zeros((sum(widths),) * 2, bool)
        for a, b in np.array(list(links), int).reshape(-1, 2) % sum(widths):
            mask[a, b] = mask[b, a] = True
    goal = 0.0 if infidelity is None else loss_of(checks.budget(infidelity))
    search = Search(objective, goal, Rules(layer_cost, mask), work)
    seeds = itertools.islice(_seeds(objective, ansatz, search), restarts + 1)
    with machine.one_blas_thread():
        if infidelity is None:
            best = min(seeds, key=lambda fit: fit.loss)
        else:
            best = search.run(seeds, _PATIENCE)
        best = objective.refit(best, objective.affordable_steps(best.ansatz, work / 4), 1e-4)
        gate = emit(objective.laid_out(best.ansatz), from_zero=inputs is None)
        overlap = _overlap(gate, outputs, objective.inputs)
    return Fitted(gate.with_phase(-np.angle(overlap)), min(abs(overlap) ** 2, 1.0))


def _objective(
    outputs: np.ndarray | MatrixProductState, inputs: np.ndarray | None, cell: Sequence[int] | None
) -> tuple[Objective, tuple[int, ...]]:
    if isinstance(outputs, MatrixProductState):
        if inputs is not None or cell is not None or list(outputs.order) != sorted(outputs.order):
            raise ValueError("A matrix product state needs its natural order, no inputs or cell.")
        return Objective(outputs.tensors, Meter()), tuple(outputs.bits)
    columns = _columns(outputs)
    qubits = len(columns).bit_length() - 1
    given = None if inputs is None else _columns(inputs)
    if columns.shape != ((1 << qubits, 1) if given is None else (1 << qubits, given.shape[1])):
        raise ValueError("Give as many inputs as outputs, as columns of 2^n amplitudes.")
    widths = (qubits,) if cell is None else tuple(cell)
    if cell is not None and (len(widths) < 2 or qubits % sum(widths) or qubits == sum(widths)):
        raise ValueError(f"A cell needs two sites or more, and must repeat in {qubits} qubits.")
    copies = qubits // sum(widths)
    return Objective([columns.T[:, :, None]], Meter(), inputs=given, copies=copies), widths


def _columns(states: np.ndarray) -> np.ndarray:
    if not 0 < (norm := np.linalg.norm(states)) < np.inf:
        raise ValueError("The states' amplitudes must be finite, and not all zero.")
    return np.reshape(states, (len(states), -1)) / norm


def _seeds(objective: Objective, ansatz: Ansatz, search: Search) -> Iterator[Fit]:
    """The given angles, moved off any saddle point; then random ones, while there is work left."""
    spread = 0.01
    while spread < 1 or objective.meter.spent < search.end:
        starts = random_frames(search.rng, (len(ansatz.starts),), objective.dtype, spread)
        ends = random_frames(search.rng, ansatz.pairs.shape, objective.dtype, spread)
        moved = attrs.evolve(ansatz, starts=ansatz.starts @ starts, ends=ansatz.ends @ ends)
        yield objective.fit(moved, objective.affordable_steps(moved, search.work / 2))
        spread = np.pi
        if not len(ansatz) and search.goal:
            # Growth from a product state can stall where no single gate helps.
            line = np.arange(len(ansatz.starts) - 1)[:, None] + [0, 1]
            line = line[search.rules.allows(ansatz, line)]
            ends = random_frames(search.rng, line.shape, objective.dtype)
            ansatz = ansatz.with_gates(line, np.arange(len(line)), ends)


def _overlap(
    gate: VariationalCircuit, outputs: np.ndarray | MatrixProductState, inputs: np.ndarray | None
) -> complex:
    if isinstance(outputs, MatrixProductState):
        state = MatrixProductState.zeros(outputs.bits, outputs.order)
        apply_steps(state, [(gate, range(gate.bits))])
        return outputs.overlap(state)
    states = np.eye(1 << gate.bits, 1) if inputs is None else inputs
    tensor = states.astype(complex).reshape((2,) * gate.bits + (-1,))
    args = cirq.ApplyUnitaryArgs(tensor, np.empty_like(tensor), range(gate.bits))
    return complex(np.vdot(_columns(outputs), cirq.apply_unitary(gate, args)))
