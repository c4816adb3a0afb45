"""The free scalar field on a line of sites."""

import attrs
import numpy as np
import scipy.linalg

from fieldtheory._options import BOUNDARIES
from kwcirq.core import checks
from kwcirq.core.limits import MAX_DIMENSIONS

# Below this ratio of lowest to highest frequency, the covariance is singular in double precision.
_LIGHTEST = 1e-9


@attrs.frozen(init=False)
class ScalarField:
    """H = a sum_i [pi_i^2 + ((phi_{i+1} - phi_i) / a)^2 + m^2 phi_i^2] / 2.

    The commutator is [phi_i, pi_j] = i delta_ij / a.

    Attributes:
        sites: The number of sites, N.
        mass: The mass, m.
        spacing: The lattice spacing, a.
        boundary: "periodic", "antiperiodic", or "dirichlet" for a field that is zero one step
            past each end.
    """

    sites: int
    mass: float
    spacing: float
    boundary: str

    def __init__(
        self, sites: int, mass: float = 1.0, spacing: float = 1.0, boundary: str = "periodic"
    ) -> None:
        self.__attrs_init__(
            checks.whole("sites", sites, 1, MAX_DIMENSIONS),
            checks.finite("mass", mass),
            checks.positive("spacing", spacing),
            checks.choice("boundary", boundary, BOUNDARIES),
        )

    def __attrs_post_init__(self) -> None:
        if self.mass < 0:
            raise ValueError(f"mass must be zero or positive, not {self.mass:g}.")
        if self.boundary == "periodic" and self.mass * self.spacing < _LIGHTEST:
            raise ValueError(
                f"A massless periodic lattice has a zero mode, the constant field, and so no "
                f"vacuum. Give it a mass (at least {_LIGHTEST:g} / spacing), or the antiperiodic "
                f"or dirichlet boundary."
            )
        if not (1e-100 < self.spacing < 1e100 and self.mass < 1e100):
            raise ValueError("mass and spacing overflow in these units; use ones nearer to 1.")

    def momenta(self) -> np.ndarray:
        """The momentum of each normal mode."""
        n = np.arange(self.sites)
        if self.boundary == "dirichlet":
            return np.pi * (n + 1) / ((self.sites + 1) * self.spacing)
        twist = 0.5 if self.boundary == "antiperiodic" else 0.0
        return 2 * np.pi * (n + twist) / (self.sites * self.spacing)

    def frequencies(self) -> np.ndarray:
        """The dispersion w = sqrt(m^2 + (2 / a)^2 sin^2(p a / 2)), for each of `momenta()`."""
        return np.hypot(self.mass, 2 / self.spacing * np.sin(self.momenta() * self.spacing / 2))

    def vacuum_energy(self) -> float:
        """E_0 = sum(w) / 2."""
        return float(self.frequencies().sum() / 2)

    def covariance(self) -> np.ndarray:
        """The vacuum's <phi_i phi_j> = (2 a Omega)^-1, where Omega^2 = m^2 - Laplacian."""
        return self._omega(-1) / (2 * self.spacing)

    def momentum_covariance(self) -> np.ndarray:
        """The vacuum's <pi_i pi_j> = Omega / (2 a)."""
        return self._omega(1) / (2 * self.spacing)

    def _omega(self, power: int) -> np.ndarray:
        """A power of Omega, as a sum over the normal modes."""
        weights, phases = self.frequencies() ** power, self.momenta() * self.spacing
        if self.boundary == "dirichlet":
            modes = np.sin(np.outer(np.arange(1, self.sites + 1), phases))
            matrix = (modes * weights) @ modes.T / (self.sites + 1)
            return matrix + matrix.T
        by_distance = np.cos(np.outer(np.arange(self.sites), phases)) @ weights / self.sites
        return scipy.linalg.toeplitz(by_distance)
