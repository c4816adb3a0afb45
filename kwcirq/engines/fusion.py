"""Gates as matrices, fused into blocks so that a state is touched fewer times."""

import cmath
import heapq
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import cirq
import numpy as np

from kwcirq.core.gate import Gate, Part, parts_of

_IDENTITY = np.eye(2)
_EXCHANGE = [0, 2, 1, 3]


class Block(NamedTuple):
    """A unitary matrix on some wires, the first of which is its slowest index."""

    matrix: np.ndarray
    wires: tuple[int, ...]


def _unitary(gate: cirq.Gate) -> np.ndarray:
    # Nearly all distinct gates are these two, for which cirq.unitary is ten times slower.
    if type(gate) is cirq.Rz:
        phase = cmath.exp(0.5j * math.pi * gate.exponent)
        return np.array([[phase.conjugate(), 0], [0, phase]])
    if type(gate) is cirq.Ry:
        cos, sin = (f(0.5 * math.pi * gate.exponent) for f in (math.cos, math.sin))
        return np.array([[cos, -sin], [sin, cos]])
    if set(cirq.qid_shape(gate)) != {2} or not cirq.has_unitary(gate):
        raise ValueError(f"Cannot simulate {gate!r}: give only unitary gates on qubits.")
    matrix = cirq.unitary(gate)
    return matrix if np.abs(matrix.imag).max() > 1e-15 else matrix.real.copy()


def matrices(steps: Iterable[Part]) -> Iterator[Block]:
    """The emitted gates, on one or two wires each."""
    known: dict[int, tuple[cirq.Gate, np.ndarray]] = {}  # holding a gate keeps its id taken

    def expand(parts: Iterable[Part], names: Sequence[int] | None) -> Iterator[Block]:
        for gate, local in parts:
            wires = tuple(local if names is None else [names[w] for w in local])
            if id(gate) not in known:
                if isinstance(gate, Gate) or len(wires) > 2:
                    yield from expand(parts_of(gate), wires)
                    continue
                known[id(gate)] = gate, _unitary(gate)
            yield Block(known[id(gate)][1], wires)

    return expand(steps, None)


def _kron(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a[:, None, :, None] * b[:, None]).reshape(4, 4)


def in_pairs(gates: Iterable[Block]) -> list[Block]:
    """Merges each run of gates on the same two wires, and every one-qubit gate into a run."""
    runs: list[Block] = []
    last: dict[int, int] = {}
    waiting: dict[int, np.ndarray] = {}
    for matrix, wires in gates:
        if len(wires) == 1:
            (a,) = wires
            waiting[a] = matrix @ waiting[a] if a in waiting else matrix
            continue
        a, b = wires
        if a in waiting or b in waiting:
            matrix = matrix @ _kron(waiting.pop(a, _IDENTITY), waiting.pop(b, _IDENTITY))
        if (i := last.get(a, -1)) == last.get(b, -2):
            if runs[i].wires != wires:
                matrix = matrix[_EXCHANGE][:, _EXCHANGE]
            runs[i] = Block(matrix @ runs[i].matrix, runs[i].wires)
        else:
            last[a] = last[b] = len(runs)
            runs.append(Block(matrix, wires))
    return runs + [Block(matrix, (wire,)) for wire, matrix in waiting.items()]


def _product(blocks: Sequence[Block], wires: list[int]) -> Block:
    if len(blocks) == 1:
        return blocks[0]
    count = len(wires)
    total, axes = np.eye(1 << count).reshape(*(2,) * count, -1), list(wires)
    for matrix, on in blocks:
        moved = [*on, *(wire for wire in axes if wire not in on)]
        total = total.transpose(*map(axes.index, moved), count).reshape(len(matrix), -1)
        total, axes = (matrix @ total).reshape(*(2,) * count, -1), moved
    total = total.transpose(*map(axes.index, wires), count)
    return Block(total.reshape(1 << count, -1), tuple(wires))


def fused(gates: Sequence[Block], sites: Sequence[int], most_wires: int) -> Iterator[Block]:
    """The same circuit in blocks, each on at most two sites of a chain.

    The order is depth first: all that the first site waits for, then all that the second does,
    and so on. Few gates are then half done across any bond.

    Args:
        gates: The circuit.
        sites: The position of each wire along the chain.
        most_wires: The limit on a block's wires.
    """
    queues: list[list[int]] = [[] for _ in sites]  # each wire's gates, the next one last
    needed_by, urgency = list(sites), [0] * len(gates)
    for i in reversed(range(len(gates))):
        urgency[i] = min(needed_by[wire] for wire in gates[i].wires)
        for wire in gates[i].wires:
            needed_by[wire] = urgency[i]
            queues[wire].append(i)
    wires_at: dict[int, list[int]] = {}
    for wire, site in enumerate(sites):
        wires_at.setdefault(site, []).append(wire)

    def ready(wire: int) -> int | None:
        i = queues[wire][-1] if queues[wire] else None
        return i if i is not None and all(queues[w][-1] == i for w in gates[i].wires) else None

    done = [False] * len(gates)
    for first in sorted(range(len(gates)), key=urgency.__getitem__):
        if done[first]:
            continue
        own = {sites[wire] for wire in gates[first].wires}
        nearby, members, wires = [w for site in own for w in wires_at[site]], [], set[int]()
        candidates = [first]
        while candidates:
            on = gates[i := heapq.heappop(candidates)].wires
            if done[i] or len(wires.union(on)) > most_wires or any(sites[w] not in own for w in on):
                continue
            done[i] = True
            members.append(gates[i])
            wires.update(on)
            for wire in on:
                queues[wire].pop()
            for wire in nearby if i == first else on:
                if (j := ready(wire)) is not None:
                    heapq.heappush(candidates, j)
        yield _product(members, sorted(wires))
