"""The field's grid, and the vacuum as a Gaussian on it."""

import math

import numpy as np

from fieldtheory._options import GRIDS
from fieldtheory.lattice import ScalarField
from kwcirq import Gaussian, Grid
from kwcirq.core import checks
from kwcirq.core.grid import read_only
from kwcirq.core.limits import MAX_BITS
from kwcirq.targets.gaussian import gaussian_on_grid


def field_step(field: ScalarField, bits: int, phi_max: float | None, grid: str) -> float:
    """The distance between neighbouring values of phi."""
    checks.choice("grid", grid, GRIDS)
    if phi_max is not None:
        return 2 * checks.positive("phi_max", phi_max) / (2**bits - 1)
    w = field.frequencies()
    frequency = w.mean() if grid == "paper" else math.sqrt(w.mean() / (1 / w).mean())
    return math.sqrt(2 * math.pi / (2**bits * field.spacing * frequency))


def digitise(
    field: ScalarField, bits: int, *, phi_max: float | None = None, grid: str = "balanced"
) -> Gaussian:
    """The vacuum as a Gaussian, whose `grid` converts between register values and phi.

    Args:
        field: The lattice.
        bits: The width of each site's register, k.
        phi_max: The largest field value. By default step^2 = 2 pi / (2^k a w*), so that
            sigma ~ 2^(k/2).
        grid: The choice of w*. "balanced" is sqrt(mean(w) / mean(1/w)), which puts the grid's
            edge equally far out in phi and in pi. "paper" is mean(w).
    """
    bits, n = checks.whole("bits", bits, 1, MAX_BITS), field.sites
    step = read_only(np.full(n, field_step(field, bits, phi_max, grid)))
    points = Grid((bits,) * n, step, read_only(np.zeros(n)), tuple(f"phi{i}" for i in range(n)))
    return gaussian_on_grid(field.covariance(), points.centre, points)
