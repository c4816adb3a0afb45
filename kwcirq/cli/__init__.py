"""The `kwcirq` command. Nothing heavy is imported until the arguments have been parsed."""

from collections.abc import Sequence

from kwcirq.cli import prepare, runner


def main(argv: Sequence[str] | None = None) -> int:
    """Runs the command, and returns its exit status."""
    description = "Prepare multivariate Gaussian states as Cirq circuits."
    return runner.dispatch("kwcirq", description, [prepare.add_parser], argv)
