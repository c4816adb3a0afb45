"""Vacua of (1+1)D lattice scalar fields, prepared with kwcirq."""

from typing import TYPE_CHECKING

from kwcirq import _lazy

__all__ = [
    "Observables",
    "ScalarField",
    "ScanRow",
    "Vacuum",
    "digitise",
    "hamiltonian",
    "observe",
    "plot_cnots",
    "plot_correlator",
    "plot_distribution",
    "plot_infidelity",
    "prepare_vacuum",
    "read_scan",
    "scan",
]

if TYPE_CHECKING:
    from fieldtheory.digitisation import digitise
    from fieldtheory.lattice import ScalarField
    from fieldtheory.observables import Observables, observe
    from fieldtheory.operators import hamiltonian
    from fieldtheory.plots import plot_correlator, plot_distribution
    from fieldtheory.scans.plots import plot_cnots, plot_infidelity
    from fieldtheory.scans.row import ScanRow
    from fieldtheory.scans.runner import scan
    from fieldtheory.scans.storage import read_scan
    from fieldtheory.vacuum import Vacuum, prepare_vacuum
else:
    __getattr__, __dir__ = _lazy.attach(
        __name__,
        {
            "Observables": "observables",
            "ScalarField": "lattice",
            "ScanRow": "scans.row",
            "Vacuum": "vacuum",
            "digitise": "digitisation",
            "hamiltonian": "operators",
            "observe": "observables",
            "plot_cnots": "scans.plots",
            "plot_correlator": "plots",
            "plot_distribution": "plots",
            "plot_infidelity": "scans.plots",
            "prepare_vacuum": "vacuum",
            "read_scan": "scans.storage",
            "scan": "scans.runner",
        },
    )
