"""Programs, methods and engines that the library has never seen."""

import math

import attrs
import cirq
import cirq_google
import numpy as np
import pytest
from circuits import cnot_depth, count_cnots, is_elementary, overlap

import kwcirq
from kwcirq import Gaussian, Preparation, Program, gates
from kwcirq.core.gate import Gate
from kwcirq.engines import ENGINES
from kwcirq.engines.base import Engine, Fidelity
from kwcirq.methods import METHODS
from kwcirq.methods.base import Method

TARGET = Gaussian([[0.35, 0.1], [0.1, 0.35]], bits=2)


def by_cirq(program):
    """The state, from each step's own matrix."""
    qubits = cirq.LineQubit.range(sum(program.grid.bits))
    circuit = cirq.Circuit(gate.on(*(qubits[w] for w in wires)) for gate, wires in program.steps)
    return circuit.final_state_vector(qubit_order=qubits, dtype=np.complex128)


def compiled_state(compiled):
    order = [qubit for register in compiled.registers for qubit in register]
    return compiled.circuit.final_state_vector(qubit_order=order, dtype=np.complex128)


@attrs.frozen
class ToyOptions:
    twist: float = 0.3


class ToyMethod(Method):
    """Each register is -1/2 or 1/2, and the two signs are correlated."""

    name = "toy"
    options_type = ToyOptions

    def most_accurate(self):
        turn = cirq.ry(self.options.twist)
        steps = [(cirq.H, [0]), (turn, [2]), (cirq.CZ, [0, 2]), (cirq.H, [2])]
        steps += [(cirq.CNOT, [0, 1]), (cirq.CNOT, [2, 3])]
        return Preparation(steps, self.target, self.name, predicted_infidelity=0.1)


def test_a_new_method_is_one_class_and_one_line(monkeypatch):
    monkeypatch.setitem(METHODS, "toy", ToyMethod)
    prep = kwcirq.prepare(TARGET, 0.2, "toy")
    state = by_cirq(prep)
    truth = overlap(state, TARGET.amplitudes())
    assert prep.method == "toy"
    assert prep.checked_infidelity == pytest.approx(1 - truth)
    assert (prep.resources.cnots, prep.resources.depth, prep.resources.rotations) == (3, 2, 1)
    np.testing.assert_allclose(kwcirq.state_vector(prep), state, atol=1e-12)
    for engine in ("auto", "qsim", "exact"):
        assert kwcirq.fidelity(prep, engine).value == pytest.approx(truth, abs=1e-6)
    compiled = kwcirq.compile_for(prep, "willow_pink")
    assert overlap(compiled_state(compiled), state) == pytest.approx(1)
    for program, noise in ((prep, 0), (compiled, 0.03)):
        moments, errors = kwcirq.sample(program, 500, seed=1).second_moments()
        # <x0 x1> = sin(twist) / 4, and the grid's values are x - 1/2.
        expected = math.sin(0.3) / 4 + 0.25
        assert moments[0, 1] == pytest.approx(expected, abs=4 * errors[0, 1] + noise)

    assert kwcirq.prepare(TARGET, twist=0.2).method == "toy"
    with pytest.raises(ValueError, match="the toy method reaches only"):
        kwcirq.prepare(TARGET, 1e-4, "toy")
    with pytest.raises(ValueError, match="twist is for the toy method"):
        kwcirq.prepare(TARGET, method="fourier", twist=0.2)
    with pytest.raises(TypeError, match="No method takes the keyword 'twits'"):
        kwcirq.prepare(TARGET, twits=0.2)


def toy_engine(factor):
    class ToyEngine(Engine):
        name = "toy"

        def _seconds(self, program):
            return 1.0

        def fidelity(self, prep):
            return Fidelity(factor * overlap(by_cirq(prep), prep.target.amplitudes()), 0.0, "toy")

    return ToyEngine


def test_a_new_engine_is_one_class_and_one_line(monkeypatch):
    prep = kwcirq.prepare(TARGET, method="fourier")
    monkeypatch.setitem(ENGINES, "toy", toy_engine(1))
    assert kwcirq.fidelity(prep, "toy").value == pytest.approx(kwcirq.fidelity(prep).value)


def test_only_rounding_noise_is_clamped(monkeypatch):
    prep = kwcirq.prepare(TARGET, method="dense")
    monkeypatch.setitem(ENGINES, "toy", toy_engine(1 + 1e-12))
    assert kwcirq.fidelity(prep, "toy").value == 1
    for factor in (1.001, -1, math.nan):
        monkeypatch.setitem(ENGINES, "toy", toy_engine(factor))
        with pytest.raises(ArithmeticError, match="no normalised states"):
            kwcirq.fidelity(prep, "toy")


@pytest.mark.parametrize(
    ("gate", "cnots"),
    [
        (cirq.CZ, 1),
        (cirq.CNOT**1, 1),
        (cirq.CNOT**0.3, 2),
        (cirq.CZ**-0.4, 2),
        (cirq.ZZ**0.3, 2),
        (cirq.ISWAP, 2),
        (cirq.SQRT_ISWAP, 2),
        (cirq.SWAP, 3),
        (cirq_google.SYC, 3),
        (cirq.MatrixGate(cirq.testing.random_unitary(4, random_state=1)), 3),
    ],
    ids=lambda value: str(value)[:12],
)
def test_any_two_qubit_gate_is_counted_simulated_and_compiled(gate, cnots):
    turns = [(cirq.PhasedXPowGate(phase_exponent=w / 5, exponent=0.4), [w]) for w in range(4)]
    program = Program([*turns, (gate, [0, 2]), (gate, [3, 1]), *turns, (gate, [2, 3])], TARGET.grid)
    state, circuit = by_cirq(program), program.elementary_circuit()
    operations = list(circuit.all_operations())
    assert all(map(is_elementary, operations))
    assert program.resources.cnots == count_cnots(operations) == 3 * cnots
    assert program.resources.depth == cnot_depth(operations) == 2 * cnots
    np.testing.assert_allclose(circuit.final_state_vector(dtype=np.complex128), state, atol=1e-8)
    np.testing.assert_allclose(kwcirq.state_vector(program), state, atol=1e-8)
    for device in ("willow_pink", "sycamore"):
        assert overlap(compiled_state(kwcirq.compile_for(program, device)), state) > 1 - 1e-8


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ((cirq.TOFFOLI, [0, 1, 2]), "Cannot count, simulate or compile"),
        ((cirq.MeasurementGate(1, "m"), [0]), "not a unitary gate"),
        ((cirq.depolarize(0.1), [0]), "not a unitary gate"),
        ((cirq.XPowGate(dimension=3), [0]), "Cannot count, simulate or compile"),
        ((cirq.CZ, [0, 0]), "a different one for each"),
        ((cirq.CZ, [0]), "a different one for each"),
    ],
)
@pytest.mark.parametrize(
    "use",
    [
        lambda program: program.resources,
        kwcirq.state_vector,
        lambda program: kwcirq.compile_for(program, "sycamore"),
        lambda program: kwcirq.sample(program, 2),
    ],
)
def test_other_gates_are_refused(step, message, use):
    with pytest.raises(ValueError, match=message):
        use(Program([step], TARGET.grid))


@attrs.frozen(repr=False)
class UnknownShear(Gate):
    @property
    def signature(self):
        return {"n0": 2, "n1": 2}

    def _parts_(self):
        return [(cirq.H, [0]), (cirq.CNOT, [0, 3])]


LOADER = gates.ExactLoader([3, 1, 1, 3])
COMPLEX = gates.SparseLoader(2, [(cirq.rx(1.0), [0]), (cirq.CNOT, [0, 1])])
TWICE = gates.SparseLoader(2, [(cirq.H, [0]), (cirq.CNOT, [0, 1]), (cirq.ry(0.4), [1])])


@pytest.mark.parametrize("engine", list(ENGINES))
@pytest.mark.parametrize(
    "steps",
    [
        [(LOADER, [0, 1]), (LOADER, [2, 3]), (UnknownShear(), range(4))],
        [(COMPLEX, [0, 1]), (LOADER, [2, 3])],
        [(TWICE, [0, 1]), (LOADER, [2, 3])],
        [(gates.ExactLoader([1, 2, 3, 4]), [1, 0]), (LOADER, [2, 3])],
        [(LOADER, [0, 1]), (LOADER, [2, 3]), (gates.Adder(2), [2, 3, 0, 1, 4])],
    ],
    ids=["unknown shear", "complex loader", "qubit set twice", "reversed", "registers swapped"],
)
def test_no_engine_skips_what_it_does_not_expect(engine, steps):
    prep = Preparation(steps, TARGET, "by hand", 0.0)
    state = prep.circuit().final_state_vector(qubit_order=prep.qubits).reshape(16, -1)[:, 0]
    truth = overlap(state, TARGET.amplitudes())
    assert truth < 0.9
    try:
        found = kwcirq.fidelity(prep, engine, seed=0)
    except ValueError as error:
        assert engine not in ("qsim", "exact")
        assert f"{engine} engine" in str(error).lower()
    else:
        assert found.value == pytest.approx(truth, abs=1e-6 + 4 * found.stderr)
