"""The parts of the report of `fieldtheory vacuum` that are about the field."""

import argparse
import math
from typing import Any

import numpy as np

import fieldtheory
import kwcirq
from kwcirq.cli.job import QUICK_SECONDS
from kwcirq.cli.measured import add_measured, pair_names, upper
from kwcirq.cli.report import Report
from kwcirq.engines.fidelity import engine_named
from kwcirq.engines.states import state_engine, target_state


def without_noise(
    vacuum: fieldtheory.Vacuum, arguments: argparse.Namespace
) -> fieldtheory.Observables | None:
    """The circuit's observables, if an engine holds its state and needs only seconds."""
    if arguments.engine == "none":
        return None
    try:
        engine = engine_named(state_engine(vacuum), max_bond=arguments.max_bond)
        if arguments.engine != "mps" and engine.seconds(vacuum) > QUICK_SECONDS / 2:
            return None
        return fieldtheory.observe(vacuum, max_bond=arguments.max_bond)
    except ValueError:  # Too large or too entangled, which the report then says.
        return None


def start(vacuum: fieldtheory.Vacuum) -> Report:
    """A report with the lattice and its grid."""
    field, target = vacuum.field, vacuum.target
    if isinstance(target, kwcirq.Gaussian):
        variances = target.covariance.diagonal()
    else:
        variances = target_state(target).second_moments("position").diagonal()
    sigma, step = math.sqrt(variances.mean()), float(target.grid.step[0])
    mass = f"mass {field.mass:g}" if field.mass_squared >= 0 else f"m^2 {field.mass_squared:g}"
    coupling = f", coupling {field.coupling:g}" if field.coupling else ""
    report = Report(
        f"Vacuum of {field.sites:,} site{'s' * (field.sites > 1)}: {mass}{coupling}, "
        f"spacing {field.spacing:g}, {field.boundary}",
        sites=field.sites,
        mass=field.mass,
        mass_squared=field.mass_squared,
        coupling=field.coupling,
        spacing=field.spacing,
        boundary=field.boundary,
        bits=vacuum.bits,
        sigma=sigma,
        step=step,
        phi_max=vacuum.phi_max,
    )
    report.section("Grid")
    report.line("bits a site", f"k = {vacuum.bits}")
    report.line("sigma", f"{sigma:.4g} grid steps, or {sigma * step:.4g} in phi")
    report.line("phi_max", f"{vacuum.phi_max:.4g}, in steps of {step:.4g}")
    return report


def add_energy(
    report: Report, vacuum: fieldtheory.Vacuum, noiseless: fieldtheory.Observables | None
) -> None:
    """Adds the energy of the true vacuum, of the target and of the circuit, where each is known."""
    field = vacuum.field
    exact, digitised, prepared = None if field.coupling else field.vacuum_energy(), None, None
    report.section("Energy, without noise")
    if exact is not None:
        report.line("true vacuum", f"{exact:.8g}")
    if noiseless is None:
        report.line("prepared state", "not simulated")
    else:
        digitised, prepared = noiseless.energy.digitised, noiseless.energy.value
        by_grid = "" if exact is None else f" ({digitised - exact:+.2e} by the grid)"
        report.line("digitised state", f"{digitised:.8g}{by_grid}")
        by_circuit = f"({prepared - digitised:+.2e} by the circuit)"
        report.line("prepared state", f"{prepared:.8g} {by_circuit}")
    report.fields["energy"] = {"exact": exact, "digitised": digitised, "prepared": prepared}


def _site_means(phi_phi: np.ndarray) -> np.ndarray:
    """<phi_i^2> and <phi_i phi_i+1>, averaged along the lattice."""
    return np.array([phi_phi.diagonal(gap).mean() for gap in range(min(len(phi_phi), 2))])


def add_shots(
    report: Report,
    arguments: argparse.Namespace,
    vacuum: fieldtheory.Vacuum,
    measured: fieldtheory.Observables,
    noiseless: fieldtheory.Observables | None,
) -> None:
    """Adds the measured energy and two-point function, beside what they should be."""

    def column(found: fieldtheory.Observables, part: str) -> list[Any]:
        phi_phi = getattr(found.phi_phi, part)
        return [getattr(found.energy, part), *_site_means(phi_phi), *upper(phi_phi)]

    assert measured.samples is not None
    _, bars = measured.samples["position"].estimate(lambda m: _site_means(m.second_moments))
    errors = [measured.energy.stderr, *bars, *upper(measured.phi_phi.stderr)]
    means = ["<phi_i phi_i>, site mean", "<phi_i phi_i+1>, site mean"][: len(bars)]
    names = ["energy", *means, *pair_names("<{} {}>", vacuum.grid.labels)]
    others = {"raw": column(measured, "raw")} if arguments.mitigate else {}
    if noiseless is not None:
        others["noiseless"] = column(noiseless, "value")
    if measured.energy.exact is not None:
        others["true vacuum"] = column(measured, "exact")
    add_measured(report, arguments, names, column(measured, "value"), errors, others)
    report.fields["measured"] = measured.as_dict()
