"""Runs the benchmarks and prints their tables. Use an otherwise idle machine."""

import argparse
import importlib
import importlib.metadata
import platform
import warnings
from pathlib import Path

import kwcirq
from kwcirq.core import machine

# Each script here that has a `main` is a benchmark.
NAMES = [
    path.stem
    for path in sorted(Path(__file__).parent.glob("*.py"))
    if path.stem != "run" and "\ndef main(" in path.read_text("utf-8")
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}")
    names = parser.parse_args().names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"unknown benchmark {', '.join(unknown)}; choose from {', '.join(NAMES)}")
    installed = {each.name: each.version for each in importlib.metadata.distributions()}
    packages = ("cirq-core", "qsimcirq", "numpy", "qiskit", "qclib")
    print(f"{platform.machine()}, {machine.cores()} cores, Python {platform.python_version()}")
    print(", ".join(f"{name} {installed.get(name, 'absent')}" for name in packages))
    warnings.simplefilter("ignore", kwcirq.GridWarning)
    for name in names:
        importlib.import_module(name).main()


if __name__ == "__main__":
    main()
