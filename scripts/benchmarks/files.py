"""The time and memory that reading a large covariance file takes, in each layout, on Linux."""

import concurrent.futures
import multiprocessing
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.io
import scipy.sparse
from tables import table, timed

import kwcirq

PANTHEON = 1701  # the supernovae of Pantheon+


def _write(layout: str, matrix: np.ndarray, path: Path) -> None:
    if layout == "flat":
        path.write_text(f"{len(matrix)}\n" + "".join(f"{x:.8f}\n" for x in matrix.flat))
    elif layout == "long":
        pd.DataFrame(matrix).stack().to_csv(path)
    elif layout == "matrix-market":
        with path.open("wb") as file:
            scipy.io.mmwrite(file, scipy.sparse.coo_array(matrix), symmetry="symmetric")
    else:
        np.savetxt(path, matrix, "%.8f")


def _read(path: Path) -> tuple[np.ndarray, float, float]:
    found, seconds = timed(lambda: kwcirq.read_covariance(path).covariance)
    peak = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    return found, seconds, int(peak) / 2**20


def _row(layout: str, matrix: np.ndarray) -> tuple[str, ...]:
    fresh = multiprocessing.get_context("spawn")  # so that the peak is the reader's alone
    with (
        tempfile.TemporaryDirectory() as folder,
        concurrent.futures.ProcessPoolExecutor(1, fresh) as process,
    ):
        _write(layout, matrix, path := Path(folder, layout))
        found, seconds, peak = process.submit(_read, path).result()
        assert np.array_equal(found, matrix)
        return layout, f"{path.stat().st_size / 2**20:.0f}", f"{seconds:.1f}", f"{peak:.1f}"


def main() -> None:
    factor = np.random.default_rng(0).normal(size=(PANTHEON, 2 * PANTHEON))
    matrix = np.round(factor @ factor.T / (50 * PANTHEON), 8)
    rows = (_row(layout, matrix) for layout in ("flat", "long", "matrix-market", "table"))
    table(f"Reading {PANTHEON} variables", "format | MiB | CPU seconds | peak GiB", rows)
