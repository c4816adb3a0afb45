"""What the three routes have in common."""

import abc

import attrs

from kwcirq.gaussian import Gaussian
from kwcirq.planning.loading import Loading
from kwcirq.preparation import Preparation


@attrs.frozen
class Options:
    """The user's choices other than the method, as `prepare` documents them."""

    loader: str = "auto"
    fraction_bits: int | None = None
    angle_bits: int | None = None
    rounding: str = "sum"
    infidelity: float | None = None

    def loading(self, share: float | None) -> Loading:
        """The loading of a register that may cost this much infidelity."""
        return Loading(self.loader, self.angle_bits, share)


class Route(abc.ABC):
    """One method's circuits for a target, at any accuracy.

    Errors here are -log F, which adds up over independent parts.

    Attributes:
        floor: The predicted error that no number of gates removes.
        distrust: By what factor that prediction may be too high.
    """

    floor = 0.0
    distrust = 100.0

    def __init__(self, target: Gaussian, options: Options) -> None:
        self.target, self.options = target, options

    @abc.abstractmethod
    def build(self, allowance: float | None) -> tuple[Preparation, float]:
        """A circuit that spends at most the allowance on saving gates, and what it spends.

        With None it is as accurate as the method is.
        """
