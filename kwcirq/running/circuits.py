"""The circuits that a run sends to a sampler. Each measurement key says what it holds."""

import cirq

from kwcirq.core import checks
from kwcirq.core.gate import elementary
from kwcirq.core.limits import BASES
from kwcirq.core.program import Program, checked_program
from kwcirq.gates.qft import to_momentum
from kwcirq.google.compiled import Compiled
from kwcirq.google.compiler import in_momentum

Runnable = Program | Compiled

CALIBRATION_KEYS = ("zeros", "ones")

# The one-qubit gate that every device has a calibration for.
_FLIP = cirq.PhasedXZGate(x_exponent=1, z_exponent=0, axis_phase_exponent=0)


def program_of(program: Runnable) -> Program:
    """The program itself, or the one that was compiled."""
    return program.program if isinstance(program, Compiled) else checked_program(program)


def measured_circuits(program: Runnable, basis: str, correct_readout: bool) -> list[cirq.Circuit]:
    """See `Shots.circuits`."""
    prep = program_of(program)
    momentum = checks.choice("basis", basis, BASES) == "momentum"
    if isinstance(program, Compiled):
        program = in_momentum(program) if momentum else program
        circuit = program.circuit
    else:
        circuit = prep.elementary_circuit()
        if momentum:
            parts = elementary(to_momentum(prep.grid.bits), prep.qubits)
            circuit.append(gate.on(*qubits) for gate, qubits in parts)
    qubits = [q for register in program.registers for q in register[:: -1 if momentum else 1]]
    bodies = {basis: circuit}
    if correct_readout:
        flipped = cirq.Circuit(_FLIP.on_each(qubits))
        bodies.update(zip(CALIBRATION_KEYS, (cirq.Circuit(), flipped), strict=True))
    return [body + cirq.Moment(cirq.measure(*qubits, key=key)) for key, body in bodies.items()]
