"""The exact engine: the emitted gates in double precision, with ancillas for free."""

import math

import numpy as np

from kwcirq._options import MAX_STATE_QUBITS
from kwcirq.gate import signed
from kwcirq.preparation import Preparation
from kwcirq.shear.fourier import FourierShear
from kwcirq.simulation.loaded import Loaded, load
from kwcirq.simulation.permuted import PermutedState
from kwcirq.simulation.shifted import ShiftedState


def loaded_states(prep: Preparation) -> list[Loaded]:
    """The state of each loader; equal loaders are run once."""
    states = {loader: load(loader) for loader in set(prep._loaders)}
    return [states[loader] for loader in prep._loaders]


def prepared_state(
    prep: Preparation, loaded: list[Loaded], *, by_formula: bool = False
) -> PermutedState | ShiftedState:
    """The evaluator of a preparation's amplitudes."""
    if isinstance(prep._shear, FourierShear):
        return ShiftedState(prep._shear, loaded, prep.target)
    return PermutedState(prep, loaded, by_formula)


def check_size(prep: Preparation) -> None:
    """Refuses a state vector past the limit."""
    if (qubits := sum(prep.target.bits)) > MAX_STATE_QUBITS:
        raise ValueError(
            f"The state of {qubits} register qubits is too large to hold in memory: the exact "
            f"engine's limit is {MAX_STATE_QUBITS}. Use the sampled engine, or fewer sites or bits."
        )


def state_vector(prep: Preparation) -> np.ndarray:
    """The prepared amplitudes with all ancillas in |0>, ordered as `target.amplitudes()`.

    They come from the emitted gates, up to a global phase.
    """
    check_size(prep)
    return prepared_state(prep, loaded_states(prep)).vector()


def is_lone_register(prep: Preparation) -> bool:
    """Whether the occupied states of one loader are the whole state."""
    return prep.target.dimensions == 1 and prep._shear is None


def exact_fidelity(prep: Preparation) -> float:
    """|<optimal|prepared>|^2."""
    if is_lone_register(prep) and prep.target.bits[0] > 20:
        return _wide_register_fidelity(prep)
    state = state_vector(prep)
    return abs(prep.target.amplitudes() @ state) ** 2


def _wide_register_fidelity(prep: Preparation) -> float:
    (bits,), (mean,), ((variance,),) = prep.target.bits, prep.target.mean, prep.target.covariance
    state, half = load(prep._loaders[0]), 1 << bits - 1
    mode, reach = min(max(round(mean), -half), half - 1), math.ceil(9 * math.sqrt(variance)) + 1

    def target(n: np.ndarray) -> np.ndarray:
        return np.exp(((mode - mean) ** 2 - (n - mean) ** 2) / (4 * variance))

    support = target(np.arange(max(mode - reach, -half), min(mode + reach, half)))
    return (target(signed(state.patterns, bits)) @ state.amplitudes) ** 2 / (support @ support)
