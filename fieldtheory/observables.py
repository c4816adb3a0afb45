"""The energy and correlators of a prepared state, beside those of the true vacuum."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

import kwcirq
from fieldtheory.operators import site_values
from fieldtheory.vacuum import Vacuum
from kwcirq.core import checks
from kwcirq.engines.dense import DenseState

if TYPE_CHECKING:
    import cirq

MAX_QUBITS = 24


@attrs.frozen(eq=False)
class Observable:
    """A number, or a matrix over sites.

    `digitised - exact` is the digitisation error, and `value - digitised` the preparation error.

    Attributes:
        value: In the prepared state.
        stderr: Its standard error; zero unless it comes from shots.
        digitised: In the optimal digitised state; None past 24 qubits.
        exact: In the lattice's true vacuum.
    """

    value: Any
    stderr: Any
    digitised: Any
    exact: Any


@attrs.frozen(eq=False)
class Observables:
    """What `observe` finds.

    Attributes:
        energy: <H>.
        phi_phi: <phi_i phi_j>.
        pi_pi: <pi_i pi_j>.
        shots: The shots in each basis, or None if the values come from the state vector.
    """

    energy: Observable
    phi_phi: Observable
    pi_pi: Observable
    shots: int | None


def vacuum_of(state: Vacuum | kwcirq.Compiled) -> Vacuum:
    """The vacuum itself, or the one that was compiled."""
    vacuum = getattr(state, "preparation", state)
    if not isinstance(vacuum, Vacuum):
        raise ValueError("Give a vacuum from prepare_vacuum, or one compiled by compile_for.")
    return vacuum


def observe(
    vacuum: Vacuum | kwcirq.Compiled,
    *,
    shots: int | None = None,
    sampler: cirq.Sampler | str | None = None,
    correct_readout: bool = False,
    seed: int | None = None,
) -> Observables:
    """The energy, <phi_i phi_j> and <pi_i pi_j> of a prepared vacuum.

    Args:
        vacuum: A vacuum, or a compiled one.
        shots: How many to take in each of the two bases. By default the values come from the
            state vector instead, up to 24 register qubits.
        sampler: As in `kwcirq.sample`, and so are the remaining options.
    """
    prep = vacuum_of(vacuum)
    field, small = prep.field, sum(prep.target.bits) <= MAX_QUBITS
    if shots is not None:
        values, errors = _from_shots(vacuum, shots, sampler, correct_readout, seed)
    elif sampler is not None or correct_readout or prep is not vacuum:
        raise ValueError("A sampler, a device or readout correction needs shots; give shots=2000.")
    elif not small:
        raise ValueError(
            f"The state of {sum(prep.target.bits)} qubits is too large to observe whole: the limit "
            f"is {MAX_QUBITS}. Give shots and a sampler, or use fewer sites or bits."
        )
    else:
        values = _from_state(prep, kwcirq.state_vector(prep))
        errors = (0.0, np.zeros_like(values[1]), np.zeros_like(values[2]))
    digitised = _from_state(prep, prep.target.amplitudes()) if small else (None,) * 3
    exact = field.vacuum_energy(), field.covariance(), field.momentum_covariance()
    energy, phi_phi, pi_pi = map(Observable, values, errors, digitised, exact)
    return Observables(energy, phi_phi, pi_pi, shots)


_Triple = tuple[float, np.ndarray, np.ndarray]


def _from_state(vacuum: Vacuum, amplitudes: np.ndarray) -> _Triple:
    field = vacuum.field
    phi, pi = site_values(field, vacuum.target.grid)
    state = DenseState(amplitudes, vacuum.grid.bits)
    # The first value of a register is half a step.
    phi_phi = (2 * phi[0]) ** 2 * state.second_moments("position")
    pi_pi = (2 * pi[0]) ** 2 * state.second_moments("momentum")
    energy = field.spacing / 2 * (np.trace(pi_pi) + np.vdot(field._omega(2), phi_phi))
    return float(energy), phi_phi, pi_pi


def _from_shots(
    vacuum: Vacuum | kwcirq.Compiled,
    shots: int,
    sampler: cirq.Sampler | str | None,
    correct_readout: bool,
    seed: int | None,
) -> tuple[_Triple, _Triple]:
    field = vacuum_of(vacuum).field
    a = field.spacing
    rng = np.random.default_rng(None if seed is None else checks.whole("seed", seed, 0))
    # The momentum circuit is the longer, so any refusal of its size comes before all work.
    momentum, position = (
        kwcirq.sample(
            vacuum,
            shots,
            sampler=sampler,
            basis=basis,
            correct_readout=correct_readout,
            seed=int(rng.integers(2**31)),
        )
        for basis in ("momentum", "position")
    )
    phi_phi, phi_error = position.second_moments()
    # The variable conjugate to phi is a pi.
    pi_pi, pi_error = (moment / a**2 for moment in momentum.second_moments())
    potential, potential_error = position.quadratic(a / 2 * field._omega(2))
    kinetic, kinetic_error = momentum.quadratic(np.eye(field.sites) / (2 * a))
    energy_error = float(np.hypot(potential_error, kinetic_error))
    return (float(potential + kinetic), phi_phi, pi_pi), (energy_error, phi_error, pi_error)
