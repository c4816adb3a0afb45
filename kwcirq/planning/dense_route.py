"""The paper's baseline: the generic loader on all qubits at once."""

from kwcirq._options import MAX_TABLE_QUBITS
from kwcirq.loaders.exact import ExactLoader
from kwcirq.planning.route import Route
from kwcirq.preparation import Preparation


class DenseRoute(Route):
    """Exact, at a cost exponential in the number of qubits."""

    def build(self, allowance: float | None) -> tuple[Preparation, float]:
        qubits = sum(self.target.bits)
        if qubits > MAX_TABLE_QUBITS:
            raise ValueError(
                f"The dense method on {qubits} qubits would take over 2^{qubits - 1} CNOTs: its "
                f"limit is {MAX_TABLE_QUBITS} qubits. Use the fourier or arithmetic method."
            )
        loader = ExactLoader(self.target.amplitudes())
        return Preparation(self.target, "dense", (loader,), None, 0.0), 0.0
