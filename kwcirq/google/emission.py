"""From routed moves to a Cirq circuit whose moments hold either one- or two-qubit gates."""

from collections.abc import Iterator, Sequence

import cirq
import numpy as np
from numpy.typing import ArrayLike

from kwcirq.google.chip import Chip
from kwcirq.google.lowering import IDENTITY, NATIVE, TOLERANCE, Network, is_diagonal, rz
from kwcirq.google.natives import Layers, Native
from kwcirq.google.routing import Move

# The two sites of a native gate, and the one-qubit unitary that comes before it on each.
_Step = tuple[tuple[int, int], list[np.ndarray]]


def _steps(
    network: Network, layout: Sequence[int], moves: Sequence[Move], native: Native
) -> tuple[list[_Step], dict[int, np.ndarray]]:
    """The native gates in order, and the last one-qubit unitary of each site."""
    wire_at = {site: wire for wire, site in enumerate(layout)}
    pending, turned = dict.fromkeys(layout, IDENTITY), [0] * len(layout)
    untouched = set(layout)
    steps: list[_Step] = []

    def turn(site: int, upto: int) -> None:
        wire = wire_at[site]
        for matrix in network.turns[wire][turned[wire] : upto + 1]:
            pending[site] = matrix @ pending[site]
        turned[wire] = upto + 1

    for move in moves:
        p, q = move.sites
        for site, run in zip(move.sites, move.runs or (), strict=False):
            turn(site, run)
        layers: Layers | None = None
        if p in untouched and q in untouched and move.angle != NATIVE:
            # Both start in |0>, so only one column of the gate matters.
            phases = rz(move.angle).diagonal()
            state = np.outer(pending[p][:, 0], pending[q][:, 0]) * [phases, phases[::-1]]
            if layers := native.prepare(state.T if move.swap else state):
                pending[p] = pending[q] = IDENTITY
        for i, layer in enumerate(layers or native.synthesise(move.angle, move.swap)):
            if i:
                steps.append((move.sites, [pending[p], pending[q]]))
                pending[p] = pending[q] = IDENTITY
                untouched -= {p, q}
            pending[p], pending[q] = layer[0] @ pending[p], layer[1] @ pending[q]
        if move.swap:
            wire_at[p], wire_at[q] = wire_at[q], wire_at[p]
    for site, wire in wire_at.items():
        turn(site, len(network.turns[wire]))
    return steps, pending


def _defer_phases(steps: list[_Step], last: dict[int, np.ndarray]) -> None:
    """Moves Z rotations through the CZs that follow them, into the next gate that is needed."""
    carried = dict.fromkeys(last, IDENTITY)
    for sites, before in steps:
        for side, site in enumerate(sites):
            matrix = before[side] @ carried[site]
            before[side], carried[site] = (
                (IDENTITY, matrix) if is_diagonal(matrix) else (matrix, IDENTITY)
            )
    last.update({site: last[site] @ matrix for site, matrix in carried.items()})


def phased_xz(matrices: ArrayLike) -> Iterator[cirq.PhasedXZGate | None]:
    """`cirq.single_qubit_matrix_to_phxz` for many matrices at once, which is far faster."""
    stack = np.reshape(matrices, (-1, 2, 2))
    stay, flip = (stack[:, 1, ::-1] / np.sqrt(np.linalg.det(stack))[:, None]).T
    # Z^(z + a) X^x Z^-a has the bottom row (-i sin e^(i pi (z/2 + a)), cos e^(i pi z/2)).
    x = np.arctan2(abs(flip), abs(stay)) * 2 / np.pi
    z = np.where(abs(stay) < TOLERANCE, 0, np.angle(stay) * 2 / np.pi)
    axis = np.where(abs(flip) < TOLERANCE, 0, np.angle(1j * flip) / np.pi - z / 2)
    exponents = np.round([x, (z + 1) % 2 - 1, (axis + 1) % 2 - 1], 12) + 0.0
    for x_exponent, z_exponent, axis_exponent in exponents.T.tolist():
        if max(x_exponent, abs(z_exponent)) < TOLERANCE:
            yield None
        else:
            yield cirq.PhasedXZGate(
                x_exponent=x_exponent, z_exponent=z_exponent, axis_phase_exponent=axis_exponent
            )


def emit(
    network: Network, layout: Sequence[int], moves: Sequence[Move], chip: Chip
) -> cirq.Circuit:
    """The circuit, with every gate as late as it can be: a qubit does not decay while in |0>."""
    steps, last = _steps(network, layout, moves, chip.native)
    if chip.native.gate == cirq.CZ:
        _defer_phases(steps, last)
    # Moments are counted from the end; the odd ones hold the two-qubit gates.
    moments: list[list[cirq.Operation]] = [[]]
    turns = [(0, site, matrix) for site, matrix in last.items()]
    reached = dict.fromkeys(last, 0)
    for (p, q), before in reversed(steps):
        moment = reached[p] = reached[q] = max(reached[p], reached[q]) + 2
        if moment > len(moments):
            moments += [[], []]
        moments[moment - 1].append(chip.native.gate.on(chip.qubits[p], chip.qubits[q]))
        turns += [(moment, p, before[0]), (moment, q, before[1])]
    gates = phased_xz([matrix for _, _, matrix in turns])
    for (moment, site, _), gate in zip(turns, gates, strict=True):
        if gate is None and not reached[site]:
            # An idle qubit would otherwise vanish from the circuit.
            gate = cirq.PhasedXZGate(x_exponent=0, z_exponent=0, axis_phase_exponent=0)
        if gate is not None:
            moments[moment].append(cirq.GateOperation(gate, (chip.qubits[site],)))
    return cirq.Circuit.from_moments(*(cirq.Moment.from_ops(*ops) for ops in moments[::-1] if ops))
