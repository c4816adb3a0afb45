"""qsim as a sampler, without noise or as Google's virtual machine."""

from collections.abc import Iterator

import cirq
import cirq_google
import qsimcirq
import tqdm

from kwcirq.core import machine
from kwcirq.core.limits import MAX_QSIM_QUBITS
from kwcirq.engines.qsim import tuned_options
from kwcirq.google.calibration import median_noise
from kwcirq.google.names import CALIBRATED_DEVICES

# Shots x two-qubit gates x amplitudes: a noisy run simulates every shot afresh.
MAX_NOISY_WORK = 1e13
_WORK_PER_BATCH = 2e9
_SMALLEST_STATE = 1 << 14  # below this many amplitudes, a gate takes no less time


def check_memory(qubits: int) -> None:
    """Refuses a state vector that qsim could not hold."""
    free = machine.available_memory()
    # A noisy run keeps a second vector as scratch space.
    if qubits > MAX_QSIM_QUBITS or 16 << qubits > free:
        most = min(MAX_QSIM_QUBITS, (free // 16).bit_length() - 1)
        raise ValueError(
            f"A simulation of {qubits} qubits is too large for memory: at most {most} fit here. "
            f"Use fewer dimensions or bits, or pass a processor's sampler."
        )


def _work_per_shot(qubits: int, gates: int) -> int:
    return max(gates, qubits) * max(1 << qubits, _SMALLEST_STATE)


def check_noisy(device_name: str, qubits: int, gates: int, shots: int) -> None:
    """Refuses a device with no noise model, and a noisy run that is too large."""
    if device_name not in CALIBRATED_DEVICES:
        raise ValueError(
            f"{device_name} has no noise model. Use one of {', '.join(CALIBRATED_DEVICES)}, or "
            f"pass a sampler, such as qsimcirq.QSimSimulator() for a noiseless run."
        )
    check_memory(qubits)
    most = int(MAX_NOISY_WORK // _work_per_shot(qubits, gates))
    if shots > most:
        raise ValueError(
            f"A noisy simulation of {shots:,} shots on {qubits} qubits is too large: it would take "
            f"hours. Use fewer dimensions or bits, or fewer shots (the limit here is at most "
            f"{most:,})."
        )


def simulator(qubits: int, seed: int | None) -> cirq.Sampler:
    """qsim, tuned for a number of qubits."""
    options = qsimcirq.QSimOptions(**tuned_options(qubits))
    return qsimcirq.QSimSimulator(options, seed=seed, circuit_memoization_size=1)


def run_noisy(
    sampler: cirq.Sampler, device_name: str, circuit: cirq.Circuit, shots: int
) -> Iterator[cirq.Result]:
    """Runs a circuit under a device's noise, in batches so that progress can be shown."""
    model = cirq_google.NoiseModelFromGoogleNoiseProperties(median_noise(device_name))
    # Adding the noise is slow, so it is done here once and not by qsim for every batch.
    noisy = cirq.Circuit(model.noisy_moments(circuit, sorted(circuit.all_qubits())))
    gates = sum(len(op.qubits) == 2 for op in circuit.all_operations())
    batch = max(int(_WORK_PER_BATCH // _work_per_shot(len(circuit.all_qubits()), gates)), 1)
    (key,) = circuit.all_measurement_key_names()
    # disable=None shows the bar only on a terminal.
    with tqdm.tqdm(desc=key, total=shots, unit="shot", disable=None, delay=2, leave=False) as bar:
        for start in range(0, shots, batch):
            result = sampler.run(noisy, repetitions=min(batch, shots - start))
            bar.update(result.repetitions)
            yield result
