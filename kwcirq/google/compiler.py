"""`compile_for`: from a preparation to a circuit that a Google device accepts."""

import functools

from kwcirq.core import checks
from kwcirq.core.gate import Part, split_wires
from kwcirq.core.program import Program, checked_program
from kwcirq.gates.qft import to_momentum
from kwcirq.google.chip import Chip, Device, Exclusions, usable_graph
from kwcirq.google.compiled import Compiled
from kwcirq.google.emission import emit
from kwcirq.google.lowering import lower
from kwcirq.google.names import MAX_COMPILED_CNOTS
from kwcirq.google.search import search
from kwcirq.google.service import warn_of_limits


def check_fits(qubits: int, device: Device, exclude: Exclusions = ()) -> None:
    """Refuses a number of qubits that a device cannot hold, or a bad device or exclusion."""
    usable_graph(device, exclude, qubits)


def compile_for(
    prep: Program,
    device: Device,
    *,
    gate: str | None = None,
    exclude: Exclusions = (),
    seed: int = 0,
) -> Compiled:
    """Places and routes a program on a device, in the device's own gates.

    Args:
        prep: A preparation or any other program, of at most 100,000 CNOTs.
        device: "sycamore", "weber", "rainbow", "willow_pink", or a `cirq_google.GridDevice`.
            The last three names come with a calibration, which guides the placement.
        gate: "syc", "sqrt_iswap" or "cz". By default SYC if the device has it, otherwise CZ.
        exclude: Qubits to keep off, as GridQubits or (row, col) pairs.
        seed: Seeds the search. The same seed gives the same circuit.

    Raises:
        ValueError: If the circuit is too large, or the device lacks the gate.

    Warns:
        UserWarning: If the result is past a limit of Google's Quantum Engine.
    """
    checked_program(prep)
    seed = checks.whole("seed", seed, 0)
    chip = Chip.of(device, gate, exclude, prep.resources.qubits)
    if prep.resources.cnots > MAX_COMPILED_CNOTS:
        raise ValueError(
            f"A circuit of {prep.resources.cnots:,} CNOTs is too large to compile: the limit is "
            f"{MAX_COMPILED_CNOTS:,}. Allow a larger infidelity, or use the Fourier method or "
            f"fewer bits."
        )
    return _compile(prep, list(prep.steps), chip, seed)


@functools.lru_cache(maxsize=1)
def in_momentum(compiled: Compiled) -> Compiled:
    """Compiles again with the same options, ending with `to_momentum`."""
    prep = compiled.program
    return _compile(
        prep, [*prep.steps, *to_momentum(prep.grid.bits)], compiled._chip, compiled._seed
    )


def _compile(prep: Program, steps: list[Part], chip: Chip, seed: int) -> Compiled:
    network = lower(steps, prep.resources.qubits)
    route = search(network, chip, seed)
    circuit = emit(network, route.start, route.moves, chip)
    warn_of_limits(circuit, chip)
    ends = [chip.qubits[site] for site in route.end]
    registers = tuple(tuple(ends[w] for w in wires) for wires in split_wires(prep.grid.bits))
    return Compiled(prep, circuit, registers, tuple(ends[sum(prep.grid.bits) :]), chip, seed)
