"""Exact counts of a circuit, found without building it."""

import functools
from collections.abc import Iterable

from kwcirq.core.gate import CNOT, Gate, Part, parts_of
from kwcirq.core.limits import MAX_DEPTH_CNOTS


class Resources:
    """What a program's elementary circuit uses.

    Attributes:
        qubits: All qubits, ancillas included.
        cnots: All CNOTs, those inside Toffolis included.
        toffolis: Toffolis, whether exact (six CNOTs) or up to a relative phase (three).
        rotations: One-qubit gates other than X and H that lie outside the Toffolis.

    Example:
        >>> counts = kwcirq.prepare(kwcirq.Gaussian(np.eye(2)), method="dense").resources
        >>> counts.qubits, counts.cnots, counts.depth
        (6, 35, 35)
    """

    def __init__(self, gate: Gate) -> None:
        self._gate = gate
        self.qubits = gate.num_qubits()
        self.cnots = gate.cost.cnots
        self.toffolis = gate.cost.toffolis
        self.rotations = gate.cost.rotations

    @functools.cached_property
    def depth(self) -> int:
        """The number of CNOT layers. It walks every gate, so it is found only on demand."""
        if self.cnots > MAX_DEPTH_CNOTS:
            raise ValueError(
                f"The depth of {self.cnots:,} CNOTs would take minutes to find: the limit is "
                f"{MAX_DEPTH_CNOTS:,}. The CNOT count is a bound on it."
            )
        layers = [0] * self.qubits
        _advance(self._gate._parts_(), layers)
        return max(layers)

    def counts(self) -> dict[str, int]:
        """The attributes by name."""
        return {name: getattr(self, name) for name in ("qubits", "cnots", "toffolis", "rotations")}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Resources) and self.counts() == other.counts()

    def __hash__(self) -> int:
        return hash(tuple(self.counts().values()))

    def __repr__(self) -> str:
        return f"Resources({', '.join(f'{k}={v}' for k, v in self.counts().items())})"


def _advance(parts: Iterable[Part], layers: list[int]) -> None:
    for gate, wires in parts:
        if gate is CNOT:
            a, b = wires
            layers[a] = layers[b] = max(layers[a], layers[b]) + 1
        elif len(wires) > 1:
            inner = [layers[w] for w in wires]
            _advance(parts_of(gate), inner)
            for wire, layer in zip(wires, inner, strict=True):
                layers[wire] = layer
