"""`kwcirq prepare`: a circuit for the Gaussian in a file."""

from __future__ import annotations

import argparse
import warnings
from typing import Any

import kwcirq
from kwcirq.cli.arguments import (
    add_shared,
    check_files,
    check_shared,
    list_of,
    pair_of,
    planning_options,
    sampling_options,
)
from kwcirq.cli.report import Report
from kwcirq.core.limits import DECIMALS, DEFAULT_INFIDELITY
from kwcirq.files import FORMATS


def add_parser(subparsers: Any) -> None:
    """Adds the command."""
    parser = subparsers.add_parser(
        "prepare",
        help="prepare the Gaussian whose covariance matrix is in a file",
        description="Prepare a Gaussian given in its own units. The file holds a covariance "
        "matrix: variances, not standard deviations, on its diagonal.",
    )
    parser.set_defaults(run=run)
    add = parser.add_argument_group("Gaussian").add_argument
    add("file", metavar="FILE", help="a table, a list of entries, HEPData, JSON, .npy and more")
    add("--format", choices=FORMATS.choices(), default="auto", help="default: from its contents")
    add("--table", type=int, metavar="T", help="which of its matrices to read, counting from 1")
    add("--encoding", help="the file's encoding, if it is not recognised")
    add("--decimal", choices=DECIMALS, help="its decimal mark, if that is ambiguous")
    each = "for all variables or for each"
    add("--mean", type=list_of(float, "1.5,-2"), metavar="M,...", help=f"{each} (default: 0)")
    add(
        "--bits",
        type=list_of(int, "3 or 3,4"),
        metavar="K,...",
        help=f"register width, {each} (default: the fewest in the budget)",
    )
    add(
        "--bounds",
        type=list_of(pair_of(float, ":"), "-5:5 or -5:5,0:20"),
        metavar="LOW:HIGH,...",
        help=f"the ends of the grid, {each} (default: chosen to suit)",
    )
    add_shared(parser)


def run(arguments: argparse.Namespace) -> None:
    """Runs the command."""
    check_shared(arguments)
    check_files([arguments.file, arguments.calibration], [arguments.out, arguments.save_shots])
    prep = _plan(arguments)

    from kwcirq.cli.job import Job

    job, report = Job(prep, arguments), _grid_report(prep.target, arguments.file)
    shots = arguments.shots and kwcirq.sample(job.program, **sampling_options(arguments))
    if arguments.save_shots:
        shots.save(arguments.save_shots)
    job.describe(report)
    if shots:
        _measured(report, arguments, prep.target, shots)
    job.finish(report)


def _one_or_each(values: list[Any] | None) -> Any:
    return values[0] if values and len(values) == 1 else values


def _plan(arguments: argparse.Namespace) -> kwcirq.Preparation:
    file = kwcirq.read_covariance(
        arguments.file,
        encoding=arguments.encoding,
        decimal=arguments.decimal,
        format=arguments.format,
        table=arguments.table,
    )
    given = {
        "covariance": file.covariance,
        "labels": file.labels,
        "mean": _one_or_each(arguments.mean) if arguments.mean else file.mean,
        "bounds": _one_or_each(arguments.bounds),
    }
    options = planning_options(arguments)

    from kwcirq.cli.refusals import check_target
    from kwcirq.methods.widths import prepare_in_units

    if arguments.bits:
        target = kwcirq.Gaussian.from_units(**given, bits=_one_or_each(arguments.bits))
        check_target(arguments, target)
        return kwcirq.prepare(target, arguments.infidelity, **options)
    budget = arguments.infidelity or DEFAULT_INFIDELITY
    with warnings.catch_warnings(action="ignore", category=kwcirq.GridWarning):
        check_target(arguments, kwcirq.Gaussian.from_units(**given, tail_weight=budget))
    return prepare_in_units(given, budget, options)


def _grid_report(target: kwcirq.Gaussian, path: str) -> Report:
    grid = target.grid
    mean, sigma = grid.decode(target.mean), target.covariance.diagonal() ** 0.5 * grid.step
    columns = {
        "bits": grid.bits,
        "mean": mean,
        "standard_deviations": sigma,
        "step": grid.step,
        "bounds": grid.bounds,
    }
    title = f"Gaussian of {target.dimensions} variable{'s' * (target.dimensions > 1)} from {path}"
    report = Report(title, file=path, labels=grid.labels, **columns)
    report.section("Grid")
    rows = [
        (label, str(bits), f"{m:.10g}", f"{s:.4g}", f"{step:.4g}", f"{low:.10g}", f"{high:.10g}")
        for label, bits, m, s, step, (low, high) in zip(grid.labels, *columns.values(), strict=True)
    ]
    report.table(("variable", "bits", "mean", "std. dev.", "step", "lowest", "highest"), rows)
    return report


def _measured(
    report: Report, arguments: argparse.Namespace, target: kwcirq.Gaussian, shots: kwcirq.Shots
) -> None:
    from kwcirq.cli.measured import add_measured, pair_names, upper

    grid = target.grid
    mean, (found, error) = grid.decode(target.mean), shots.mean()
    moments, errors = shots._about(mean).second_moments()
    ideal = target.covariance * grid.step * grid.step[:, None]
    raw_mean, raw_moments = shots.raw.mean()[0], shots.raw._about(mean).second_moments()[0]
    others = {"raw": [*raw_mean, *upper(raw_moments)]} if arguments.mitigate else {}
    others["ideal"] = [*mean, *upper(ideal)]
    names = [*(f"mean({label})" for label in grid.labels), *pair_names("cov({}, {})", grid.labels)]
    values, bars = [*found, *upper(moments)], [*error, *upper(errors)]
    add_measured(report, arguments, names, values, bars, others)
    report.fields["measured"] = {
        "shots": len(shots),
        "mean": {"value": found, "stderr": error, "raw": raw_mean, "exact": mean},
        "covariance": {"value": moments, "stderr": errors, "raw": raw_moments, "exact": ideal},
    }
