import cirq
import cirq_google
import numpy as np
import pytest
from circuits import apply

from kwcirq import gates
from kwcirq.core.mps import MatrixProductState
from kwcirq.methods.variational.fitting import fit_circuit
from kwcirq.methods.variational.natives import in_native_gate


def test_any_two_qubit_gate_takes_three_cnots():
    matrix = cirq.testing.random_unitary(4, random_state=1)
    found = fit_circuit(matrix, inputs=np.eye(4), infidelity=1e-12, work=0.3)
    assert len(found.gate.pairs) == 3
    np.testing.assert_allclose(cirq.unitary(found.gate), matrix, atol=1e-5)


@pytest.mark.parametrize("as_chain", [False, True])
def test_a_ghz_state_takes_a_cnot_for_each_further_qubit(as_chain):
    state = np.zeros(16)
    state[[0, -1]] = 0.8, -0.6
    outputs = MatrixProductState.from_vector(state, [2, 2]) if as_chain else state
    line = [(0, 1), (1, 2), (2, 3)]
    found = fit_circuit(outputs, infidelity=1e-10, links=line, restarts=3, work=0.3)
    assert sorted(tuple(sorted(pair)) for pair in found.gate.pairs) == line
    np.testing.assert_allclose(apply(found.gate), state, atol=1e-5)


def test_a_cell_repeats_round_a_ring():
    ring = cirq.LineQubit.range(4)
    step = cirq.Circuit((cirq.ZZ**0.1)(ring[i - 1], ring[i]) for i in range(4)).unitary()
    start = [(cirq.ZZ**0.2, (0, 1)), (cirq.ZZ**0.05, (1, 2))]
    found = fit_circuit(step, inputs=np.eye(16), cell=(1, 1), start=start)
    assert len(found.gate.pairs) == 8
    np.testing.assert_allclose(cirq.unitary(found.gate), step, atol=1e-4)


def test_a_layout_that_falls_short_says_so():
    assert fit_circuit(np.array([0.8, 0, 0, 0.6])).fidelity == pytest.approx(0.64)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outputs": np.ones(3)}, r"columns of 2\^n"),
        ({"outputs": np.zeros(4)}, "not all zero"),
        ({"outputs": np.eye(4), "inputs": np.ones(4)}, "as many inputs as outputs"),
        ({"outputs": np.ones(8), "cell": (1, 1)}, "must repeat in 3 qubits"),
        ({"outputs": np.ones(4), "start": [(cirq.CZ, (1, 2))]}, "not in one site"),
    ],
)
def test_bad_problems_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        fit_circuit(**options)


@pytest.mark.parametrize("native", [cirq_google.SYC, cirq.SQRT_ISWAP], ids=str)
def test_blocks_are_refitted_in_the_native_gate(native):
    pairs = [(0, 1), (2, 3), (1, 2), (2, 1), (0, 1)]
    gate = gates.VariationalCircuit(4, pairs, np.random.default_rng(0).normal(size=(14, 1)))
    qubits = cirq.LineQubit.range(4)
    steps = in_native_gate([(gate, range(4))], 4, native)
    circuit = cirq.Circuit(step.on(*(qubits[w] for w in wires)) for step, wires in steps)
    # One each on fresh qubits, and two each for a pair of CNOTs and for a lone one.
    assert [op.gate for op in circuit.all_operations() if len(op.qubits) == 2] == [native] * 6
    state = circuit.final_state_vector(dtype=complex)
    assert abs(np.vdot(state, apply(gate))) == pytest.approx(1, abs=1e-9)


def test_the_gate_is_its_formula():
    gate = gates.VariationalCircuit(2, [(1, 0)], [[0.1, 0.2, 0.3], [0.4], [0.5], [0]], phase=0.8)
    a, b = cirq.LineQubit.range(2)
    first = cirq.rz(0.1)(a), cirq.ry(0.2)(a), cirq.rz(0.3)(a), cirq.ry(0.4)(b)
    plain = cirq.Circuit(first, cirq.CNOT(b, a), cirq.ry(0.5)(b)).unitary()
    for phase in (0.8, np.pi, -np.pi, 0):
        found = cirq.unitary(gate.with_phase(phase))
        np.testing.assert_allclose(found, np.exp(1j * phase) * plain, atol=1e-12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((2, [(0, 2)], [[0]] * 4), "different wires below 2"),
        ((2, [(1, 1)], [[0]] * 4), "different wires below 2"),
        ((2, [(0, 1)], [[0]] * 3), "must hold 4 rotations"),
        ((1, [], [[0, 1]]), "one angle or three"),
        ((1, [], [[np.nan]]), "finite"),
    ],
)
def test_bad_gates_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        gates.VariationalCircuit(*arguments)
