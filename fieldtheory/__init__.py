"""Vacua of (1+1)D lattice scalar fields, prepared with kwcirq."""

from typing import TYPE_CHECKING

from kwcirq import _lazy

__all__ = [
    "ScalarField",
    "Vacuum",
    "digitise",
    "prepare_vacuum",
]

if TYPE_CHECKING:
    from fieldtheory.digitisation import digitise
    from fieldtheory.lattice import ScalarField
    from fieldtheory.vacuum import Vacuum, prepare_vacuum
else:
    __getattr__, __dir__ = _lazy.attach(
        __name__,
        {
            "ScalarField": "lattice",
            "Vacuum": "vacuum",
            "digitise": "digitisation",
            "prepare_vacuum": "vacuum",
        },
    )
