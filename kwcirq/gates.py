"""The public gates. Each inverts, controls, compares, prints and serialises as Cirq's own do."""

from kwcirq.arithmetic.adders import Adder, Comparator, ConstantAdder, SignExtension
from kwcirq.arithmetic.multipliers import ConstantMultiplier, Multiplier, Squarer
from kwcirq.arithmetic.polynomials import Horner, PiecewiseHorner
from kwcirq.arithmetic.toffoli import RelativePhaseToffoli, Toffoli
from kwcirq.gate import Inverse
from kwcirq.loaders.angle_step import AngleStep
from kwcirq.loaders.exact import ExactLoader
from kwcirq.loaders.kitaev_webb import KitaevWebbLoader
from kwcirq.loaders.rotations import AngleRotation, MultiplexedRy
from kwcirq.loaders.sparse import SparseLoader
from kwcirq.preparation import PreparationGate
from kwcirq.shear.arithmetic import ArithmeticShear
from kwcirq.shear.fourier import FourierRow, FourierShear
from kwcirq.shear.transform import CentredFourier

__all__ = [
    "Adder",
    "AngleRotation",
    "AngleStep",
    "ArithmeticShear",
    "CentredFourier",
    "Comparator",
    "ConstantAdder",
    "ConstantMultiplier",
    "ExactLoader",
    "FourierRow",
    "FourierShear",
    "Horner",
    "Inverse",
    "KitaevWebbLoader",
    "MultiplexedRy",
    "Multiplier",
    "PiecewiseHorner",
    "PreparationGate",
    "RelativePhaseToffoli",
    "SignExtension",
    "SparseLoader",
    "Squarer",
    "Toffoli",
]
