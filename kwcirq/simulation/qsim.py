"""The qsim engine: the whole state vector, ancillas included."""

from typing import Any

import numpy as np

from kwcirq import _machine
from kwcirq._options import MAX_QSIM_QUBITS
from kwcirq.preparation import Preparation

_CHUNK = 1 << 20


def memory_needed(prep: Preparation) -> int:
    """Bytes for the single-precision state, the target's amplitudes and the circuit."""
    return (
        (8 << prep.resources.qubits) + (24 << sum(prep.target.bits)) + 4000 * prep.resources.cnots
    )


def check_size(prep: Preparation) -> None:
    """Refuses a simulation that would not fit in memory."""
    qubits, free = prep.resources.qubits, _machine.available_memory()
    if qubits > MAX_QSIM_QUBITS:
        cause = f"the limit is {MAX_QSIM_QUBITS} qubits"
    elif memory_needed(prep) > 0.9 * free:
        cause = (
            f"it needs {memory_needed(prep) / 2**30:.1f} GiB and {free / 2**30:.1f} GiB are free"
        )
    else:
        return
    raise ValueError(
        f"A qsim simulation of {qubits} qubits is too large for memory: {cause}. Use the exact or "
        f"sampled engine, or fewer sites or bits."
    )


def tuned_options(qubits: int, threads: int | None = None) -> dict[str, Any]:
    """qsim's options for a number of qubits, on all cores unless told otherwise.

    Threads cost more than they gain on a small state, and so does fusing four qubits on AVX2.
    """
    return {
        "cpu_threads": 1 if qubits <= 20 else threads or _machine.cores(),
        "max_fused_gate_size": 3,
    }


def qsim_fidelity(prep: Preparation, threads: int | None = None) -> float:
    """|<optimal|prepared>|^2 from the elementary circuit."""
    import qsimcirq

    check_size(prep)
    options = qsimcirq.QSimOptions(**tuned_options(prep.resources.qubits, threads))
    # With the ancillas first, the part where they are all |0> starts the vector.
    order = [*prep.ancillas, *(qubit for register in prep.registers for qubit in register)]
    target = prep.target._amplitudes()
    _, state, _ = qsimcirq.QSimSimulator(options).simulate_into_1d_array(
        prep.elementary_circuit(), qubit_order=order
    )
    overlap, norm = 0j, 0.0
    # Single precision drifts in norm and is too coarse to sum in.
    for start in range(0, len(state), _CHUNK):
        chunk, wanted = (
            state[start : start + _CHUNK].astype(complex),
            target[start : start + _CHUNK],
        )
        norm += np.vdot(chunk, chunk).real
        overlap += wanted @ chunk[: len(wanted)]
    return abs(overlap) ** 2 / norm
