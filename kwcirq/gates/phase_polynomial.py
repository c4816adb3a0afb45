"""Commuting ZZ rotations as CNOTs and Z rotations, with CNOTs shared and packed into layers."""

import collections
from collections.abc import Iterator, Mapping, Sequence

from scipy.cluster.hierarchy import DisjointSet

# (control, target) is a CNOT, and (wire, wire, angle) is exp(-i angle Z / 2) on the wire.
Step = tuple[int, int] | tuple[int, int, float]

# The angle of each ZZ rotation, by one of its qubits (the source) and then the other.
Terms = Mapping[int, Mapping[int, float]]

# A shared block holds its qubits for longer, so it must save this part of its CNOTs.
_WORTHWHILE = 0.15
# Without a cap, rows with long-range couplings would all wait for one another.
_MOST_CONTROLS = 16


def _sweep(terms: Terms) -> list[list[Step]]:
    """Blocks that XOR each source in turn onto the qubits that it is coupled to.

    Passing from source a to source b costs each such qubit two CNOTs, or one from a wire that
    holds a XOR b. Making and clearing that wire costs two, so it pays from three qubits up.
    """
    held: dict[int, int] = {}
    # A visit lasts from a qubit's first CNOT to its release. Visits that share CNOTs form a block.
    visits: dict[int, int] = {}
    sharing = DisjointSet()
    steps: list[tuple[int, Step]] = []

    for source, angles in terms.items():
        groups = collections.defaultdict(list)
        for wire in angles:
            groups[held.get(wire)].append(wire)
        for previous, wires in groups.items():
            if previous is not None and len(wires) > 2:
                visit = visits[wires[0]]
                steps.append((visit, (source, previous)))
                for wire in wires:
                    sharing.merge(visit, visits[wire])
                    steps += [(visit, (previous, wire)), (visit, (wire, wire, angles[wire]))]
                steps.append((visit, (source, previous)))
                continue
            for wire in wires:
                if previous is not None:
                    steps.append((visits[wire], (previous, wire)))
                visit = visits[wire] = len(steps)
                sharing.add(visit)
                steps += [(visit, (source, wire)), (visit, (wire, wire, angles[wire]))]
        held.update(dict.fromkeys(angles, source))
    steps += [(visits[wire], (source, wire)) for wire, source in held.items()]

    blocks: dict[int, list[Step]] = {}
    for visit, step in steps:
        # Inserting it afresh leaves the blocks in the order in which they end.
        block = blocks[sharing[visit]] = blocks.pop(sharing[visit], [])
        block.append(step)
    return list(blocks.values())


def count_cnots(blocks: Sequence[Sequence[Step]]) -> int:
    """The CNOTs in some blocks."""
    return sum(len(step) == 2 for block in blocks for step in block)


def synthesise(couplings: Sequence[tuple[int, int, float]]) -> list[list[Step]]:
    """Diagonal blocks that together apply exp(-i angle Z Z / 2) for each (wire, wire, angle)."""
    uses = collections.Counter(control for _, control, _ in couplings)
    count = -(-len(uses) // _MOST_CONTROLS)
    batches: list[list[tuple[int, int, float]]] = [[] for _ in range(count)]
    ranks = {control: rank for rank, (control, _) in enumerate(uses.most_common())}
    for coupling in couplings:
        batches[ranks[coupling[1]] // _MOST_CONTROLS].append(coupling)
    return [block for batch in batches for block in _blocks(batch)]


def _blocks(couplings: Sequence[tuple[int, int, float]]) -> list[list[Step]]:
    options = []
    for side in (1, 0):
        terms: dict[int, dict[int, float]] = collections.defaultdict(dict)
        for coupling in couplings:
            pair = coupling[:2]
            terms[pair[side]][pair[1 - side]] = coupling[2]
        options.append(_sweep(dict(sorted(terms.items(), key=lambda item: -len(item[1])))))
    best = min(options, key=count_cnots)
    if count_cnots(best) <= (1 - _WORTHWHILE) * 2 * len(couplings):
        return best
    return [[(b, a), (a, a, angle), (b, a)] for a, b, angle in couplings]


def _smeared(bits: int, length: int) -> int:
    """Bit t is set if any of the `length` bits from t up is."""
    covered = 1
    while covered < length:
        step = min(covered, length - covered)
        bits, covered = bits | bits >> step, covered + step
    return bits


class Timetable:
    """Packs commuting blocks into CNOT layers, each into the first gap that fits it.

    Appending them instead would chain together all the rows that share a control.
    """

    def __init__(self, wires: int) -> None:
        self._busy = [0] * wires  # bit t is set if the wire is taken in layer t

    def free_from(self, wire: int) -> int:
        """The layer after the last one in which the wire is taken."""
        return self._busy[wire].bit_length()

    def block_until(self, wire: int, layer: int) -> None:
        """Keeps later blocks off a wire before this layer."""
        self._busy[wire] = (1 << layer) - 1

    def place(self, block: Sequence[Step]) -> Iterator[tuple[int, Step]]:
        """Books a block, and gives the layer of each of its steps."""
        first: dict[int, int] = {}
        after: dict[int, int] = {}
        layers = []
        for a, b, *angle in block:
            layer = max(after.get(a, 0), after.get(b, 0)) - len(angle)
            layers.append(layer)
            for wire in (a, b):
                first.setdefault(wire, layer)
                after[wire] = layer + 1
        clashes = 0
        for wire, begin in first.items():
            clashes |= _smeared(self._busy[wire] >> begin, after[wire] - begin)
        start = (~clashes & clashes + 1).bit_length() - 1
        for wire, begin in first.items():
            self._busy[wire] |= (1 << after[wire]) - (1 << begin) << start
        return ((start + layer, step) for layer, step in zip(layers, block, strict=True))
