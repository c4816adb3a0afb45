"""A device as the compiler sees it: usable qubits, couplers and their error rates."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Iterable
from typing import Any

import attrs
import cirq
import cirq_google
import networkx as nx
import numpy as np

from kwcirq.core import checks
from kwcirq.google.names import CALIBRATED_DEVICES, DEVICES, GATES
from kwcirq.google.natives import NATIVES, Native

Device = str | cirq_google.GridDevice
Exclusions = Iterable[cirq.GridQubit | tuple[int, int]]

_ONE_QUBIT_GATE = cirq.PhasedXZGate(x_exponent=0.3, z_exponent=0.2, axis_phase_exponent=0.1)

noise_properties = functools.cache(cirq_google.engine.load_device_noise_properties)
_named_device = functools.cache(cirq_google.engine.create_device_from_processor_id)


def resolve(device: Device) -> tuple[str, cirq_google.GridDevice]:
    """The name of a device, and the device."""
    if device is cirq_google.Sycamore:
        device = "sycamore"
    if isinstance(device, cirq_google.GridDevice):
        return "GridDevice", device
    if not isinstance(device, str) or device not in DEVICES:
        raise ValueError(
            f"Unknown device {device!r}; choose from {', '.join(DEVICES)}, or give a "
            f"cirq_google.GridDevice."
        )
    return device, cirq_google.Sycamore if device == "sycamore" else _named_device(device)


def _grid_qubit(value: Any) -> cirq.GridQubit:
    if isinstance(value, cirq.GridQubit):
        return value
    pair = list(value) if isinstance(value, tuple | list | np.ndarray) else []
    if len(pair) != 2 or not all(isinstance(x, numbers.Integral) for x in pair):
        raise ValueError(
            f"exclude holds {value!r}; give a list of GridQubits or (row, col) pairs, such as "
            f"[(4, 5)]."
        )
    return cirq.GridQubit(*map(int, pair))


def excluded_qubits(device: Device, exclude: Exclusions) -> frozenset[cirq.GridQubit]:
    """The qubits to avoid, each of which must be on the device."""
    name, grid = resolve(device)
    if not isinstance(exclude, Iterable):
        raise ValueError(f"exclude must be a list of qubits; write [{exclude!r}].")
    qubits = frozenset(map(_grid_qubit, exclude))
    if missing := qubits - grid.metadata.qubit_set:
        raise ValueError(f"{name} has no qubit {min(missing)}; take it out of exclude.")
    return qubits


def usable_graph(device: Device, exclude: Exclusions, qubits: int) -> nx.Graph:
    """The connected parts of a device that can hold a circuit. Refuses if there is none."""
    name, grid = resolve(device)
    excluded = excluded_qubits(device, exclude)
    graph = nx.Graph()
    # Sorted, so that the result never depends on the order of a set.
    graph.add_nodes_from(sorted(grid.metadata.qubit_set - excluded))
    pairs = sorted(sorted(pair) for pair in grid.metadata.qubit_pairs if not pair & excluded)
    graph.add_edges_from(pairs)
    largest: set[cirq.GridQubit] = max(nx.connected_components(graph), key=len, default=set())
    if len(largest) < qubits:
        raise ValueError(
            f"The circuit needs {qubits:,} qubits, but {name} has only {len(largest)} connected "
            f"ones{' that are not excluded' * bool(excluded)}. Use fewer dimensions or bits, a "
            f"method without ancillas, {'fewer exclusions, ' * bool(excluded)}or a larger device."
        )
    graph.remove_nodes_from(set(graph) - largest)
    return graph


def _native(name: str, grid: cirq_google.GridDevice, gate: str | None) -> Native:
    offered = [key for key, native in NATIVES.items() if native.gate in grid.metadata.gateset]
    if name in CALIBRATED_DEVICES:
        # The virtual machine would treat a gate without calibration as almost perfect.
        known = {op.gate_type for op in noise_properties(name).gate_pauli_errors}
        offered = [key for key in offered if isinstance(NATIVES[key].gate, tuple(known))]
    if not offered or _ONE_QUBIT_GATE not in grid.metadata.gateset:
        raise ValueError(
            f"{name} lacks the gates needed; give a device that accepts PhasedXZGate and one of "
            f"{', '.join(GATES)}."
        )
    if gate is not None and checks.choice("gate", gate, GATES) not in offered:
        raise ValueError(
            f"{name} has no {'calibrated ' * (name in CALIBRATED_DEVICES)}{gate} gate; "
            f"use {' or '.join(offered)}."
        )
    return NATIVES[gate or offered[0]]


@attrs.frozen(eq=False)
class Errors:
    """Pauli error rates by site, a site being an index into `Chip.qubits`.

    Attributes:
        two_qubit: Per native gate, as a matrix that is zero where there is no coupler.
        one_qubit: Per one-qubit gate.
        idle: Per nanosecond, from T1 and dephasing.
        readout: Per measurement, averaged over |0> and |1>.
    """

    two_qubit: np.ndarray
    one_qubit: np.ndarray
    idle: np.ndarray
    readout: np.ndarray


@attrs.frozen(eq=False)
class Chip:
    """The usable part of a device, and the gate to compile to."""

    name: str
    device: cirq_google.GridDevice
    native: Native
    excluded: frozenset[cirq.GridQubit]
    qubits: list[cirq.GridQubit]
    adjacency: np.ndarray

    @classmethod
    def of(cls, device: Device, gate: str | None, exclude: Exclusions, qubits: int) -> Chip:
        """Checks the user's choices, for a circuit on a number of qubits."""
        name, grid = resolve(device)
        excluded = excluded_qubits(device, exclude)
        graph = usable_graph(device, excluded, qubits)
        adjacency = nx.to_numpy_array(graph, dtype=bool)
        return cls(name, grid, _native(name, grid, gate), excluded, list(graph), adjacency)

    @functools.cached_property
    def durations(self) -> tuple[float, float] | None:
        """Nanoseconds for a one-qubit and a two-qubit gate, if the device states them."""
        stated = self.device.metadata.gate_durations or {}
        one, two = (
            max((time.total_nanos() for kind, time in stated.items() if gate in kind), default=0)
            for gate in (_ONE_QUBIT_GATE, self.native.gate)
        )
        return (float(one), float(two)) if one and two else None

    @functools.cached_property
    def errors(self) -> Errors | None:
        """The median calibration that ships with cirq-google, if there is one."""
        if self.name not in CALIBRATED_DEVICES:
            return None
        noise = noise_properties(self.name)
        site: dict[cirq.Qid, int] = {qubit: i for i, qubit in enumerate(self.qubits)}
        two_qubit, one_qubit = np.zeros(self.adjacency.shape), np.zeros(len(site))
        for op, error in noise.gate_pauli_errors.items():
            if all(qubit in site for qubit in op.qubits):
                where = tuple(site[qubit] for qubit in op.qubits)
                if op.gate_type is type(self.native.gate):
                    two_qubit[where] = error
                elif op.gate_type is cirq.PhasedXZGate:
                    one_qubit[where] = error
        idle = [cirq.qis.decoherence_pauli_error(noise.t1_ns[q], noise.tphi_ns[q], 1) for q in site]
        readout = [np.mean(noise.readout_errors[q]) for q in site]
        return Errors(two_qubit, one_qubit, np.array(idle), np.array(readout))
