"""The digitised field, its momentum and its Hamiltonian."""

import functools

import numpy as np
import scipy.sparse

from fieldtheory.digitisation import digitise
from fieldtheory.lattice import ScalarField
from kwcirq import Grid
from kwcirq.core.grid import register_values
from kwcirq.gates.qft import centred_fft

MAX_ENTRIES = 50_000_000


def site_values(field: ScalarField, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues of phi and of pi on one site, in Cirq's order."""
    x, step = register_values(grid.bits[0]) + 0.5, grid.step[0]
    return x * step, x * 2 * np.pi / (len(x) * step * field.spacing)


def hamiltonian(
    field: ScalarField, bits: int, *, phi_max: float | None = None, grid: str = "balanced"
) -> scipy.sparse.csr_array:
    """The digitised Hamiltonian, in the basis of `kwcirq.state_vector`.

    Each pi is diagonal after the centred Fourier transform of its site. The arguments are those
    of `digitise`; for a vacuum's own grid, pass its `bits` and `phi_max`.

    Raises:
        ValueError: If the matrix would have more than 50 million entries.
    """
    points = digitise(field, bits, phi_max=phi_max, grid=grid).grid
    sites, size = field.sites, 1 << points.bits[0]
    if sites * size ** (sites + 1) > MAX_ENTRIES:
        raise ValueError(
            f"The Hamiltonian of {sites} sites of {bits} bits is too large for memory: the limit "
            f"is {MAX_ENTRIES:,} entries. Use fewer sites or bits, or `observe` for the energy."
        )
    phi, pi = site_values(field, points)
    pi_squared = centred_fft(pi**2 * centred_fft(np.eye(size), inverse=True)).real
    one_site = scipy.sparse.csr_array((pi_squared + pi_squared.T) / 2)
    kinetic = functools.reduce(scipy.sparse.kronsum, [one_site] * sites)
    axes = np.ix_(*[phi] * sites)
    potential = sum(k * axes[i] * axes[j] for (i, j), k in np.ndenumerate(field._omega(2)))
    total = kinetic + scipy.sparse.diags_array(np.ravel(potential))
    return scipy.sparse.csr_array(total * (field.spacing / 2))
