"""The paper's route: independent Gaussians, then the arithmetic shear."""

import math

import numpy as np

from kwcirq.gaussian import Gaussian
from kwcirq.planning.route import Options, Route
from kwcirq.preparation import Preparation
from kwcirq.shear.arithmetic import ArithmeticShear, paper_fraction_bits

# Loaders are cheap beside this shear, so they get little of the allowance.
_LOADER_SHARE = 0.01


class ArithmeticRoute(Route):
    """Spends its allowance on fewer fraction bits and on dropping small couplings."""

    def __init__(self, target: Gaussian, options: Options) -> None:
        super().__init__(target, options)
        self._couplings = np.triu(target.shear_matrix, 1)
        # Displacing x_i by d costs d^2 times this.
        self._stiffness = np.diag(target.precision) / 4
        # Rounding has variance 1/12, unless the shift itself varies by less.
        shifts = self._couplings**2 * target.conditional_variances
        if options.rounding == "sum":
            shifts = shifts.sum(axis=1, keepdims=True)
        self.floor = float(self._stiffness @ np.minimum(shifts, 1 / 12).sum(axis=1))
        self.rounding_law = float(self._stiffness @ np.count_nonzero(shifts, axis=1)) / 12
        self.distrust = 1.2 if self._stiffness.max() < 0.02 else 3.0

    def build(self, allowance: float | None) -> tuple[Preparation, float]:
        target = self.target
        part = _LOADER_SHARE if self._couplings.any() else 1.0
        loading = self.options.loading(allowance and part * allowance / target.dimensions)
        loaders, errors = zip(
            *map(loading.position, target.bits, target.conditional_variances, target.mean),
            strict=True,
        )
        spent = sum(errors)
        couplings, r = self._simplified(allowance and allowance - spent)
        shear = None
        if couplings.any():
            # Each register is loaded about its own mean, so the shear turns about that point.
            shear = ArithmeticShear(
                couplings + np.eye(len(couplings)),
                target.bits,
                fraction_bits=r,
                offsets=-couplings @ (target.mean + 0.5),
                rounding=self.options.rounding,
            )
        spent += self._harm(couplings).sum()
        predicted = -math.expm1(-self.floor - spent)
        return Preparation(target, "arithmetic", loaders, shear, predicted), spent

    def _harm(self, couplings: np.ndarray) -> np.ndarray:
        """The error from each entry, if these couplings stand in for the true ones."""
        variances = self.target.conditional_variances
        return (couplings - self._couplings) ** 2 * variances * self._stiffness[:, None]

    def _rounded(self, r: int) -> np.ndarray:
        return np.ldexp(np.rint(np.ldexp(self._couplings, r)), -r)

    def _simplified(self, allowance: float | None) -> tuple[np.ndarray, int]:
        """The couplings to apply, and their fraction bits."""
        fixed, paper = self.options.fraction_bits, paper_fraction_bits(self.target.bits)
        if allowance is None:
            r = paper if fixed is None else fixed
            return self._rounded(r), r
        r = fixed or 0
        # Stopping well inside the allowance leaves the rest for dropping whole couplings.
        while (
            fixed is None and r < paper + 6 and self._harm(self._rounded(r)).sum() > 0.7 * allowance
        ):
            r += 1
        couplings = self._rounded(r)
        harm = self._harm(couplings)
        kept = np.flatnonzero(couplings)
        extra = (self._harm(0 * couplings) - harm).flat[kept]
        order = np.argsort(extra, kind="stable")
        couplings.flat[kept[order[np.cumsum(extra[order]) <= allowance - harm.sum()]]] = 0
        return couplings, r
