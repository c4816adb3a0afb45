"""What a ZZ rotation, alone or with a swap, costs in each native gate, and how it is made."""

import functools
import math
from collections.abc import Callable

import attrs
import cirq
import cirq_google
import numpy as np
import scipy.optimize

from kwcirq.google.lowering import IDENTITY, NATIVE, TOLERANCE, is_local

# One-qubit unitaries for the two qubits, with a native gate between each pair and the next.
Layers = list[list[np.ndarray]]

_A, _B = cirq.LineQubit.range(2)
# SYC is a swap times this ZZ rotation, up to Z rotations.
_SYC_ANGLE = -5 * math.pi / 12


def _zz(angle: float) -> cirq.Operation:
    return cirq.ZZ(_A, _B) ** (angle / math.pi)


def _cnot(control: cirq.Qid, target: cirq.Qid) -> cirq.OP_TREE:
    return cirq.H(target), cirq.CZ(control, target), cirq.H(target)


def _in_cz(angle: float, swap: bool) -> cirq.OP_TREE:
    # Cirq's general synthesis has as many CZs, but twice the one-qubit gates.
    if is_local(angle - math.pi / 2):
        phases = cirq.rz(angle).on_each(_A, _B)
        if not swap:
            return phases, cirq.CZ(_A, _B)
        return phases, cirq.H(_B), _cnot(_B, _A), _cnot(_A, _B), cirq.H(_A)
    return _cnot(_A, _B), cirq.rz(angle)(_B), _cnot(_B, _A) if swap else (), _cnot(_A, _B)


def _in_syc(angle: float, swap: bool) -> cirq.OP_TREE:
    if angle == NATIVE:
        swapped = cirq.rz(-math.pi / 12).on_each(_A, _B), _in_syc(_SYC_ANGLE, False)
        return swapped if swap else cirq_google.SYC(_A, _B)
    if not swap:
        if is_local(angle):
            return cirq.rz(angle).on_each(_A, _B)
        return cirq_google.known_2q_op_to_sycamore_operations(_zz(angle)) or ()
    if is_local(angle + _SYC_ANGLE):
        return cirq.X(_A), _in_syc(-angle, swap), cirq.X(_B)
    phases = cirq.rz(math.pi / 12).on_each(_A, _B)
    return _in_syc(angle - _SYC_ANGLE, False), phases, cirq_google.SYC(_A, _B)


def _in_sqrt_iswap(angle: float, swap: bool) -> cirq.OP_TREE:
    if angle == NATIVE and not swap:
        return cirq.SQRT_ISWAP(_A, _B)
    gate = cirq.SQRT_ISWAP if angle == NATIVE else _zz(angle)
    matrix = cirq.unitary(cirq.SWAP ** int(swap)) @ cirq.unitary(gate)
    return cirq.two_qubit_matrix_to_sqrt_iswap_operations(_A, _B, matrix)


@attrs.frozen(eq=False)
class Native:
    """A two-qubit gate of Google's processors.

    Attributes:
        name: Its name in `GATES`.
        gate: The gate, which is symmetric in its qubits.
        cnot_cost: The gates in a CNOT. Any other ZZ rotation takes two, and three with a swap.
        cheap_angle: The ZZ rotation, of either sign, with which a swap takes fewer than three.
        cheap_cost: How many it then takes.
        entangling: Ry angles of a product state that the gate entangles as much as it can.
    """

    name: str
    gate: cirq.Gate
    cnot_cost: int
    cheap_angle: float
    cheap_cost: int
    entangling: tuple[float, float]
    _decompose: Callable[[float, bool], cirq.OP_TREE]

    def cost(self, angle: float, swap: bool) -> int:
        """The native gates in `synthesise(angle, swap)`."""
        if angle == NATIVE:
            return len(self.synthesise(angle, swap)) - 1
        size = abs(math.remainder(angle, math.pi))
        if swap:
            return self.cheap_cost if abs(size - self.cheap_angle) < TOLERANCE else 3
        return self.cnot_cost if math.pi / 2 - size < TOLERANCE else 2

    def synthesise(self, angle: float, swap: bool) -> Layers:
        """exp(-i angle Z Z / 2) or the gate itself, then any swap, up to a global phase."""
        if angle != NATIVE:
            angle = round(math.remainder(angle, 2 * math.pi), 12)
        return _layers(self._decompose, angle, swap)

    def prepare(self, state: np.ndarray) -> Layers | None:
        """Takes |00> to a state, given as a 2 x 2 array, in at most one gate if that can be."""
        left, weights, right = np.linalg.svd(state)
        if weights[1] < TOLERANCE:
            return [[left, right.T]]
        unitary = cirq.unitary(self.gate)

        def start(part: float) -> list[np.ndarray]:
            return [cirq.unitary(cirq.ry(part * angle)) for angle in self.entangling]

        def made(part: float) -> np.ndarray:
            return (unitary @ np.outer(*(turn[:, 0] for turn in start(part))).ravel()).reshape(2, 2)

        def excess(part: float) -> float:
            return np.linalg.svd(made(part), compute_uv=False)[1] - weights[1]

        if excess(1) < -TOLERANCE:
            return None
        # States with equal Schmidt coefficients differ only by one-qubit gates.
        part = scipy.optimize.brentq(excess, 0, 1) if excess(1) > 0 else 1
        made_left, _, made_right = np.linalg.svd(made(part))
        return [start(part), [left @ made_left.conj().T, right.T @ made_right.conj()]]


@functools.lru_cache(maxsize=4096)
def _layers(decompose: Callable[[float, bool], cirq.OP_TREE], angle: float, swap: bool) -> Layers:
    layers = [[IDENTITY, IDENTITY]]
    for op in cirq.flatten_to_ops(decompose(angle, swap)):
        if len(op.qubits) == 2:
            layers.append([IDENTITY, IDENTITY])
        elif op.qubits:
            side = int(op.qubits[0] == _B)
            layers[-1][side] = cirq.unitary(op) @ layers[-1][side]
    return layers


_EQUATOR = (math.pi / 2, math.pi / 2)

# In order of preference, for a device that accepts several.
NATIVES = {
    native.name: native
    for native in (
        Native("syc", cirq_google.SYC, 2, -_SYC_ANGLE, 1, _EQUATOR, _in_syc),
        Native("cz", cirq.CZ, 1, math.pi / 2, 2, _EQUATOR, _in_cz),
        Native("sqrt_iswap", cirq.SQRT_ISWAP, 2, math.pi / 2, 2, (math.pi, 0), _in_sqrt_iswap),
    )
}
