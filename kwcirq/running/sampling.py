"""`sample`: run a preparation and decode the shots."""

import cirq
import qsimcirq
from cirq_google.engine.engine_validator import MAX_TOTAL_REPETITIONS

from kwcirq.core import checks
from kwcirq.core.limits import BASES
from kwcirq.google.compiled import Compiled
from kwcirq.google.compiler import compile_for
from kwcirq.google.names import CALIBRATED_DEVICES, DEVICES
from kwcirq.running import simulators
from kwcirq.running.circuits import Runnable, program_of
from kwcirq.running.shots import Shots

_LEAST_CALIBRATION_SHOTS = 1000


def sample(
    program: Runnable,
    shots: int,
    *,
    sampler: cirq.Sampler | str | None = None,
    basis: str = "position",
    correct_readout: bool = False,
    seed: int | None = None,
) -> Shots:
    """Measures every register of a preparation, compiled or not.

    Args:
        program: A `Preparation` or a `Compiled`.
        shots: The number of repetitions; at most 5,000,000, as on Google's Quantum Engine.
        sampler: Any `cirq.Sampler`, or a device's name for its noisy virtual machine. By default
            noiseless qsim for a `Preparation`, and the virtual machine for a `Compiled`.
        basis: "position", or "momentum" to Fourier transform each register first. A `Compiled`
            is then compiled again with the same options.
        correct_readout: Whether to calibrate the readout and correct the estimates. It runs two
            more circuits on the sampler, each with as many shots and at least 1,000.
        seed: Seeds qsim and the virtual machine. A sampler that you pass keeps its own seed.

    Raises:
        ValueError: If the device has no noise model, or the simulation would be too large.
    """
    size = program_of(program).resources
    shots = checks.whole("shots", shots, 1, MAX_TOTAL_REPETITIONS)
    checks.choice("basis", basis, BASES)
    if seed is not None:
        seed = checks.whole("seed", seed, 0, 2**32 - 1)
    if sampler is None and isinstance(program, Compiled):
        device = program.device_name
    elif sampler is None or isinstance(sampler, cirq.Sampler):
        device = None
    elif isinstance(sampler, str) and sampler in DEVICES:
        device = sampler
    else:
        raise ValueError(
            f"Unknown sampler {sampler!r}; give a cirq.Sampler, or one of "
            f"{', '.join(CALIBRATED_DEVICES)}."
        )

    if device is not None:
        program = _for_virtual_machine(program, device, shots)
    if not isinstance(sampler, cirq.Sampler):
        sampler = simulators.simulator(size.qubits, seed)
    if isinstance(sampler, qsimcirq.QSimSimulator):
        simulators.check_memory(size.qubits)
    results: list[cirq.Result] = []
    for i, circuit in enumerate(
        Shots.circuits(program, basis=basis, correct_readout=correct_readout)
    ):
        repetitions = max(shots, _LEAST_CALIBRATION_SHOTS) if i else shots
        if device is None:
            results.append(sampler.run(circuit, repetitions=repetitions))
        else:
            results += simulators.run_noisy(sampler, device, circuit, repetitions)
    return Shots.from_results(program, results)


def _for_virtual_machine(program: Runnable, device: str, shots: int) -> Compiled:
    size = program_of(program).resources
    if not isinstance(program, Compiled):
        simulators.check_noisy(device, size.qubits, size.cnots, shots)
        program = compile_for(program, device)
    elif program.device_name != device:
        raise ValueError(
            f"The circuit was compiled for {program.device_name}, not {device}. Pass its "
            f"`preparation` instead, or compile it for {device}."
        )
    simulators.check_noisy(device, size.qubits, program.two_qubit_gates, shots)
    return program
