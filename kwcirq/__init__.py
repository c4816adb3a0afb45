"""Multivariate Gaussian states as Cirq circuits."""

from typing import TYPE_CHECKING

from kwcirq import _lazy

__version__ = "0.1.0"

__all__ = [
    "Fidelity",
    "Gaussian",
    "Grid",
    "GridWarning",
    "Preparation",
    "Resources",
    "fidelity",
    "gates",
    "json_resolver",
    "prepare",
    "read_json",
    "state_vector",
]

if TYPE_CHECKING:
    from kwcirq import gates
    from kwcirq.costs.resources import Resources
    from kwcirq.gaussian import Gaussian, GridWarning
    from kwcirq.grid import Grid
    from kwcirq.planning.planner import prepare
    from kwcirq.preparation import Preparation
    from kwcirq.serialisation import json_resolver, read_json
    from kwcirq.simulation.engines import Fidelity, fidelity
    from kwcirq.simulation.exact import state_vector
else:
    __getattr__, __dir__ = _lazy.attach(
        __name__,
        {
            "Fidelity": "simulation.engines",
            "Gaussian": "gaussian",
            "Grid": "grid",
            "GridWarning": "gaussian",
            "Preparation": "preparation",
            "Resources": "costs.resources",
            "fidelity": "simulation.engines",
            "gates": "gates",
            "json_resolver": "serialisation",
            "prepare": "planning.planner",
            "read_json": "serialisation",
            "state_vector": "simulation.exact",
        },
    )
