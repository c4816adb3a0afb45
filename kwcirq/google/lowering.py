"""A circuit as ZZ rotations that commute in runs, with one-qubit gates between the runs."""

import functools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import attrs
import cirq
import numpy as np

from kwcirq.core.gate import CNOT, Gate, Part, is_elementary, parts_of

TOLERANCE = 1e-9
# In place of an angle: the device's own SYC or sqrt(iSWAP), which is kept as it is.
NATIVE = math.inf
IDENTITY = np.eye(2, dtype=complex)
_H, _Z = cirq.unitary(cirq.H), cirq.unitary(cirq.Z)


def rz(angle: float) -> np.ndarray:
    """The matrix of exp(-i angle Z / 2)."""
    phase = complex(math.cos(angle / 2), math.sin(angle / 2))
    return np.array([[phase.conjugate(), 0], [0, phase]])


def is_diagonal(matrix: np.ndarray) -> bool:
    """Whether a one-qubit unitary is a Z rotation."""
    return abs(matrix[0, 1]) < TOLERANCE


def is_local(angle: float) -> bool:
    """Whether a ZZ rotation is a product of one-qubit gates."""
    return angle != NATIVE and abs(math.remainder(angle, math.pi)) < TOLERANCE


class Coupling(NamedTuple):
    """exp(-i angle Z Z / 2) on wires a and b, and the run that it belongs to on each."""

    a: int
    b: int
    angle: float
    run_a: int
    run_b: int


@attrs.frozen(eq=False)
class Network:
    """A circuit in which couplings may act in any order that keeps each wire's runs in order.

    A CNOT is a coupling between Hadamards, so those that share a control or a target commute too.

    Attributes:
        couplings: The two-qubit gates, in one valid order.
        turns: For each wire, the one-qubit unitary before each run, and one after the last.
    """

    couplings: list[Coupling]
    turns: list[list[np.ndarray]]


@attrs.define(eq=False)
class _Link:
    """A ZZ rotation, with the one-qubit gate that comes before it on each of its wires."""

    before: dict[int, np.ndarray]
    angle: float


class _Fuser:
    """Collects gates, and fuses successive links on a pair if one wire is only a control."""

    def __init__(self, wires: int) -> None:
        self.links: dict[_Link, None] = {}  # an ordered set
        self.pending = [IDENTITY] * wires
        self._history: list[list[_Link]] = [[] for _ in range(wires)]

    def turn(self, wire: int, matrix: np.ndarray) -> None:
        self.pending[wire] = matrix @ self.pending[wire]

    def couple(self, a: int, b: int, angle: float) -> None:
        last = self._history[a][-1:]
        if last and last == self._history[b][-1:] and NATIVE not in (angle, last[0].angle):
            for control, target in ((a, b), (b, a)):
                if is_diagonal(self.pending[control]):
                    self._fuse(control, target, angle)
                    return
        self._append(a, b, angle)

    def _append(self, a: int, b: int, angle: float) -> None:
        if is_local(angle):
            for wire in (a, b) if round(angle / math.pi) % 2 else ():
                self.turn(wire, _Z)
            return
        link = _Link({a: self.pending[a], b: self.pending[b]}, angle)
        self.links[link] = None
        for wire in (a, b):
            self._history[wire].append(link)
            self.pending[wire] = IDENTITY

    def _fuse(self, control: int, target: int, angle: float) -> None:
        link = self._history[control].pop()
        del self.links[self._history[target].pop()]
        # What the target undergoes for each value of the control; they differ by one rotation.
        zero, one = (rz(s * angle) @ self.pending[target] @ rz(s * link.angle) for s in (1, -1))
        ratio = one.conj().T @ zero
        sines, axes = np.linalg.eigh((ratio - ratio.conj().T) * 0.5j)
        fused = math.atan2(sines[1], ratio.trace().real / 2)
        axes = axes[:, ::-1] if sines[1] > TOLERANCE else IDENTITY
        self.pending[control] = self.pending[control] @ link.before[control]
        self.pending[target] = axes.conj().T @ link.before[target]
        self._append(control, target, fused)
        self.turn(target, zero @ axes @ rz(-fused))


def is_gate(gate: cirq.Gate, native: cirq.Gate) -> bool:
    """Whether a gate is a native one, however it is written."""
    if isinstance(gate, Gate) or gate is CNOT or gate.num_qubits() != 2:
        return False
    return np.allclose(cirq.unitary(gate), cirq.unitary(native), rtol=0, atol=TOLERANCE)


def expanded(steps: Iterable[Part], wires: Sequence[int], *kept: cirq.Gate) -> Iterator[Part]:
    """Expands steps into one-qubit gates, CNOTs, powers of ZZ and CZ, and any `kept` gates."""
    for gate, local in steps:
        renamed = [wires[w] for w in local]
        if is_elementary(gate) or isinstance(gate, cirq.ZZPowGate | cirq.CZPowGate):
            yield gate, renamed
        elif same := [native for native in kept if is_gate(gate, native)]:
            yield same[0], renamed
        else:
            parts = gate._commuting_parts_() if isinstance(gate, Gate) else parts_of(gate)
            yield from expanded(parts, renamed, *kept)


def lower(steps: Iterable[Part], wires: int, native: cirq.Gate = cirq.CZ) -> Network:
    """The network that equals some steps, up to a global phase."""
    fuser, unitary = _Fuser(wires), functools.cache(cirq.unitary)
    quarter = rz(-math.pi / 2)
    for gate, (a, *others) in expanded(steps, range(wires), native):
        if not others:
            fuser.turn(a, unitary(gate))
        elif isinstance(gate, cirq.ZZPowGate):
            fuser.couple(a, others[0], math.pi * gate.exponent)
        elif gate is native and native is not cirq.CZ:
            fuser.couple(a, others[0], NATIVE)
        elif isinstance(gate, cirq.CZPowGate):
            half = math.pi * gate.exponent / 2
            fuser.turn(a, rz(half))
            fuser.turn(others[0], rz(half))
            fuser.couple(a, others[0], -half)
        else:
            assert gate is CNOT
            fuser.turn(a, quarter)
            fuser.turn(others[0], quarter @ _H)
            fuser.couple(a, others[0], math.pi / 2)
            fuser.turn(others[0], _H)
    return _in_runs(fuser)


def _in_runs(fuser: _Fuser) -> Network:
    """Pushes Z rotations and X gates through the links, so that only other gates end a run."""
    turns: list[list[np.ndarray]] = [[] for _ in fuser.pending]
    carried, is_open = [IDENTITY] * len(turns), [False] * len(turns)
    angles: dict[tuple[int, ...], float] = {}
    for link in fuser.links:
        angle = link.angle
        for wire, before in link.before.items():
            matrix = before @ carried[wire]
            flips = abs(matrix[0, 0]) < TOLERANCE
            if is_open[wire] and link.angle != NATIVE and (flips or is_diagonal(matrix)):
                carried[wire], angle = matrix, -angle if flips else angle
            else:
                turns[wire].append(matrix)
                carried[wire], is_open[wire] = IDENTITY, link.angle != NATIVE
        a, b = sorted(link.before)
        key = (a, b, len(turns[a]) - 1, len(turns[b]) - 1)
        angles[key] = angles.get(key, 0.0) + angle
    for wire, last in enumerate(fuser.pending):
        turns[wire] += [last @ carried[wire]] if turns[wire] else [last, IDENTITY]
    couplings = []
    for (a, b, run_a, run_b), angle in angles.items():
        if not is_local(angle):
            couplings.append(Coupling(a, b, angle, run_a, run_b))
        elif round(angle / math.pi) % 2:
            turns[a][run_a], turns[b][run_b] = _Z @ turns[a][run_a], _Z @ turns[b][run_b]
    return Network(couplings, turns)
