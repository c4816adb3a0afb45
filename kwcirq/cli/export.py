"""A circuit as the text of a file that needs nothing of ours to open."""

from collections.abc import Sequence

import cirq

from kwcirq.cli.report import printable


def as_json(circuit: cirq.Circuit) -> str:
    """Cirq JSON."""
    return f"{cirq.to_json(circuit, indent=None)}\n"


def as_qasm(
    circuit: cirq.Circuit, registers: Sequence[Sequence[cirq.Qid]], labels: Sequence[str]
) -> str:
    """OpenQASM 2, numbered so that the registers end in order, ahead of the ancillas."""
    order = [qubit for register in registers for qubit in register]
    order += sorted(circuit.all_qubits() - set(order))
    lines, start = ["Registers are in two's complement, most significant qubit first."], 0
    for label, register in zip(labels, registers, strict=True):
        lines.append(f"q[{start}] to q[{start + len(register) - 1}]: {printable(label)}")
        start += len(register)
    operations = cirq.flatten_to_ops(map(_portable, circuit.all_operations()))
    return str(cirq.QasmOutput(operations, tuple(order), header="\n".join(lines), precision=15))


def _portable(operation: cirq.Operation) -> cirq.OP_TREE:
    """Keeps to the standard library's gates, which Cirq's own fallback does not."""
    if operation.gate in (cirq.CNOT, cirq.CZ):
        return operation
    if len(operation.qubits) == 2:
        a, b = operation.qubits
        parts = cirq.two_qubit_matrix_to_cz_operations(a, b, cirq.unitary(operation), False)
        return [_portable(part) for part in parts]
    if isinstance(operation.gate, cirq.Ry | cirq.Rz) or operation.gate in (cirq.X, cirq.H, cirq.I):
        return operation
    general = cirq.circuits.qasm_output.QasmUGate.from_matrix(cirq.unitary(operation))
    return general.on(*operation.qubits)
