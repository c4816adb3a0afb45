"""`fieldtheory vacuum`: a circuit for one lattice's vacuum, and a report on it."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

import fieldtheory
from fieldtheory._options import BOUNDARIES, GRIDS
from kwcirq.cli.arguments import add_shared, check_shared, planning_options
from kwcirq.cli.report import Report

if TYPE_CHECKING:
    from kwcirq.cli.job import Job

_QUICK_QUBITS = 20


def add_parser(subparsers: Any) -> None:
    """Adds the command."""
    parser = subparsers.add_parser(
        "vacuum",
        help="prepare a lattice vacuum, and report its cost and fidelity",
        description="Prepare the vacuum of a free scalar field on a line of sites.",
    )
    parser.set_defaults(run=run)
    add = parser.add_argument_group("lattice").add_argument
    add("--sites", type=int, default=4, metavar="N", help="default: 4")
    add("--mass", type=float, default=1.0, metavar="M", help="default: 1")
    add("--spacing", type=float, default=1.0, metavar="A", help="default: 1")
    add("--boundary", choices=BOUNDARIES, default="periodic", help="default: periodic")
    add("--bits", type=int, metavar="K", help="qubits a site (default: the fewest in the budget)")
    add("--phi-max", type=float, help="the largest field value (default: set by --grid)")
    add("--grid", choices=GRIDS, default="balanced", help="the choice of w* (default: balanced)")
    add_shared(parser)


def run(arguments: argparse.Namespace) -> None:
    """Runs the command."""
    check_shared(arguments)
    field = fieldtheory.ScalarField(
        arguments.sites, arguments.mass, arguments.spacing, arguments.boundary
    )

    from kwcirq.cli.job import Job
    from kwcirq.google.compiler import check_fits

    if arguments.device:
        check_fits(field.sites * max(arguments.bits or 1, 1), arguments.device, arguments.exclude)
    vacuum = fieldtheory.prepare_vacuum(
        field,
        arguments.infidelity,
        arguments.bits,
        arguments.phi_max,
        grid=arguments.grid,
        **planning_options(arguments),
    )
    job, report = Job(vacuum, arguments), _grid_report(vacuum)
    measured = arguments.shots and fieldtheory.observe(
        job.program,  # type: ignore[arg-type]
        shots=arguments.shots,
        correct_readout=arguments.correct_readout,
        seed=arguments.seed,
    )
    job.describe(report)
    _energy(report, vacuum, simulate=arguments.engine != "none")
    if measured:
        _measured(job, report, measured)
    job.finish(report)


def _grid_report(vacuum: fieldtheory.Vacuum) -> Report:
    field, target = vacuum.field, vacuum.target
    sigma, step = float(target.covariance.diagonal().mean() ** 0.5), float(target.grid.step[0])
    report = Report(
        f"Vacuum of {field.sites:,} site{'s' * (field.sites > 1)}: mass {field.mass:g}, "
        f"spacing {field.spacing:g}, {field.boundary}",
        sites=field.sites,
        mass=field.mass,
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


def _energy(report: Report, vacuum: fieldtheory.Vacuum, *, simulate: bool) -> None:
    from kwcirq.engines.fidelity import engine_named

    exact, digitised, prepared = vacuum.field.vacuum_energy(), None, None
    report.section("Energy, without noise")
    report.line("true vacuum", f"{exact:.8g}")
    small = sum(vacuum.target.bits) <= _QUICK_QUBITS
    if simulate and small and engine_named("exact").seconds(vacuum) < 5:
        energy = fieldtheory.observe(vacuum).energy
        digitised, prepared = energy.digitised, energy.value
        report.line("digitised state", f"{digitised:.8g} ({digitised - exact:+.2e} by the grid)")
        report.line(
            "prepared state", f"{prepared:.8g} ({prepared - digitised:+.2e} by the circuit)"
        )
    report.fields["energy"] = {"exact": exact, "digitised": digitised, "prepared": prepared}


def _measured(job: Job, report: Report, measured: fieldtheory.Observables) -> None:
    import attrs

    from kwcirq.cli.job import measured_row

    energy, phi_phi = measured.energy, measured.phi_phi
    row = measured_row("energy", energy.value, energy.stderr, energy.exact)
    job.measured(report, "<{} {}>", phi_phi.value, phi_phi.stderr, phi_phi.exact, [row])
    report.fields["measured"] = attrs.asdict(measured)
