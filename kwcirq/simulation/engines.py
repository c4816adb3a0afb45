"""`fidelity`, and the choice between its engines."""

import math

import attrs
import numpy as np
import tqdm

from kwcirq import _checks, _machine
from kwcirq._options import ENGINES, MAX_STATE_QUBITS
from kwcirq.preparation import Preparation
from kwcirq.shear.fourier import FourierShear
from kwcirq.simulation import exact, qsim
from kwcirq.simulation.exact import exact_fidelity, is_lone_register
from kwcirq.simulation.loaded import MAX_BRANCHINGS, branchings
from kwcirq.simulation.qsim import qsim_fidelity
from kwcirq.simulation.sampled import estimates
from kwcirq.simulation.shifted import MAX_REGISTER_BITS

BATCH = 8192
MAX_BATCHES = 8
_RELATIVE_ERROR = 0.05


@attrs.frozen
class Fidelity:
    """|<optimal|prepared>|^2, with all ancillas in |0>.

    Attributes:
        value: The fidelity.
        stderr: Its standard error; zero unless the engine is "sampled".
        engine: The engine that found it.
    """

    value: float
    stderr: float
    engine: str

    def __float__(self) -> float:
        return self.value


def estimated_seconds(
    prep: Preparation, engine: str, samples: int = BATCH, *, by_formula: bool = False
) -> float:
    """The rough time that an engine takes on one core, or infinity past its limits.

    It depends on the circuit alone, so that "auto" picks the same engine on every machine.
    """
    bits, resources, shear = prep.target.bits, prep.resources, prep._shear
    if engine == "qsim":
        small = resources.qubits <= 40
        return resources.cnots * (3e-4 + 2e-10 * 2**resources.qubits) if small else math.inf
    loaders = set(prep._loaders)
    if max(map(branchings, loaders)) > MAX_BRANCHINGS:
        return math.inf
    loading = sum(2 ** branchings(g) * (3e-7 + 5e-10 * g.cost.toffolis) for g in loaders)
    if engine == "exact" and is_lone_register(prep):
        return loading
    if engine == "exact" and sum(bits) > MAX_STATE_QUBITS:
        return math.inf
    points = 2 ** sum(bits) if engine == "exact" else samples
    per_point = 3e-8 * len(bits) if engine == "exact" else 2e-7 * len(bits) + 3e-10 * len(bits) ** 2
    if isinstance(shear, FourierShear):
        widths = [bits[row.register] for row in shear.rows]
        if max(widths) > MAX_REGISTER_BITS:
            return math.inf
        if engine == "sampled":
            per_point += 4e-8 * sum(2**k for k in widths) + 2e-9 * shear.cost.cnots
    elif shear is not None and not by_formula:
        loading += 2e-6 * shear.cost.cnots
        per_point += 1e-10 * shear.cost.cnots
    return loading + points * per_point


def choose_engine(prep: Preparation) -> str:
    """qsim while it takes seconds, then the exact engine, then the sampled one."""
    if prep.resources.qubits <= 24 and estimated_seconds(prep, "qsim") <= 3:
        return "qsim"
    return "exact" if estimated_seconds(prep, "exact") <= 5 else "sampled"


def check_size(prep: Preparation, engine: str) -> None:
    """Refuses a simulation too large for the engine's memory."""
    if engine == "qsim":
        qsim.check_size(prep)
    elif engine == "exact" and not is_lone_register(prep):
        exact.check_size(prep)


def fidelity(
    prep: Preparation,
    engine: str = "auto",
    seed: int | None = None,
    *,
    samples: int | None = None,
    threads: int | None = None,
    progress: bool | None = None,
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
    if not isinstance(prep, Preparation):
        raise ValueError("prep must be a preparation from `prepare` or `prepare_vacuum`.")
    if _checks.choice("engine", engine, ENGINES) == "auto":
        engine = choose_engine(prep)
    with _machine.one_blas_thread():
        if engine == "qsim":
            threads = None if threads is None else _checks.whole("threads", threads)
            value, stderr = qsim_fidelity(prep, threads), 0.0
        elif engine == "exact":
            value, stderr = exact_fidelity(prep), 0.0
        else:
            value, stderr = _sample(prep, seed, samples, progress)
    return Fidelity(min(float(value), 1.0), stderr, engine)


def _sample(
    prep: Preparation, seed: int | None, samples: int | None, progress: bool | None
) -> tuple[float, float]:
    rng = np.random.default_rng(None if seed is None else _checks.whole("seed", seed, 0))
    batches, batch = MAX_BATCHES, BATCH
    if samples is not None:
        batches = math.ceil(_checks.whole("samples", samples, 100) / BATCH)
        batch = math.ceil(samples / batches)
    with tqdm.tqdm(
        desc="Sampling",
        total=batches * batch,
        unit="point",
        delay=2,
        leave=False,
        disable=None if progress is None else not progress,
    ) as bar:
        stream = estimates(prep, rng, batch)
        for _ in range(batches):
            value, stderr = next(stream)
            bar.update(batch)
            if samples is None and stderr <= _RELATIVE_ERROR * (1 - value) + 1e-14:
                break
    return value, stderr
