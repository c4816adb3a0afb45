"""Toffoli gates, exact and up to a relative phase, and what is built from them alone."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import attrs
import cirq

from kwcirq.core.gate import CNOT, ClassicalGate, Cost, Gate, H, Part, X


class _ToffoliLike(ClassicalGate):
    @property
    def signature(self) -> dict[str, int]:
        return {"controls": 2, "target": 1}

    def _action_(self, *values: Any) -> tuple[Any, ...]:
        controls, target = values
        return controls, target ^ (controls == 3)

    def _inverse(self) -> Gate:
        return self


@attrs.frozen(repr=False)
class Toffoli(_ToffoliLike):
    """The Toffoli gate in six CNOTs. Cirq's own takes eight, to suit qubits on a line.

    Example:
        >>> gates.Toffoli().cost
        Cost(cnots=6, toffolis=1, rotations=0)

    References:
        Nielsen and Chuang, Quantum Computation and Quantum Information, section 4.3.
    """

    def _parts_(self) -> Iterable[Part]:
        a, b, t = range(3)
        forth, back = cirq.T, cirq.T**-1
        yield H, (t,)
        for control, phase in ((b, back), (a, forth), (b, back), (a, forth)):
            yield from ((CNOT, (control, t)), (phase, (t,)))
        yield H, (t,)
        yield from ((forth, (a,)), (forth, (b,)), (CNOT, (a, b)), (back, (b,)), (CNOT, (a, b)))

    def _cost_(self) -> Cost:
        return Cost(cnots=6, toffolis=1)

    def _circuit_diagram_info_(self, args: cirq.CircuitDiagramInfoArgs) -> list[str]:
        return ["@", "@", "X"]


@attrs.frozen(repr=False)
class RelativePhaseToffoli(_ToffoliLike):
    """Margolus's gate: a Toffoli that also negates |101>, in three CNOTs.

    It is its own inverse, so the sign cancels in a compute and uncompute pair.

    Example:
        >>> print(round(cirq.unitary(gates.RelativePhaseToffoli())[0b101, 0b101].real))
        -1

    References:
        Barenco et al., arXiv:quant-ph/9503016.
    """

    def _parts_(self) -> Iterable[Part]:
        a, b, t = range(3)
        forth, back = cirq.ry(math.pi / 4), cirq.ry(-math.pi / 4)
        yield forth, (t,)
        for control, rotation in ((b, forth), (a, back), (b, back)):
            yield from ((CNOT, (control, t)), (rotation, (t,)))

    def _cost_(self) -> Cost:
        return Cost(cnots=3, toffolis=1)

    def _circuit_diagram_info_(self, args: cirq.CircuitDiagramInfoArgs) -> list[str]:
        return ["@", "@", "±X" if args.use_unicode_characters else "+-X"]


TOFFOLI = Toffoli()
AND = RelativePhaseToffoli()


def controlled_x(controls: Sequence[int], target: int, spare: Sequence[int] = ()) -> Iterator[Part]:
    """X under any number of controls. Past two it borrows a `spare` wire, in any state."""
    if len(controls) <= 2:
        yield (X, CNOT, TOFFOLI)[len(controls)], (*controls, target)
        return
    half = (len(controls) + 1) // 2
    first, second = controls[:half], controls[half:]
    for _ in range(2):
        yield from controlled_x(first, spare[0], [target])
        yield from controlled_x([*second, spare[0]], target, first)


def increment_work(controls: int, bits: int) -> int:
    """The work qubits with which `increment` costs seven CNOTs a bit."""
    return max(controls + bits - 3, 0) if bits > 1 else 0


def increment(
    controls: Sequence[int], target: Sequence[int], work: Sequence[int], spare: Sequence[int] = ()
) -> Iterator[Part]:
    """Adds one to `target` under the controls. Bits beyond the work qubits' reach cost more."""
    if not target:
        return
    if len(controls) == 2 and len(target) > 1 and work:
        yield AND, (*controls, work[0])
        yield from increment(work[:1], target, work[1:], controls)
        yield AND, (*controls, work[0])
    else:
        yield from increment([*controls, target[-1]], target[:-1], work, spare)
        yield from controlled_x(controls, target[-1], spare)
