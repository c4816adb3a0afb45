"""What one register undergoes between two layers of bonds."""

import functools
from collections.abc import Iterable, Sequence
from fractions import Fraction

import cirq
import numpy as np
import scipy.linalg

from kwcirq.core.gate import CNOT, H, Part, elementary, undo
from kwcirq.core.grid import register_values
from kwcirq.gates.evolution.networks import (
    even_polynomial,
    gray_code,
    phases_to_gray_code,
)
from kwcirq.gates.qft import CentredFourier, centred_fft

# At four bits, synthesis takes 48 CNOTs and two QFTs with the phases between them take 45 to 47.
MAX_SYNTHESISED_BITS = 3
_TOLERANCE = 1e-12


@functools.lru_cache(maxsize=64)
def site_parts(
    bits: int,
    drift: tuple[Fraction, Fraction, Fraction],
    potential: tuple[Fraction, Fraction],
    pivots: tuple[int | None, int | None],
) -> tuple[Part, ...]:
    """exp(-i pi drift) and then exp(-i pi potential), in CNOTs and one-qubit gates.

    Args:
        bits: The register's width.
        drift: The coefficients of p^2, x^2 and x^4, in half turns. Past three bits the last two
            must be zero.
        potential: Those of x^2 and x^4.
        pivots: The pivot of the register's Gray code before and after, or None for plain binary.
            The second is None or 0.
    """
    enter, leave = ([] if pivot is None else gray_code(bits, pivot) for pivot in pivots)
    if not any(drift + potential):
        return (*undo(enter), *leave)
    if bits > MAX_SYNTHESISED_BITS:
        parts = [*undo(enter), *_by_qft(bits, drift[0])]
        if any(potential) or leave:
            parts += phases_to_gray_code(bits, even_polynomial(bits, *potential))
            parts += [] if leave else undo(gray_code(bits, 0))
        return tuple(parts)

    x, (kinetic, *inner) = register_values(bits) + 0.5, map(float, drift)
    generator = centred_fft(kinetic * x**2 * centred_fft(np.eye(len(x)), inverse=True)).real
    levels, vectors = np.linalg.eigh(generator + np.diag(inner[0] * x**2 + inner[1] * x**4))
    kick = np.exp(-1j * np.pi * (float(potential[0]) * x**2 + float(potential[1]) * x**4))
    plain = kick[:, None] * vectors * np.exp(-1j * np.pi * levels) @ vectors.T
    matrix = _unitary(leave, bits) @ plain @ _unitary(enter, bits).T
    if bits < 3:
        return _with_phase_of(matrix, [(cirq.MatrixGate(matrix), range(bits))], bits)
    code = gray_code(bits, 0)
    before, after = [] if enter else code, [] if leave else undo(code)
    coded = _unitary(after, bits).T @ matrix @ _unitary(before, bits).T
    return _with_phase_of(matrix, [*before, *_parity_blocks(coded), *after], bits)


def _by_qft(bits: int, kinetic: Fraction) -> list[Part]:
    if not kinetic:
        return []
    fourier = list(elementary([(CentredFourier(bits), range(bits))], range(bits)))
    phases = phases_to_gray_code(bits, even_polynomial(bits, kinetic, Fraction(0)))
    # The QFT takes the momentum with its least significant qubit first.
    drift = elementary([*phases, *undo(gray_code(bits, 0))], range(bits)[::-1])
    return [*undo(fourier), *drift, *fourier]


def _parity_blocks(matrix: np.ndarray) -> list[Part]:
    """A unitary on three qubits in Gray code that commutes with x -> -x, in nine CNOTs.

    That reflection is X on the pivot, so the unitary is a pair of two-qubit blocks selected by it.
    They are demultiplexed as by Shende, Bullock and Markov, arXiv:quant-ph/0406176.
    """
    even, odd = matrix[:4, :4] + matrix[:4, 4:], matrix[:4, :4] - matrix[:4, 4:]
    triangle, last = scipy.linalg.schur(even @ odd.conj().T, output="complex")
    angles = np.angle(triangle.diagonal()) / 2
    first = np.exp(1j * angles)[:, None] * last.conj().T @ odd
    # A diagonal factor commutes with the rotations between the blocks, and saves a CNOT.
    pair = cirq.LineQubit.range(1, 3)
    diagonal, operations = cirq.two_qubit_matrix_to_diagonal_and_cz_operations(
        pair[0], pair[1], last, atol=_TOLERANCE
    )
    parts: list[Part] = [(cirq.MatrixGate(diagonal @ first), (1, 2)), (H, (0,))]
    walsh = scipy.linalg.hadamard(4) @ angles / 4
    for mask, control in zip((0, 1, 3, 2), (2, 1, 2, 1), strict=True):
        parts += [(cirq.rz(-2 * walsh[mask]), (0,)), (CNOT, (control, 0))]
    parts.append((H, (0,)))
    return parts + [(op.gate, [pair.index(q) + 1 for q in op.qubits]) for op in operations]  # type: ignore[arg-type,misc]


def _unitary(parts: Iterable[Part], bits: int) -> np.ndarray:
    qubits = cirq.LineQubit.range(bits)
    circuit = cirq.Circuit(gate.on(*(qubits[w] for w in wires)) for gate, wires in parts)
    return circuit.unitary(qubits, qubits)


def _with_phase_of(matrix: np.ndarray, parts: Sequence[Part], bits: int) -> tuple[Part, ...]:
    """The parts in CNOTs and merged one-qubit gates, with the matrix's global phase."""
    overlap = np.vdot(_unitary(parts, bits), matrix)
    merged: list[Part] = []
    waiting = {0: overlap / abs(overlap) * np.eye(2)}
    for gate, wires in elementary(parts, range(bits)):
        if len(wires) == 1:
            waiting[wires[0]] = cirq.unitary(gate) @ waiting.get(wires[0], np.eye(2))
            continue
        merged += [(cirq.MatrixGate(waiting.pop(w)), (w,)) for w in wires if w in waiting]
        merged.append((gate, wires))
    return (*merged, *((cirq.MatrixGate(each), (w,)) for w, each in waiting.items()))
