"""Multivariate Gaussian states as Cirq circuits."""

from typing import TYPE_CHECKING

from kwcirq import _lazy

__version__ = "0.1.0"

__all__ = [
    "Compiled",
    "Fidelity",
    "Gaussian",
    "Grid",
    "GridWarning",
    "Preparation",
    "Resources",
    "Shots",
    "compile_for",
    "fidelity",
    "gates",
    "json_resolver",
    "paper",
    "prepare",
    "read_covariance",
    "read_json",
    "sample",
    "state_vector",
    "theta",
]

if TYPE_CHECKING:
    from kwcirq import gates
    from kwcirq.costs import paper
    from kwcirq.costs.resources import Resources
    from kwcirq.files.reader import read_covariance
    from kwcirq.gaussian import Gaussian, GridWarning
    from kwcirq.google.compiled import Compiled
    from kwcirq.google.compiler import compile_for
    from kwcirq.grid import Grid
    from kwcirq.loaders import theta
    from kwcirq.planning.planner import prepare
    from kwcirq.preparation import Preparation
    from kwcirq.running.sampling import sample
    from kwcirq.running.shots import Shots
    from kwcirq.serialisation import json_resolver, read_json
    from kwcirq.simulation.engines import Fidelity, fidelity
    from kwcirq.simulation.exact import state_vector
else:
    __getattr__, __dir__ = _lazy.attach(
        __name__,
        {
            "Compiled": "google.compiled",
            "Fidelity": "simulation.engines",
            "Gaussian": "gaussian",
            "Grid": "grid",
            "GridWarning": "gaussian",
            "Preparation": "preparation",
            "Resources": "costs.resources",
            "Shots": "running.shots",
            "compile_for": "google.compiler",
            "fidelity": "simulation.engines",
            "gates": "gates",
            "json_resolver": "serialisation",
            "paper": "costs.paper",
            "prepare": "planning.planner",
            "read_covariance": "files.reader",
            "read_json": "serialisation",
            "sample": "running.sampling",
            "state_vector": "simulation.exact",
            "theta": "loaders.theta",
        },
    )
