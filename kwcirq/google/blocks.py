"""A compiled circuit as one operation for each stretch of gates on a pair of qubits."""

from collections.abc import Sequence
from typing import NamedTuple

import cirq
import numpy as np

from kwcirq.google.layered import Layered

_SWAP = cirq.unitary(cirq.SWAP)


class Block(NamedTuple):
    """A channel on one or two wires, by its Kraus operators, the likeliest first."""

    wires: tuple[int, ...]
    operators: np.ndarray


def kron(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`np.kron` of square matrices, over any leading axes."""
    product = left[..., :, None, :, None] * right[..., None, :, None, :]
    size = left.shape[-1] * right.shape[-1]
    return product.reshape(*product.shape[:-4], size, size)


def fused(
    turns: np.ndarray, pairs: Sequence[np.ndarray], gates: Sequence[np.ndarray]
) -> list[tuple[tuple[int, ...], np.ndarray]]:
    """The wires and the product of each stretch, for unitaries or for Pauli transfer matrices.

    Args:
        turns: As in `Layered`, and so is `pairs`.
        gates: For each layer, the matrix of its gates, or one for each of them.
    """
    wires, size = turns.shape[1:3]
    identity, pending = np.eye(size), turns[0].copy()
    flipped = np.arange(size**2).reshape(size, size).T.ravel()
    found: list[tuple[tuple[int, ...], np.ndarray]] = []
    last = [-1] * wires
    for layer, gate, following in zip(pairs, gates, turns[1:], strict=True):
        matrices = gate @ kron(pending[layer[:, 0]], pending[layer[:, 1]])
        for (a, b), matrix in zip(layer.tolist(), matrices, strict=True):
            if last[a] == last[b] >= 0:
                where, earlier = found[last[a]]
                matrix = matrix if where == (a, b) else matrix[flipped][:, flipped]
                found[last[a]] = where, matrix @ earlier
            else:
                last[a] = last[b] = len(found)
                found.append(((a, b), matrix))
        pending[layer] = identity
        pending = following @ pending
    for wire, (index, turn) in enumerate(zip(last, pending, strict=True)):
        if index < 0:
            found.append(((wire,), turn))
        else:
            where, earlier = found[index]
            sides = (turn, identity) if where[0] == wire else (identity, turn)
            found[index] = where, kron(*sides) @ earlier
    return found


def unitary_blocks(circuit: Layered) -> list[Block]:
    """The blocks of a circuit without noise."""
    gates = [cirq.unitary(circuit.gate)] * len(circuit.pairs)
    return [Block(w, matrix[None]) for w, matrix in fused(circuit.turns, circuit.pairs, gates)]


def _locality(matrix: np.ndarray) -> float:
    """The purity of a two-qubit operator's Schmidt weights, which is largest for a product."""
    cut = matrix.reshape(2, 2, 2, 2).transpose(0, 2, 1, 3).reshape(4, 4)
    return float(np.linalg.norm(cut @ cut.conj().T))


def is_product(unitary: np.ndarray) -> bool:
    """Whether a two-qubit unitary is a pair of one-qubit gates."""
    return _locality(unitary) > 4 - 1e-9


def unrouted(blocks: Sequence[Block], wires: int) -> list[Block]:
    """Blocks that make the same state from |0...0>, with swaps replaced by relabelling.

    That is exact for any block, so a wrong guess at what was a swap only slows a simulation.
    """
    names, result = list(range(wires)), []
    for where, operators in reversed(blocks):
        if len(where) == 2 and _locality(_SWAP @ operators[0]) > _locality(operators[0]) + 1e-6:
            a, b = where
            operators, names[a], names[b] = _SWAP @ operators, names[b], names[a]
        result.append(Block(tuple(names[wire] for wire in where), operators))
    return result[::-1]
