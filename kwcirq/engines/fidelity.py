"""`fidelity`, and the choice between its engines."""

import math
from typing import Any

from kwcirq.core import checks, machine
from kwcirq.core.program import Program
from kwcirq.engines import ENGINES
from kwcirq.engines.base import Engine, Fidelity, Routed, as_program
from kwcirq.targets.preparation import Preparation


def engine_named(name: str, **settings: Any) -> Engine:
    """The engine with this name, and any of `Settings`."""
    return ENGINES.load(name)(**settings)


def choose_engine(program: Program) -> str:
    """The first engine that suits a program, or else the quickest that can run it."""
    engines = {name: engine_named(name) for name in ENGINES}
    for name, engine in engines.items():
        if engine.suits(program):
            return name
    seconds = {name: engine.seconds(program) for name, engine in engines.items()}
    quickest = min(seconds, key=seconds.__getitem__)
    # If all refuse, the last has the most general reason to give.
    return quickest if math.isfinite(seconds[quickest]) else list(engines)[-1]


def fidelity(
    prep: Preparation | Routed,
    engine: str = "auto",
    seed: int | None = None,
    *,
    samples: int | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    max_bond: int | None = None,
) -> Fidelity:
    """The fidelity of a preparation's emitted gates to its target's optimal state.

    Args:
        prep: The preparation.
        engine: "qsim" simulates every qubit, to about 1e-6. "exact" runs up to 26 register
            qubits in double precision, with any number of ancillas. "sampled" estimates at any
            size. "auto" takes the first of these that needs only seconds.
        seed: The sampled engine's seed.
        samples: How many points it draws. By default it stops once the standard error is a
            twentieth of 1 - F, or at 65,536.
        threads: qsim's threads; by default all cores.
        progress: Whether a long sampling shows a progress bar; by default on a terminal.

    Raises:
        ValueError: If the simulation is too large for the engine, before any work.
    """
    program = as_program(prep) if isinstance(prep, Routed) else prep
    if not isinstance(program, Preparation):
        raise ValueError("prep must be a preparation from `prepare` or `prepare_vacuum`.")
    if ENGINES.checked(engine) == "auto":
        engine = choose_engine(program)
    chosen = engine_named(
        engine,
        seed=None if seed is None else checks.whole("seed", seed, 0),
        samples=None if samples is None else checks.whole("samples", samples, 100),
        threads=None if threads is None else checks.whole("threads", threads),
        progress=progress,
        max_bond=None if max_bond is None else checks.whole("max_bond", max_bond),
    )
    with machine.one_blas_thread():
        return chosen.fidelity(program)
