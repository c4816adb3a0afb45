"""A loader of an even state that stops short of its last CNOTs."""

from collections.abc import Iterable

import attrs

from kwcirq.core.gate import CNOT, Cost, Gate, Part


def is_foldable(loader: Gate) -> bool:
    """Whether a loader ends by copying its first qubit onto the others, as an even one does."""
    bits = loader.signature.get("state", 0)
    last = [(gate, tuple(wires)) for gate, wires in list(loader._parts_())[1 - bits :]]
    return bits > 1 and last == [(CNOT, (0, wire)) for wire in range(1, bits)]


@attrs.frozen(repr=False, cache_hash=True)
class FoldedLoader(Gate):
    """|0> -> an even state as a sign and a magnitude: its sign qubit is XORed onto the others.

    The loader of an even state makes this form first, so on k qubits it takes k - 1 fewer CNOTs.
    A `FourierRow` with `folded=True` takes it as it is.

    Attributes:
        loader: An `ExactLoader` or `SparseLoader` of an even state. The registers are its own.

    References:
        The loaders are those of arXiv:2109.10918, or stand in for them; the folding is ours.

    Example:
        >>> loader = gates.ExactLoader([4, 3, 2, 1, 1, 2, 3, 4])
        >>> loader.cost.cnots, gates.FoldedLoader(loader).cost.cnots
        (4, 2)
    """

    loader: Gate

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.loader, Gate) or not is_foldable(self.loader):
            raise ValueError(
                f"{self.loader} does not end by copying its sign qubit. Give the exact or sparse "
                f"loader of an even state on two qubits or more."
            )

    @property
    def signature(self) -> dict[str, int]:
        return self.loader.signature

    def _parts_(self) -> Iterable[Part]:
        return list(self.loader._parts_())[: 1 - self.signature["state"]]

    def _cost_(self) -> Cost:
        cost = self.loader.cost
        return attrs.evolve(cost, cnots=cost.cnots + 1 - self.signature["state"])
