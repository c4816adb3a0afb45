"""Runs the tutorials under docs/, or the named ones, and stores their outputs in them."""

import os
import sys
import tempfile
from pathlib import Path

import nbclient
import nbformat

DOCS = Path(__file__).parents[1] / "docs"


def refresh(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        nbclient.execute(notebook, cwd=folder, record_timing=False)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            # Progress bars and warnings hold times and paths of one machine.
            for output in [each for each in cell.outputs if each.get("name") == "stderr"]:
                print(output.text, file=sys.stderr)
                cell.outputs.remove(output)
    nbformat.write(notebook, path)


if __name__ == "__main__":
    os.environ.pop("MPLBACKEND", None)  # pictures need the kernel's own backend
    for path in [DOCS / name for name in sys.argv[1:]] or sorted(DOCS.glob("*.ipynb")):
        refresh(path)
