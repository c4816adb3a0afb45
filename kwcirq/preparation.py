"""A planned preparation, and the circuits that it gives."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence

import attrs
import cirq

from kwcirq._options import MAX_CIRCUIT_CNOTS
from kwcirq.costs.resources import Resources
from kwcirq.gate import Composite, Gate, Part, X, elementary, split_wires, with_work, work_bits
from kwcirq.gaussian import Gaussian
from kwcirq.loaders.exact import ExactLoader
from kwcirq.loaders.kitaev_webb import KitaevWebbLoader
from kwcirq.loaders.sparse import SparseLoader
from kwcirq.shear.arithmetic import ArithmeticShear
from kwcirq.shear.fourier import FourierShear

_LOADER_NAMES = {ExactLoader: "exact", SparseLoader: "sparse", KitaevWebbLoader: "kitaev-webb"}


@attrs.frozen(repr=False, cache_hash=True)
class PreparationGate(Composite):
    """A whole preparation as one invertible gate: the registers in order, then the ancillas."""

    def __str__(self) -> str:
        return "Gaussian"


@attrs.frozen(eq=False, repr=False)
class Preparation:
    """A circuit that takes |0...0> to a Gaussian. `kwcirq.prepare` makes one.

    Attributes:
        target: The Gaussian.
        method: The route taken: "fourier", "arithmetic" or "dense".
        reason: Why it was taken, for a report.
        predicted_infidelity: What the route's error model predicts for 1 - F. Use
            `kwcirq.fidelity` to measure it.
    """

    target: Gaussian
    method: str
    # One loader per register, or one for all of them in the dense method.
    _loaders: tuple[Gate, ...]
    _shear: ArithmeticShear | FourierShear | None
    predicted_infidelity: float
    reason: str = ""

    @property
    def loader(self) -> str:
        """The one-dimensional loader used, or several joined by "+"."""
        return "+".join(name for kind, name in _LOADER_NAMES.items() if kind in self._loader_types)

    @property
    def _loader_types(self) -> set[type]:
        return set(map(type, self._loaders))

    @property
    def fraction_bits(self) -> int | None:
        """The arithmetic shear's r, or None if there is no such shear."""
        return self._shear.fraction_bits if isinstance(self._shear, ArithmeticShear) else None

    @functools.cached_property
    def _steps(self) -> list[Part]:
        """The loaders and then the shear, on wires numbered as the qubits of `circuit()`."""
        state = range(sum(self.target.bits))
        gates = [*self._loaders, *([self._shear] if self._shear else [])]
        work = range(len(state), len(state) + max(map(work_bits, gates)))
        places = split_wires(loader.signature["state"] for loader in self._loaders)
        for row in self._shear.rows if isinstance(self._shear, FourierShear) else ():
            places[row.register].reverse()
        places.append(list(state))
        return [with_work(gate, wires, work) for gate, wires in zip(gates, places, strict=False)]

    @functools.cached_property
    def resources(self) -> Resources:
        """Exact counts of `elementary_circuit()`, found without building it."""
        return Resources(self.gate())

    @functools.cached_property
    def _qubits(self) -> list[cirq.LineQubit]:
        return cirq.LineQubit.range(self.gate().num_qubits())

    @functools.cached_property
    def registers(self) -> tuple[tuple[cirq.LineQubit, ...], ...]:
        """The qubits of each dimension, in the target's order, most significant first."""
        return tuple(tuple(map(cirq.LineQubit, wires)) for wires in split_wires(self.target.bits))

    @property
    def ancillas(self) -> tuple[cirq.LineQubit, ...]:
        """All other qubits. They start and end in |0>."""
        return tuple(self._qubits[sum(self.target.bits) :])

    def gate(self, *, offset_binary: bool = False) -> PreparationGate:
        """The preparation as one invertible gate, on the registers and then the ancillas.

        Args:
            offset_binary: Whether all zeros should be the lowest grid point. The default is two's
                complement; they differ by an X on each register's first qubit.
        """
        flips = [(X, wires[:1]) for wires in split_wires(self.target.bits) if offset_binary]
        return PreparationGate(sum(self.target.bits), [*self._steps, *flips])

    def on(
        self,
        registers: Iterable[Sequence[cirq.Qid]],
        ancillas: Sequence[cirq.Qid] = (),
        *,
        offset_binary: bool = False,
    ) -> cirq.Operation:
        """`gate()` on your own qubits: one sequence per dimension, most significant first."""
        given = [list(r) if isinstance(r, Iterable) else [] for r in registers]
        if tuple(map(len, given)) != self.target.bits or len(ancillas) != len(self.ancillas):
            raise ValueError(
                f"Give one sequence of qubits per dimension, of lengths {list(self.target.bits)}, "
                f"and {len(self.ancillas)} ancillas."
            )
        qubits = [qubit for register in given for qubit in register]
        return self.gate(offset_binary=offset_binary).on(*qubits, *ancillas)

    def circuit(self) -> cirq.Circuit:
        """The circuit in this library's own gates: a loader per register, then a shear."""
        return cirq.Circuit(self.gate()._decompose_(self._qubits))

    def elementary_circuit(self) -> cirq.Circuit:
        """The circuit in CNOTs and one-qubit gates."""
        if self.resources.cnots > MAX_CIRCUIT_CNOTS:
            raise ValueError(
                f"A circuit of {self.resources.cnots:,} CNOTs is too large to build: the limit is "
                f"{MAX_CIRCUIT_CNOTS:,}. Use `resources` for its counts, or `circuit()`."
            )
        moments: list[list[cirq.Operation]] = [[]]
        free = [0] * len(self._qubits)
        # Cirq's own placement gives the same moments, but takes several times as long.
        for gate, wires in elementary(self._steps, range(len(free))):
            moment = max(free[w] for w in wires)
            if moment == len(moments):
                moments.append([])
            moments[moment].append(cirq.GateOperation(gate, [self._qubits[w] for w in wires]))
            for wire in wires:
                free[wire] = moment + 1
        # An idle qubit would otherwise vanish from the circuit.
        moments[0] += [cirq.I(q) for q, used in zip(self._qubits, free, strict=True) if not used]
        return cirq.Circuit.from_moments(*(cirq.Moment.from_ops(*ops) for ops in moments))

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} of {self.target.dimensions} dimensions by the {self.method} "
            f"method: {self.resources.qubits} qubits, {self.resources.cnots} CNOTs>"
        )
