"""The `State` of any program or target: all amplitudes when small, and an MPS otherwise."""

from kwcirq.core.mps import Truncation
from kwcirq.core.mps.truncation import MAX_BOND
from kwcirq.core.program import Program
from kwcirq.engines import ENGINES
from kwcirq.engines.base import Routed, State, as_program
from kwcirq.engines.dense import DenseState
from kwcirq.engines.fidelity import engine_named
from kwcirq.engines.mps import warn_of_limit
from kwcirq.targets.base import Target
from kwcirq.targets.mps import as_mps

_DENSE_QUBITS = 20


def state_engine(program: Program | Routed) -> str:
    """The engine that `state_of` takes."""
    program = as_program(program)
    exact, mps = (engine_named(name).seconds(program) for name in ("exact", "mps"))
    return "exact" if exact <= max(mps, 2) else "mps"


def state_of(
    program: Program | Routed, engine: str = "auto", *, max_bond: int | None = None
) -> State:
    """The state that a program's emitted gates prepare, or a compiled circuit's without noise."""
    program = as_program(program)
    name = state_engine(program) if ENGINES.checked(engine) == "auto" else engine
    return engine_named(name, max_bond=max_bond).state(program)


def target_state(target: Target, *, max_bond: int | None = None) -> State:
    """A target's optimal digitised state."""
    if sum(target.bits) <= _DENSE_QUBITS:
        return DenseState(target.amplitudes(), target.bits)
    state = as_mps(target, Truncation(max_bond=max_bond or MAX_BOND))
    warn_of_limit(state)
    return state
