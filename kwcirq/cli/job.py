"""What both commands do with a preparation: count, check, compile and write it."""

import argparse
import math
from collections.abc import Sequence

import numpy as np

import kwcirq
from kwcirq.cli import export
from kwcirq.cli.report import Report
from kwcirq.core import atomic
from kwcirq.engines import sampled
from kwcirq.engines.fidelity import choose_engine, engine_named

_QUICK_DEPTH_CNOTS = 5_000_000
_QUICK_SECONDS = 30


class Job:
    """One command's work on a preparation. What is too large is refused before any simulation.

    Attributes:
        program: What shots are taken from: the compiled circuit if a device was named.
    """

    def __init__(self, prep: kwcirq.Preparation, arguments: argparse.Namespace) -> None:
        self._prep, self._arguments, self._compiled = prep, arguments, None
        if arguments.engine not in ("auto", "none"):
            engine_named(arguments.engine).check(prep)
        if arguments.out:
            prep._check_buildable()
        if arguments.device:
            self._compiled = kwcirq.compile_for(
                prep,
                arguments.device,
                gate=arguments.gate,
                exclude=arguments.exclude,
                seed=arguments.seed,
            )
        self.program = self._compiled or prep

    def describe(self, report: Report) -> None:
        """Adds the circuit, its errors and the device to a report."""
        self._circuit(report)
        self._errors(report)
        if self._compiled:
            self._device(report, self._compiled)

    def finish(self, report: Report) -> None:
        """Writes the circuit if asked to, and prints the report."""
        if out := self._arguments.out:
            text = export.as_json if out.lower().endswith(".json") else export.as_qasm
            atomic.write_atomically(out, text(self.program))
            report.section("Output")
            report.line("compiled circuit" if self._compiled else "elementary circuit", out)
        report.fields["out"] = out
        print(report.render(as_json=self._arguments.json))

    def _circuit(self, report: Report) -> None:
        prep, counts = self._prep, self._prep.resources
        depth = counts.depth if counts.cnots <= _QUICK_DEPTH_CNOTS else None
        r = "" if prep.fraction_bits is None else f", {prep.fraction_bits} fraction bits"
        report.section("Circuit")
        report.line("method", f"{prep.method}, {prep.loader} loader{r}")
        report.line("why", prep.reason)
        report.line("qubits", f"{counts.qubits:,}, of which {len(prep.ancillas):,} are ancillas")
        report.line("CNOTs", f"{counts.cnots:,}")
        if counts.toffolis:
            report.line("Toffolis", f"{counts.toffolis:,}, counted in the CNOTs")
        report.line("rotations", f"{counts.rotations:,}")
        slow = "not found, as that would be slow"
        report.line("depth", slow if depth is None else f"{depth:,} CNOT layers")
        report.fields |= counts.counts() | {
            "depth": depth,
            "ancillas": len(prep.ancillas),
            "method": prep.method,
            "loader": prep.loader,
            "fraction_bits": prep.fraction_bits,
            "reason": prep.reason,
            "registers": [[qubit.x for qubit in register] for register in prep.registers],
        }

    def _fidelity(self) -> kwcirq.Fidelity | None:
        prep, engine, samples = self._prep, self._arguments.engine, None
        if engine == "none":
            return None
        if engine == "auto":
            engine = choose_engine(prep)
            seconds = engine_named(engine).seconds(prep)
            if seconds > _QUICK_SECONDS:
                return None
            if sampled.MAX_BATCHES * seconds > _QUICK_SECONDS:
                samples = sampled.BATCH
        return kwcirq.fidelity(prep, engine, self._arguments.seed, samples=samples)

    def _errors(self, report: Report) -> None:
        found, predicted = self._fidelity(), self._prep.predicted_infidelity
        tail = self._prep.target.tail_weight
        report.section("Errors")
        if found is None:
            report.line("fidelity", "not simulated; choose an --engine to insist")
            report.line("preparation error", f"1 - F = {predicted:.2g}, predicted")
        else:
            digits = min(max(2 - math.floor(math.log10(max(1 - found.value, 1e-99))), 4), 12)
            error = f" +/- {found.stderr:.1e}" if found.engine == "sampled" else ""
            value = f"{found.value:.{digits}f}{error}"
            report.line("fidelity", f"F = {value} to the digitised state, {found.engine} engine")
            report.line("preparation error", f"1 - F = {1 - found.value:.2e}{error}")
        report.line("digitisation error", f"at most {tail:.2e} of the weight lies outside the grid")
        report.fields |= {
            "fidelity": found and found.value,
            "stderr": found and found.stderr,
            "engine": found and found.engine,
            "predicted_fidelity": 1 - predicted,
            "digitisation_error": tail,
        }

    def _device(self, report: Report, compiled: kwcirq.Compiled) -> None:
        report.section(f"On {compiled.device_name}")
        report.line(f"{compiled.gate.upper()} gates", f"{compiled.two_qubit_gates:,}")
        layers = f"{compiled.two_qubit_depth:,} two-qubit layers, {compiled.moments:,} moments"
        report.line("depth", layers)
        if compiled.duration_ns is not None:
            report.line("duration", f"{compiled.duration_ns:,.0f} ns")
        if compiled.predicted_fidelity is not None:
            predicted = f"{compiled.predicted_fidelity:.3g}, predicted from calibration"
            report.line("hardware fidelity", predicted)
        places = [[(qubit.row, qubit.col) for qubit in each] for each in compiled.registers]
        rows = [
            (label, " ".join(f"{row}_{column}" for row, column in place))
            for label, place in zip(self._prep.target.grid.labels, places, strict=True)
        ]
        report.table(("register", "ends on"), rows, most=12)
        names = ("gate", "two_qubit_gates", "two_qubit_depth", "moments", "duration_ns")
        report.fields["device"] = {
            "name": compiled.device_name,
            **{name: getattr(compiled, name) for name in names},
            "predicted_fidelity": compiled.predicted_fidelity,
            "registers": places,
        }

    def measured(
        self,
        report: Report,
        name: str,
        values: np.ndarray,
        errors: np.ndarray,
        ideal: np.ndarray,
        extra: Sequence[Sequence[str]] = (),
    ) -> None:
        """Adds a matrix of measured second moments beside the ideal ones, after any extra rows."""
        arguments, labels = self._arguments, self._prep.target.grid.labels
        where = f"the noisy virtual {arguments.device}" if self._compiled else "noiseless qsim"
        corrected = ", readout corrected" if arguments.correct_readout else ""
        report.section(f"Measured in {arguments.shots:,} shots on {where}{corrected}")
        rows = [
            measured_row(name.format(labels[i], labels[j]), values[i, j], errors[i, j], ideal[i, j])
            for i, j in zip(*np.triu_indices(len(values)), strict=True)
        ]
        report.table(("", "measured", "error", "ideal"), [*extra, *rows], most=40)


def measured_row(name: str, value: float, error: float, ideal: float) -> tuple[str, ...]:
    """A row of `Job.measured`, with as many digits as the error bar supports."""
    if not error > 0:
        return name, f"{value:.6g}", "+/- 0", f"{ideal:.6g}"
    last = math.floor(math.log10(error)) - 1
    if -7 <= last <= 0:
        return name, f"{value:.{-last}f}", f"+/- {error:.{-last}f}", f"{ideal:.{-last}f}"
    digits = max(math.floor(math.log10(max(abs(value), abs(ideal), error))) - last, 1)
    return name, f"{value:.{digits}e}", f"+/- {error:.1e}", f"{ideal:.{digits}e}"
