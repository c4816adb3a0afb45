"""The circuits that a run sends to a sampler. Each measurement key says what it holds."""

import cirq

from kwcirq import _checks
from kwcirq.gate import elementary
from kwcirq.google.compiled import Compiled
from kwcirq.google.compiler import in_momentum, to_momentum
from kwcirq.preparation import Preparation

Program = Preparation | Compiled

BASES = ("position", "momentum")
CALIBRATION_KEYS = ("zeros", "ones")

# The one-qubit gate that every device has a calibration for.
_FLIP = cirq.PhasedXZGate(x_exponent=1, z_exponent=0, axis_phase_exponent=0)


def preparation_of(program: Program) -> Preparation:
    """The preparation itself, or the one that was compiled."""
    if not isinstance(program, Program):
        raise ValueError(
            f"Expected a Preparation or a Compiled, not a {type(program).__name__}; "
            f"kwcirq.prepare and kwcirq.compile_for make them."
        )
    return program.preparation if isinstance(program, Compiled) else program


def measured_circuits(program: Program, basis: str, correct_readout: bool) -> list[cirq.Circuit]:
    """See `Shots.circuits`."""
    prep = preparation_of(program)
    momentum = _checks.choice("basis", basis, BASES) == "momentum"
    if isinstance(program, Compiled):
        program = in_momentum(program) if momentum else program
        circuit = program.circuit
    else:
        circuit = prep.elementary_circuit()
        if momentum:
            parts = elementary(to_momentum(prep), prep._qubits)
            circuit.append(gate.on(*qubits) for gate, qubits in parts)
    qubits = [q for register in program.registers for q in register[:: -1 if momentum else 1]]
    bodies = {basis: circuit}
    if correct_readout:
        flipped = cirq.Circuit(_FLIP.on_each(qubits))
        bodies.update(zip(CALIBRATION_KEYS, (cirq.Circuit(), flipped), strict=True))
    return [body + cirq.Moment(cirq.measure(*qubits, key=key)) for key, body in bodies.items()]
