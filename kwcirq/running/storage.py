"""Shots as a JSON file, whose layout docs/mitigation.md gives."""

import base64
import json
import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from kwcirq.core import atomic, checks
from kwcirq.core.grid import Grid
from kwcirq.core.limits import BASES
from kwcirq.running.mitigation.base import MAIN
from kwcirq.running.records import Record, mitigations_of

_FORMAT, _VERSION = "kwcirq shots", 1


def write(
    path: str | os.PathLike[str], grid: Grid, basis: str, records: Mapping[str, Record]
) -> None:
    """Writes the file whole, or not at all."""
    document = {
        "format": _FORMAT,
        "version": _VERSION,
        "basis": basis,
        "grid": {
            "bits": grid.bits,
            "step": grid.step.tolist(),
            "centre": grid.centre.tolist(),
            "labels": grid.labels,
        },
        "records": {
            label: {
                "shots": len(bits),
                "groups": sizes,
                "bits": base64.b64encode(np.packbits(bits, axis=1).tobytes()).decode(),
            }
            for label, (bits, sizes) in records.items()
        },
    }
    atomic.write_atomically(path, json.dumps(document) + "\n")


def read(path: str | os.PathLike[str]) -> tuple[Grid, str, dict[str, Record]]:
    """The arguments of `write`."""
    try:
        document = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}.") from None
    except ValueError:
        document = None
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise ValueError(f"{path} is not a whole file of shots; give one that Shots.save wrote.")
    if document.get("version") != _VERSION:
        raise ValueError(
            f"{path} has format version {document.get('version')!r}, and this release reads "
            f"{_VERSION}. Upgrade kwcirq."
        )
    try:
        grid = Grid(**document["grid"])
        records = {k: _record(v, sum(grid.bits)) for k, v in document["records"].items()}
        mitigations_of(records)
        if MAIN not in records:
            raise KeyError(MAIN)
        return grid, checks.choice("basis", document["basis"], BASES), records
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise ValueError(f"{path} is damaged: {cause}. Restore it from a copy.") from None


def _record(entry: dict, qubits: int) -> Record:
    shots, sizes = checks.whole("shots", entry["shots"]), entry["groups"]
    packed = np.frombuffer(base64.b64decode(entry["bits"], validate=True), np.uint8)
    if sizes is not None:
        sizes = tuple(checks.whole("a group's size", size) for size in sizes)
    if len(packed) != shots * -(-qubits // 8) or (sizes is not None and sum(sizes) != shots):
        raise ValueError(f"a record does not hold the {shots} shots that it states")
    bits = np.unpackbits(packed.reshape(shots, -1), axis=1, count=qubits)
    return Record(bits.astype(np.int8), sizes)
