"""A phase polynomial of ZZ terms between a register and its controls, as CNOTs and Z rotations.

Put the register's wires in a chain a, b, c, ... A control x that has terms with a run of them
visits the parities x^a, x^b, x^c in turn. If the register holds the differences a^b and b^c, each
move takes one CNOT, so m terms take m + 1 CNOTs and not 2 m. A sweep takes a batch of controls
along the chain together, and undoes each difference as they pass. A sweep run backwards makes the
differences instead, so the two kinds alternate.
"""

import collections
from collections.abc import Iterable, Sequence

# (control, target) is a CNOT, and (wire, wire, angle) is exp(-i angle Z / 2) on the wire.
Step = tuple[int, int] | tuple[int, int, float]


class PhasePolynomial:
    """The product of exp(-i angle Z Z / 2) over terms (wire of a register, control, angle).

    A link is a position in the chain whose wire holds its XOR with the one before.

    Args:
        terms: The terms.
        register: The register's wires.
        folded: Whether the register's last wire starts out XORed onto each of its others.

    Attributes:
        chain: The register's wires, in the order in which a control visits them.
        angles: For each control, its angle at each position of the chain.
    """

    def __init__(
        self, terms: Sequence[tuple[int, int, float]], register: Sequence[int], *, folded: bool
    ) -> None:
        uses = collections.Counter(wire for wire, _, _ in terms)
        # The busiest wires come first, so that most controls have one run that starts the chain.
        self.chain = sorted(register, key=lambda w: (folded and w != register[-1], -uses[w], -w))
        positions = {wire: j for j, wire in enumerate(self.chain)}
        self.angles: dict[int, dict[int, float]] = {}
        for wire, control, angle in terms:
            self.angles.setdefault(control, {})[positions[wire]] = angle
        self._folded = folded

    def links(self, controls: Iterable[int], *, opening: bool = False) -> set[int]:
        """The links that save these controls more than they cost.

        A link takes one CNOT to make and one to undo. In the opening sweep of a folded register
        the second is paid anyway, and the first link is already made.
        """
        savings = collections.Counter(
            j for c in controls for j in self.angles[c] if j - 1 in self.angles[c]
        )
        cheap = opening and self._folded
        return {j for j, saved in savings.items() if saved > (min(j - 1, 1) if cheap else 2)}

    def opening(self, links: set[int]) -> list[Step]:
        """Takes the register from its first state to one with just these links."""
        chain = self.chain
        made = sorted(links - {1} if self._folded else links, reverse=True)
        plain = [j for j in range(1, len(chain)) if self._folded and j not in links]
        return [*((chain[j - 1], chain[j]) for j in made), *((chain[0], chain[j]) for j in plain)]

    def single(self, control: int, position: int) -> list[Step]:
        """Applies one term, whose wire is not a link."""
        cnot = self.chain[position], control
        return [cnot, (control, control, self.angles[control][position]), cnot]

    def sweep(self, batch: Sequence[int], links: set[int]) -> list[Step]:
        """Applies the terms of a batch of controls, and undoes the links."""
        chain, angles = self.chain, self.angles
        steps: list[Step] = []
        held: list[int] = []
        for j, wire in enumerate(chain):
            here = [c for c in batch if j in angles[c]]
            staying = [c for c in here if j + 1 in angles[c]] if j + 1 in links else []
            for c in staying:
                if c not in held:
                    steps += [(wire, c), (c, c, angles[c][j])]
            for c in staying:
                steps += [(chain[j + 1], c), (c, c, angles[c][j + 1])]
            if j + 1 in links:
                steps.append((wire, chain[j + 1]))
            for c in here:
                if c not in staying:
                    steps += [(wire, c)] if c in held else self.single(c, j)
            held = staying
        return steps
