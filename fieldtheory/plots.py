"""Pictures of one prepared vacuum."""

from __future__ import annotations

import matplotlib.pyplot as plt
import numpy as np
import scipy.stats
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

import kwcirq
from fieldtheory.observables import Observables, vacuum_of
from fieldtheory.operators import site_values
from fieldtheory.vacuum import Vacuum
from kwcirq.core import checks


def plot_correlator(
    observables: Observables, *, site: int = 0, variable: str = "phi", ax: Axes | None = None
) -> Axes:
    """Plots <phi_site phi_j> against j, or the same for "pi", beside the true vacuum's."""
    is_phi = checks.choice("variable", variable, ("phi", "pi")) == "phi"
    correlator = observables.phi_phi if is_phi else observables.pi_pi
    site = checks.whole("site", site, 0, len(correlator.exact) - 1)
    ax = ax or plt.subplots()[1]
    sites, shots = np.arange(len(correlator.exact)), observables.shots
    ax.plot(sites, correlator.exact[site], color="0.4", label="true vacuum")
    ax.errorbar(
        sites,
        correlator.value[site],
        correlator.stderr[site] if shots else None,
        fmt="o",
        capsize=3,
        label=f"measured, {shots:,} shots" if shots else "prepared",
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="site $j$", ylabel=rf"$\langle\{variable}_{{{site}}}\,\{variable}_j\rangle$")
    ax.legend()
    return ax


def plot_distribution(
    vacuum: Vacuum | kwcirq.Compiled,
    *,
    site: int = 0,
    shots: kwcirq.Shots | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plots the probability density of phi on one site, beside the true vacuum's.

    It comes from the state vector, or from the raw counts of position `shots` if they are given.
    """
    vacuum = vacuum_of(vacuum)
    field, grid = vacuum.field, vacuum.target.grid
    site = checks.whole("site", site, 0, field.sites - 1)
    step, size, errors = grid.step[site], 1 << vacuum.bits, None
    if shots is None:
        state = kwcirq.state_vector(vacuum).reshape(size**site, size, -1)
        weights = np.sum(np.abs(state) ** 2, axis=(0, 2))
        phi, label = site_values(field, grid)[0], "prepared"
    elif shots.basis != "position" or shots.integers.shape[1] != field.sites:
        raise ValueError("Give shots of this vacuum in the position basis.")
    else:
        phi, counts = np.unique(shots.values[:, site], return_counts=True)
        weights, label = counts / counts.sum(), f"measured, {counts.sum():,} shots"
        errors = np.sqrt(weights * (1 - weights) / counts.sum()) / step
    ax = ax or plt.subplots()[1]
    ax.bar(phi, weights / step, 0.9 * step, yerr=errors, capsize=3, label=label)
    fine = np.linspace(-1, 1, 401) * (vacuum.phi_max + step)
    sigma = np.sqrt(field.covariance()[site, site])
    ax.plot(fine, scipy.stats.norm.pdf(fine, scale=sigma), color="0.2", label="true vacuum")
    ax.set(xlabel=rf"$\phi_{{{site}}}$", ylabel="probability density")
    ax.legend()
    return ax
