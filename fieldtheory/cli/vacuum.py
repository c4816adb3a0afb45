"""`fieldtheory vacuum`: a circuit for one lattice's vacuum, and a report on it."""

from __future__ import annotations

import argparse
import os
from pathlib import Path
from typing import Any

import fieldtheory
from fieldtheory._options import BOUNDARIES, GRIDS
from kwcirq.cli.arguments import (
    add_shared,
    check_files,
    check_shared,
    planning_options,
    sampling_options,
)
from kwcirq.core.limits import BASES, DEFAULT_INFIDELITY, MAX_BITS


def add_parser(subparsers: Any) -> None:
    """Adds the command."""
    parser = subparsers.add_parser(
        "vacuum",
        help="prepare a lattice vacuum, and report its cost and fidelity",
        description="Prepare the vacuum of a scalar field on a line of sites.",
    )
    parser.set_defaults(run=run)
    add = parser.add_argument_group("lattice").add_argument
    add("--sites", type=int, default=4, metavar="N", help="default: 4")
    add("--mass", type=float, metavar="M", help="default: 1")
    add("--mass-squared", type=float, metavar="M2", help="instead; may be negative with a coupling")
    add("--coupling", type=float, default=0.0, metavar="L", help="of phi^4 / 4! (default: 0)")
    add("--spacing", type=float, default=1.0, metavar="A", help="default: 1")
    add("--boundary", choices=BOUNDARIES, default="periodic", help="default: periodic")
    add("--bits", type=int, metavar="K", help="qubits a site (default: chosen for the budget)")
    add("--phi-max", type=float, help="the largest field value (default: set by --grid)")
    add("--grid", choices=GRIDS, default="balanced", help="the choice of w* (default: balanced)")
    add(
        "--ground-state",
        action="store_true",
        help="aim at the digitised Hamiltonian's ground state even without a coupling",
    )
    add_shared(parser)


def run(arguments: argparse.Namespace) -> None:
    """Runs the command."""
    check_shared(arguments)
    shot_files = _shot_files(arguments.save_shots)
    check_files([arguments.calibration], [arguments.out, *shot_files.values()])
    field = fieldtheory.ScalarField(
        arguments.sites,
        arguments.mass,
        arguments.spacing,
        arguments.boundary,
        coupling=arguments.coupling,
        mass_squared=arguments.mass_squared,
    )

    from fieldtheory.cli import vacuum_report
    from kwcirq.cli.job import Job

    _refuse_early(field, arguments)
    vacuum = fieldtheory.prepare_vacuum(
        field,
        arguments.infidelity,
        arguments.bits,
        arguments.phi_max,
        grid=arguments.grid,
        ground_state=arguments.ground_state,
        **planning_options(arguments),
    )
    job, measured = Job(vacuum, arguments), None
    if arguments.shots:
        measured = fieldtheory.observe(job.program, **sampling_options(arguments))  # type: ignore[arg-type]
        for basis, path in shot_files.items():
            (measured.samples or {})[basis].save(path)
    noiseless = vacuum_report.without_noise(vacuum, arguments)
    report = vacuum_report.start(vacuum)
    job.describe(report)
    vacuum_report.add_energy(report, vacuum, noiseless)
    if measured:
        vacuum_report.add_shots(report, arguments, vacuum, measured, noiseless)
    job.finish(report)


def _shot_files(name: str | None) -> dict[str, Path]:
    """Where the shots of each basis go: shots.json stands for shots-position.json and so on."""
    if name is None:
        return {}
    stem, suffix = os.path.splitext(name)
    return {basis: Path(f"{stem}-{basis}{suffix}") for basis in BASES}


def _refuse_early(field: fieldtheory.ScalarField, arguments: argparse.Namespace) -> None:
    """Checks the request on the narrowest grid that planning could take."""
    from kwcirq.cli.refusals import check_size, check_target

    check_size(arguments, field.sites, field.sites * max(arguments.bits or 1, 1))
    limited = arguments.engine not in ("auto", "none") or arguments.shots or arguments.device
    if field.coupling or not limited:
        return
    budget = arguments.infidelity or DEFAULT_INFIDELITY
    for bits in range(1, MAX_BITS) if arguments.bits is None else [arguments.bits]:
        target = fieldtheory.digitise(field, bits, phi_max=arguments.phi_max, grid=arguments.grid)
        if arguments.bits or target.tail_weight < budget:
            check_target(arguments, target)
            return
