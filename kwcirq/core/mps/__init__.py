"""Matrix product states (MPS), with one tensor for each register."""

from kwcirq.core.mps.state import MatrixProductState
from kwcirq.core.mps.truncation import BondLimitError, Truncation, TruncationWarning

__all__ = ["BondLimitError", "MatrixProductState", "Truncation", "TruncationWarning"]
