"""Plain, slow ways to run and count gates, which share no code with the library's engines."""

import itertools

import cirq
import numpy as np
import qsimcirq


def is_elementary(op):
    return op.gate == cirq.CNOT or (len(op.qubits) == 1 and not hasattr(op.gate, "signature"))


def decomposed(gate):
    qubits = cirq.LineQubit.range(gate.num_qubits())
    return cirq.decompose(gate.on(*qubits), keep=is_elementary), qubits


def count_cnots(operations):
    return sum(op.gate == cirq.CNOT for op in operations)


def cnot_depth(operations):
    return len(cirq.Circuit(op for op in operations if len(op.qubits) == 2))


def apply(gate, state=None):
    """The gate's elementary decomposition on a state, by Cirq in double precision."""
    operations, qubits = decomposed(gate)
    if state is None:
        state = cirq.one_hot(shape=2 ** len(qubits), dtype=complex)
    tensor = np.array(state, dtype=complex).reshape((2,) * len(qubits))
    args = cirq.ApplyUnitaryArgs(tensor, np.empty_like(tensor), range(len(qubits)))
    return cirq.apply_unitaries(operations, qubits, args).ravel()


def simulate(prep, circuit=None):
    """The registers' amplitudes with clean ancillas, by qsim with its defaults."""
    order = [*prep.ancillas, *itertools.chain(*prep.registers)]
    result = qsimcirq.QSimSimulator().simulate(circuit or prep.circuit(), qubit_order=order)
    state = result.final_state_vector.astype(complex)
    return state[: 2 ** sum(prep.target.bits)] / np.linalg.norm(state)


def overlap(a, b):
    return abs(np.vdot(a, b)) ** 2


def signed(value, bits):
    return value - (1 << bits) if value >> bits - 1 else value


def assert_permutes(gate, function):
    """Every input goes where `function` says, with no phase and with clean work qubits.

    All inputs run at once, each marked by an amplitude of its own.
    """
    widths = [width for name, width in gate.signature.items() if name != "work"]
    shape = [1 << width for width in widths] + [1 << gate.signature.get("work", 0)]
    state, expected = np.zeros(shape), np.zeros(shape)
    for mark, values in enumerate(itertools.product(*map(range, shape[:-1])), 1):
        results = tuple(v % size for v, size in zip(function(*values), shape, strict=False))
        assert gate.apply(*values) == results
        state[(*values, 0)] = expected[(*results, 0)] = mark
    np.testing.assert_allclose(apply(gate, state), expected.ravel(), atol=1e-6)


def run_bits(gate, *values):
    """One basis state through the decomposition, down to Toffolis. Asserts clean work qubits."""
    widths = [width for name, width in gate.signature.items() if name != "work"]
    text = "".join(f"{v % (1 << w):0{w}b}" for v, w in zip(values, widths, strict=True))
    qubits = cirq.LineQubit.range(gate.num_qubits())
    bits = [int(bit) for bit in text.ljust(len(qubits), "0")]

    def is_basic(op):
        return op.gate in (cirq.X, cirq.CNOT) or type(op.gate).__name__.endswith("Toffoli")

    for op in cirq.decompose(gate.on(*qubits), keep=is_basic):
        bits[op.qubits[-1].x] ^= all(bits[q.x] for q in op.qubits[:-1])
    assert not any(bits[len(text) :])
    edges = itertools.pairwise(itertools.accumulate(widths, initial=0))
    return tuple(cirq.big_endian_bits_to_int(bits[a:b]) for a, b in edges)


def random_covariance(rng, dimensions, variance, *, coupling=0.5):
    factor = np.eye(dimensions) + coupling * rng.normal(size=(dimensions,) * 2) / dimensions**0.5
    matrix = factor @ factor.T + 0.2 * np.eye(dimensions)
    scale = np.sqrt(variance * rng.uniform(0.8, 1.3, dimensions) / np.diag(matrix))
    return matrix * np.outer(scale, scale)
