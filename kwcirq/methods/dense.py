"""The paper's baseline: the generic loader on all qubits at once."""

import attrs

from kwcirq.core import checks
from kwcirq.core.limits import LOADERS, MAX_TABLE_QUBITS
from kwcirq.gates.loaders.exact import ExactLoader, exact_cnots
from kwcirq.methods.base import Method
from kwcirq.targets.gaussian import Gaussian
from kwcirq.targets.preparation import Preparation


@attrs.frozen
class DenseOptions:
    """The one choice of loader that agrees with the dense method."""

    loader: str = "exact"

    def __attrs_post_init__(self) -> None:
        if checks.choice("loader", self.loader, LOADERS) != "exact":
            raise ValueError(f"The dense method has only the exact loader, not {self.loader}.")


class DenseMethod(Method):
    """Exact, at a cost exponential in the number of qubits."""

    name = "dense"
    options_type = DenseOptions
    exact = True

    @classmethod
    def objection(cls, target: Gaussian) -> str | None:
        if (qubits := sum(target.bits)) > MAX_TABLE_QUBITS:
            return f"would take over 2^{qubits - 1} CNOTs: its limit is {MAX_TABLE_QUBITS} qubits"
        return super().objection(target)

    @classmethod
    def least_cnots(cls, target: Gaussian) -> int:
        return exact_cnots(sum(target.bits), symmetric=bool((target.mean == -0.5).all()))

    def most_accurate(self) -> Preparation:
        step = ExactLoader(self.target.amplitudes()), range(sum(self.target.bits))
        return Preparation([step], self.target, self.name, 0.0, loader="exact")
